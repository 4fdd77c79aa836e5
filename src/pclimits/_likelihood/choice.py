"""Choosing an engine, and holding the compiled one to pyhf's numbers."""

import weakref
from typing import TYPE_CHECKING, Any

import numpy as np
import pyhf

from pclimits._errors import InputError, Notice
from pclimits._likelihood.backend import Backend, adopt_backend, call
from pclimits._likelihood.engine import Engine
from pclimits._likelihood.flatten import Flattened, flatten
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Floats, NotReproducibleError
from pclimits._likelihood.reference import PyhfEngine
from pclimits._likelihood.sampling import uniforms
from pclimits._likelihood.terms import read_terms

if TYPE_CHECKING:
    from pclimits._likelihood.compiled import CompiledEngine

# Models that have passed the comparison. A pyhf.Model fixes its yields when it is built.
_VERIFIED: "weakref.WeakKeyDictionary[Any, Flattened]" = weakref.WeakKeyDictionary()
_EXTRAPOLATED = 1.1  # in sigmas: past the point where interpolations change their form


def choose_engine(
    model: Any, parameters: Parameters, wanted: str, backend: Backend | None = None
) -> tuple[Engine, list[Notice]]:
    """Choose the engine for a model, with a warning if it had to be the slow one.

    `backend` is the one that pyhf's own fits are to use, if this process may have another.
    """
    if wanted == "pyhf":
        return pyhf_engine(model, parameters, backend), []
    try:
        return _compiled_engine(model, parameters), []
    except NotReproducibleError as reason:
        return fall_back(model, parameters, wanted, reason, backend)


def fall_back(
    model: Any,
    parameters: Parameters,
    wanted: str,
    reason: NotReproducibleError,
    backend: Backend | None = None,
) -> tuple[Engine, list[Notice]]:
    problem = f"The compiled engine cannot reproduce this model: {reason}."
    if wanted == "compiled":
        raise InputError(f"{problem} Use engine 'auto' or 'pyhf'.") from None
    notice = Notice("engine-fallback", f"{problem} pyhf's own fits are used, which are slower.")
    return pyhf_engine(model, parameters, backend), [notice]


def pyhf_engine(model: Any, parameters: Parameters, backend: Backend | None = None) -> PyhfEngine:
    if backend:
        adopt_backend(backend)
    if pyhf.tensorlib.precision != "64b":
        raise InputError(
            "pyhf's backend is in single precision, which is too coarse for its fits to give a "
            "limit. Call pyhf.set_backend(..., precision='64b')."
        )
    return PyhfEngine(model, parameters)


def _compiled_engine(model: Any, parameters: Parameters) -> Engine:
    known = _VERIFIED.get(model)
    flattened = known or flatten(read_terms(model))

    from pclimits._likelihood.compiled import CompiledEngine

    engine = CompiledEngine(flattened, parameters)
    if known is None:
        probes = _probes(engine)
        for pars, predicted in zip(probes, engine.predict(probes), strict=True):
            _compare_rates(model, pars, predicted)
        # Data off the prediction, so that every term of the likelihood counts.
        data = np.maximum(engine.predict(probes[:1])[0], 0.0) * 1.1
        _compare_deviance(engine, model, data, probes[:1])
        _VERIFIED[model] = flattened
    return engine


def verify_fits(engine: Engine, model: Any, data: Floats, pars: Floats) -> None:
    """Raise NotReproducibleError unless pyhf has the same likelihood at these fits."""
    if not isinstance(engine, PyhfEngine):
        _compare_deviance(engine, model, data, pars)  # type: ignore[arg-type]


def _probes(engine: Engine) -> Floats:
    """One point near the start, and two with every systematic beyond +-1, on either side."""
    noise = uniforms(0, 0, range(1), engine.start.size)[0] - 0.5
    far = np.where(engine.parameters.interpolated, np.copysign(_EXTRAPOLATED, noise) + noise, noise)
    probes: Floats = engine.start + engine.width * np.array([0.6 * noise, far, -far])
    # A formula may have no value beyond the bounds of its arguments.
    held, bounds = engine.parameters.argument, (engine.parameters.lower, engine.parameters.upper)
    return np.where(
        held | (engine.parameters.tau > 0) & (probes < 0), np.clip(probes, *bounds), probes
    )


def _tolerance() -> float:
    return 1e-10 if pyhf.tensorlib.precision == "64b" else 1e-4


def _compare_rates(model: Any, pars: Floats, predicted: Floats) -> None:
    wanted = call(model, "expected_data", pars)
    if not np.allclose(
        predicted, wanted, rtol=10 * _tolerance(), atol=10 * _tolerance(), equal_nan=True
    ):
        raise NotReproducibleError("its expected yields differ from those of its specification")


def _compare_deviance(engine: "CompiledEngine", model: Any, data: Floats, pars: Floats) -> None:
    ours = engine.deviance(data, pars) + engine.parameters.saturated(data)
    theirs = [-2 * call(model, "logpdf", row, data)[0] for row in pars]
    # pyhf subtracts terms of size n log(n), and its rounding error grows with them.
    allowed = _tolerance() * (1e3 + 0.1 * np.abs(data).sum())
    for value, wanted in zip(ours, theirs, strict=True):
        if (np.isfinite(value) or np.isfinite(wanted)) and not abs(value - wanted) <= allowed:
            raise NotReproducibleError(f"2 NLL is {wanted:.9g} in pyhf, not {value:.9g}")
