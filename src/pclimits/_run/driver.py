"""The steps that every computation on a model shares."""

import functools
import platform
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pyhf

from pclimits._errors import ComputationError, InputError, Notice, PclimitsWarning
from pclimits._frozen import FrozenDict
from pclimits._inference.coverage import measure_coverage
from pclimits._inference.diagnostics import bound_notices, minima_notices, negative_mu_notices
from pclimits._inference.hypothesis import judge
from pclimits._inference.limits import set_limits
from pclimits._inference.study import Study, Task
from pclimits._likelihood.choice import choose_engine, fall_back, verify_fits
from pclimits._likelihood.engine import Engine
from pclimits._likelihood.flatten import NotReproducibleError
from pclimits._origin import Origin, load_notices, origin_of
from pclimits._results.base import Provenance, Result
from pclimits._results.coverage import CoverageResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._run.inputs import Arguments, Inputs, data_digest, likelihood_digest, prepare
from pclimits._run.pools import job_count
from pclimits._run.toyfile import ToyStore, open_toy_file
from pclimits._run.toys import Execution, ToyRunner
from pclimits._settings import DEFAULT_TOYS, Settings, real_number, whole_number
from pclimits._version import __version__

_Result = TypeVar("_Result", bound=Result, covariant=True)

# The settings that a toy's numbers depend on.
_TOY_IDENTITY = ("seed", "cl", "calculator", "test_stat", "expected")


@dataclass(frozen=True)
class Procedure(Generic[_Result]):
    """`infer` gives the fields of `kind` that are not common to all results."""

    kind: Callable[..., _Result]
    infer: Callable[[Study], dict[str, Any]]
    two_sided: bool = False
    always_toys: bool = False


def _limit_fields(study: Study) -> dict[str, Any]:
    return {**vars(set_limits(study)), "mu_hat": study.mu_hat}


def limit_procedure(settings: Settings, *, two_sided: bool) -> Procedure[LimitResult]:
    if two_sided and (settings.test_stat != "qtilde" or settings.calculator == "chi2"):
        raise InputError(
            "A Feldman-Cousins interval has its own statistic, t-tilde. Leave test_stat out, "
            "and use calculator 'asymptotic' or 'toys'."
        )
    return Procedure(IntervalResult if two_sided else LimitResult, _limit_fields, two_sided)


def hypotest_procedure(mu: Any) -> Procedure[HypotestResult]:
    tested = real_number("mu", mu)
    if tested <= 0:
        raise InputError(f"mu is {tested:g}. An exclusion test needs a signal: give mu above 0.")
    return Procedure(
        HypotestResult, lambda study: {**judge(study, tested), "mu": tested, "mu_hat": study.mu_hat}
    )


def coverage_procedure(settings: Settings, mu: Any, inner_toys: int) -> Procedure[CoverageResult]:
    if settings.calculator == "chi2":
        raise InputError("calculator 'chi2' gives no PCL to measure. Use 'asymptotic' or 'toys'.")
    inner = whole_number("inner_toys", inner_toys, 1, 10**9)
    values = None
    if mu is not None:
        given = mu if isinstance(mu, Iterable) and not isinstance(mu, str) else [mu]
        values = [real_number("A true mu", value) for value in given]
        if not values or min(values) < 0:
            raise InputError(f"mu is {values}. Give one or more true values, none below 0.")
    return Procedure(
        CoverageResult, lambda study: measure_coverage(study, values, inner), always_toys=True
    )


def compute(
    procedure: Procedure[_Result], arguments: Arguments, settings: Settings, execution: Execution
) -> _Result:
    inputs = prepare(arguments, settings)
    notices = check_toy_options(procedure, settings, execution)
    engine, engine_notices = choose_engine(inputs.model, inputs.parameters, settings.engine)
    try:
        fields, found = _infer(procedure, inputs, engine, settings, execution)
    except NotReproducibleError as reason:
        engine, engine_notices = fall_back(inputs.model, inputs.parameters, settings.engine, reason)
        fields, found = _infer(procedure, inputs, engine, settings, execution)

    origin = origin_of(inputs.model) or Origin(data_digest(inputs))
    notices = [*origin.notices, *inputs.notices, *notices, *engine_notices, *found]
    counts = inputs.data[: inputs.parameters.bins]
    if settings.calculator == "toys" and not procedure.always_toys and (counts % 1).any():
        notices.append(_FRACTIONAL_COUNTS)
    if settings.calculator == "toys" or procedure.always_toys:
        notices = [notice for notice in notices if notice.code != "low-counts"]
    elif settings.power == "toys":
        notices = [_LOW_COUNTS if notice.code == "low-counts" else notice for notice in notices]
    provenance = Provenance(
        versions(engine.name), engine.name, origin.digest,
        origin.source, origin.region, origin.signal, origin.measurement,
    )  # fmt: skip
    return procedure.kind(
        poi=inputs.model.config.poi_name,
        settings=settings,
        provenance=provenance,
        warnings=tuple(notices),
        **fields,
    )


