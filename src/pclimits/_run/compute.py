"""The steps that every computation on a model shares."""

import functools
import importlib
import platform
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyhf

from pclimits._errors import ComputationError, Notice
from pclimits._frozen import FrozenDict
from pclimits._inference.diagnostics import fit_notices
from pclimits._inference.study import Study, Task
from pclimits._input.checks.counts import low_count_notices
from pclimits._likelihood.choice import choose_engine, fall_back, verify_fits
from pclimits._likelihood.engine import Engine
from pclimits._likelihood.protocol import NotReproducibleError
from pclimits._origin import Origin, load_notices
from pclimits._results.base import Header, Provenance
from pclimits._results.coverage import CoverageResult
from pclimits._results.limit import IntervalResult
from pclimits._run.blinding import blinding_notices, origin_for, study_data
from pclimits._run.identity import Identity
from pclimits._run.inputs import Arguments, Inputs, prepare
from pclimits._run.procedures import ModelResult, Procedure
from pclimits._run.toyfile import ToyStore, open_toy_file
from pclimits._run.toys import Execution, ToyRunner
from pclimits._settings import as_computed, is_blind
from pclimits._version import __version__

_FRACTIONAL_COUNTS = Notice(
    "fractional-counts",
    "The observations are not whole numbers, but toys are, so 2.9 events act much like 2 and the "
    "observed limits come out too strong. For Asimov data, use --expected apriori.",
)
_FRACTIONAL_ASIMOV = Notice(
    "fractional-counts",
    "The injected data are not whole numbers, but toys are, so 2.9 events act much like 2 and the "
    "limits come out too strong where few bins matter. Use the asymptotic calculator, or "
    "`pclimits coverage --mu MU` for how often toys with this signal exclude it.",
)


def compute(procedure: Procedure, arguments: Arguments, execution: Execution) -> Any:
    """Check the model, choose an engine, and infer the procedure's result with all its warnings."""
    procedure = procedure.for_source(load_notices(arguments.model))
    settings, backend = procedure.settings, execution.backend
    inputs = prepare(arguments, settings)
    origin = origin_for(inputs, settings)
    notices = [*origin.notices, *inputs.notices, *procedure.notices]
    model, parameters = inputs.model, inputs.parameters
    engine, engine_notices = choose_engine(model, parameters, settings.engine, backend)
    notices += blinding_notices(inputs, engine, settings)
    if execution.warn_early:
        execution.warn_early(procedure.worded(notices + engine_notices))
    try:
        result = _infer(procedure, inputs, origin, engine, execution)
    except NotReproducibleError as reason:
        engine, engine_notices = fall_back(model, parameters, settings.engine, reason, backend)
        result = _infer(procedure, inputs, origin, engine, execution)
    if procedure.kind is not CoverageResult and not _by_toys(result):
        check = getattr(result, "check", None)
        # A fit under "auto" has no check of its own, and warns if it could not make one.
        confirmed = settings.calculator == "auto" and not hasattr(result, "check")
        notices += low_count_notices(inputs.sparse, passed=confirmed or (check and check.passed))
    notices += [*engine_notices, *result.warnings]
    return replace(result, warnings=tuple(procedure.worded(notices)))


def _by_toys(result: ModelResult) -> bool:
    return as_computed(result.settings, result.provenance.calculator).calculator == "toys"


def _infer(
    procedure: Procedure, inputs: Inputs, origin: Origin, engine: Engine, execution: Execution
) -> ModelResult:
    settings, is_coverage = procedure.settings, procedure.kind is CoverageResult
    if procedure.checks_by_default and engine.name == "compiled":
        settings = replace(settings, check=True)
    if execution.shard and not is_coverage:  # the run that joins the shards checks
        settings = replace(settings, check=None)
    data, start = study_data(inputs, engine, settings)
    header = Header(inputs.model.config.poi_name, settings, _provenance(origin, engine))
    with ExitStack() as stack:
        store = ToyStore()
        if place := execution.toy_file or execution.autosave:
            identity = Identity.of_model(inputs, engine, settings).of_toys()
            store = stack.enter_context(open_toy_file(place, identity))
        runner = ToyRunner(engine, execution, store, stack)
        two_sided, hidden = (
            procedure.kind is IntervalResult,
            inputs.hidden * (inputs.injected is None),
        )
        task = Task(
            engine,
            settings,
            runner,
            two_sided,
            inputs.ranges,
            hidden,
            procedure.in_grid,
            origin.groups,
        )
        try:
            study = Study(task, data, start)
            result = procedure.infer(study, header)
        except ComputationError as error:
            names = (origin.source, origin.region, origin.signal)
            place = ", ".join(dict.fromkeys(name for name in names if name))
            raise ComputationError(f"{place}: {error}" if place else str(error)) from None
    if study.data_fits:
        verify_fits(engine, inputs.model, data, np.unique(list(study.data_fits.values()), axis=0))
    by_toys = _by_toys(result)
    notices = [*fit_notices(study, inputs.parameters, by_toys=by_toys), *result.warnings]
    notices += store.notices
    # ATLAS publishes an empty bin as 1e-8 events, and that acts as 0 does.
    fractional = (data[: inputs.parameters.bins] % 1 > 1e-6).any()
    if by_toys and fractional and not (is_coverage or is_blind(settings)):
        notices.append(_FRACTIONAL_COUNTS if settings.inject is None else _FRACTIONAL_ASIMOV)
    return replace(result, warnings=tuple(notices))


def _provenance(origin: Origin, engine: Engine) -> Provenance:
    download = origin.download
    return Provenance(
        versions(engine.name), engine.name, origin.digest,
        origin.source, origin.region, origin.signal, origin.measurement, origin.edits or None,
        download.doi if download else None, download.file if download else None,
    )  # fmt: skip


@functools.cache
def _installed(*packages: str) -> dict[str, str]:
    return {name: str(importlib.import_module(name).__version__) for name in packages}


def versions(engine: str) -> FrozenDict[str]:
    found = {"pclimits": __version__, "python": platform.python_version()}
    found |= _installed("pyhf", "numpy", "scipy")
    if engine == "pyhf":
        return FrozenDict(found, backend=pyhf.tensorlib.name, optimizer=pyhf.optimizer.name)
    return FrozenDict(found | _installed("numba"))