_FRACTIONAL_COUNTS = Notice(
    "fractional-counts",
    "The observations are not whole numbers, but toys are, so 2.9 events act much like 2 and the "
    "observed limits come out too strong. For Asimov data, use --expected apriori.",
)
_LOW_COUNTS = Notice(
    "low-counts",
    "Few events are expected where the signal is. mu_min comes from toys, but the p-values "
    "still rely on asymptotic formulae; --calculator toys calibrates those too.",
)


def check_toy_options(
    procedure: Procedure[Result], settings: Settings, execution: Execution
) -> list[Notice]:
    if execution.jobs is not None:
        job_count(execution.jobs)
    if settings.power == "toys" or procedure.always_toys:
        return []
    remedy = "Add --power toys or --calculator toys."
    if execution.toy_file or execution.shard:
        raise InputError(f"A toy file or shard is given, but these settings draw no toys. {remedy}")
    if settings.toys != DEFAULT_TOYS:
        return [Notice("no-toys", f"A number of toys is given, but none were drawn. {remedy}")]
    return []


def _infer(
    procedure: Procedure[Result],
    inputs: Inputs,
    engine: Engine,
    settings: Settings,
    execution: Execution,
) -> tuple[dict[str, Any], list[Notice]]:
    data, start = inputs.data, engine.start
    if settings.expected == "apriori":
        start = inputs.parameters.nominal(data[inputs.parameters.bins :])
        data = engine.expected_data(start[None])[0]
    with ExitStack() as stack:
        store = ToyStore()
        if execution.toy_file:
            identity = {name: getattr(settings, name) for name in _TOY_IDENTITY}
            probe = engine.predict((engine.start + 0.37 * engine.width)[None])[0]
            identity |= {"engine": engine.name, "model": likelihood_digest(inputs, probe)}
            store = stack.enter_context(open_toy_file(Path(execution.toy_file), identity))
        runner = ToyRunner(engine, execution, store, stack)
        task = Task(engine, settings, runner, procedure.two_sided, inputs.ranges)
        try:
            study = Study(task, data, start)
            fields = procedure.infer(study)
        except ComputationError as error:
            origin = origin_of(inputs.model)
            names = (origin.source, origin.region, origin.signal) if origin else ()
            place = ", ".join(dict.fromkeys(name for name in names if name))
            raise ComputationError(f"{place}: {error}" if place else str(error)) from None
    if study.data_fits:
        verify_fits(engine, inputs.model, data, np.unique(list(study.data_fits.values()), axis=0))
    found = bound_notices(study, inputs.parameters) + minima_notices(study, inputs.parameters)
    return fields, found + negative_mu_notices(study, inputs.parameters) + study.notices


@functools.cache
def _installed(*packages: str) -> dict[str, str]:
    import importlib

    return {name: str(importlib.import_module(name).__version__) for name in packages}


def versions(engine: str) -> FrozenDict[str]:
    found = {"pclimits": __version__, "python": platform.python_version()}
    found |= _installed("pyhf", "numpy", "scipy")
    if engine == "pyhf":
        return FrozenDict(found, backend=pyhf.tensorlib.name, optimizer=pyhf.optimizer.name)
    return FrozenDict(found | _installed("numba"))


def announce(notices: Iterable[Notice], model: Any = None) -> None:
    """Pass a result's warnings to Python's, except those that `load` has passed already."""
    for notice in notices:
        if notice not in load_notices(model):
            warnings.warn(str(notice), PclimitsWarning, stacklevel=3)
