"""The compiled fitter behind pyhf's optimiser interface."""

import copy
import functools
import warnings
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyhf
from scipy.optimize import OptimizeResult

from pclimits._errors import InputError, Notice, PclimitsWarning
from pclimits._likelihood.backend import quietly, to_numpy
from pclimits._likelihood.choice import choose_engine, verify_fits
from pclimits._likelihood.curvature import Bounds, Covariance, covariance_at, covariance_of
from pclimits._likelihood.engine import Engine
from pclimits._likelihood.parameters import describe
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, NotReproducibleError, Search

_SCIPY_OPTIONS = {"maxiter", "verbose", "method", "tolerance", "solver_options"}
_MINUIT_OPTIONS = {"strategy"}
_ROUNDED_ZERO = 1e-6  # pyhf's Asimov count can be this far from 0 where a rate ended there
_MOST_ENGINES = 8
_SAME_MINIMUM = 1e-6

# For each model, the engines of its latest bounds and starting values.
_ENGINES: "weakref.WeakKeyDictionary[Any, dict[bytes, Engine]]" = weakref.WeakKeyDictionary()


class _Minimum(NamedTuple):
    pars: Floats
    value: float
    covariance: Callable[[], Covariance]
    details: OptimizeResult


class Optimizer(pyhf.optimize.scipy_optimizer):  # type: ignore[misc]
    """See `pclimits.optimizer`. Its base class does the fits that the compiled engine cannot."""

    def __init__(self) -> None:
        super().__init__()
        self.name = "pclimits"

    def minimize(
        self,
        objective: Any,
        data: Any,
        pdf: Any,
        init_pars: Any,
        par_bounds: Any,
        fixed_vals: Any = None,
        return_fitted_val: bool = False,
        return_result_obj: bool = False,
        return_uncertainties: bool = False,
        return_correlations: bool = False,
        do_grad: bool | None = None,
        do_stitch: bool = False,
        **options: Any,
    ) -> Any:
        """The arguments, and what is returned, are those of pyhf's own optimisers."""
        if unknown := sorted(options.keys() - _SCIPY_OPTIONS - _MINUIT_OPTIONS):
            raise pyhf.exceptions.Unsupported(f"Unsupported options were passed in: {unknown}.")
        start, bounds = _start_and_bounds(init_pars, par_bounds, fixed_vals)
        try:
            found = _compiled_minimum(objective, to_numpy(data), pdf, start, bounds)
        except NotReproducibleError as reason:
            message = f"SciPy does this fit, from one start and more slowly: {reason}."
            _warn(Notice("optimizer-fallback", message))
            _, result = super().minimize(
                objective, data, pdf, start.tolist(), par_bounds, fixed_vals,
                return_result_obj=True, do_grad=do_grad, do_stitch=do_stitch,
                **{name: value for name, value in options.items() if name in _SCIPY_OPTIONS},
            )  # fmt: skip
            found = _scipy_minimum(result, objective, data, pdf, bounds)

        tensor, result = pyhf.tensorlib.astensor, found.details
        result.update(x=tensor(found.pars), fun=tensor(found.value), unc=None, corr=None)
        if return_uncertainties or return_correlations or return_result_obj:
            covariance = found.covariance()
            result.hess_inv = covariance.factor @ covariance.factor.T
        if return_uncertainties or return_correlations:
            if covariance.unknown.any():
                message = (
                    "The likelihood does not curve upwards in the parameters "
                    f"{np.flatnonzero(covariance.unknown).tolist()}, so their errors are NaN."
                )
                _warn(Notice("no-error", message))
            result.update(
                unc=tensor(covariance.errors),
                corr=tensor(covariance.correlations),
            )
            if return_uncertainties:
                result.x = tensor(np.column_stack([found.pars, covariance.errors]))
        extras = (
            (return_correlations, result.corr),
            (return_fitted_val, result.fun),
            (return_result_obj, result),
        )
        answers = (result.x, *(value for wanted, value in extras if wanted))
        return answers if len(answers) > 1 else result.x


def _warn(notice: Notice) -> None:
    warnings.warn(str(notice), PclimitsWarning, stacklevel=4)


def _start_and_bounds(init_pars: Any, par_bounds: Any, fixed_vals: Any) -> tuple[Floats, Bounds]:
    """A fixed parameter gets equal bounds. As in SciPy, None is no bound."""
    start = to_numpy(init_pars)
    given = np.full((start.size, 2), np.nan) if par_bounds is None else to_numpy(par_bounds)
    lower, upper = np.where(np.isnan(given), [-np.inf, np.inf], given).T.copy()
    for index, value in fixed_vals or ():
        start[index] = lower[index] = upper[index] = float(value)
    return start, (lower, upper)


def _compiled_minimum(
    objective: Any, data: Floats, model: Any, start: Floats, bounds: Bounds
) -> _Minimum:
    if objective is not pyhf.infer.mle.twice_nll:
        raise NotReproducibleError("the objective is not pyhf's twice_nll")
    if not isinstance(model, pyhf.Model) or model.batch_size is not None:
        raise NotReproducibleError("the model is not a pyhf.Model, or is batched")
    config = model.config
    if data.shape != (config.nmaindata + config.nauxdata,) or start.shape != (config.npars,):
        raise NotReproducibleError("the data or the parameters do not have the model's length")
    engine = _engine(model, start, bounds)
    counts = engine.data_sigma == 0
    if not np.isfinite(data).all() or (data[counts] < -_ROUNDED_ZERO).any():
        raise NotReproducibleError("a count is negative or not a number")
    data = np.where(counts, np.maximum(data, 0.0), data)

    poi = engine.poi
    if bounds[0][poi] == bounds[1][poi]:
        fit = engine.conditional_fit(data[None], start[[poi]], start[None], Search.THOROUGH)
    else:
        fit = engine.bounded(*bounds).fit(data[None], start[None], Search.THOROUGH)
        if fit.pars[0, poi] == bounds[0][poi]:
            # pyhf subtracts this fit from the one that is held there, and needs exactly 0.
            held = engine.conditional_fit(
                data[None], bounds[0][[poi]], start[None], Search.THOROUGH
            )
            fit = held if held.deviance[0] < fit.deviance[0] + _SAME_MINIMUM else fit
    if not fit.deviance[0] < IMPOSSIBLE:
        raise NotReproducibleError("the compiled fit found no minimum")
    verify_fits(engine, model, data, fit.pars)
    value = float(fit.deviance[0]) + engine.parameters.saturated(data)
    if (counts & (data > _ROUNDED_ZERO) & (engine.predict(fit.pars)[0] <= 0)).any():
        value = np.inf  # at mu = 0, events in a bin without background
    details = OptimizeResult(success=True, status=0, message="Optimization terminated successfully")
    details.update(nfev=round(fit.work[0] / engine.work_a_pass), nit=None, njev=None, jac=None)
    covariance = functools.partial(covariance_at, engine, data, fit.pars[0], bounds)
    return _Minimum(fit.pars[0], value, covariance, details)


def _engine(model: Any, start: Floats, bounds: Bounds) -> Engine:
    """One engine serves every value and range of mu."""
    config = _with_poi(model.config)
    init, limits = start.copy(), np.column_stack(bounds)
    init[config.poi_index], limits[config.poi_index] = 1.0, (0.0, np.inf)
    engines, key = _ENGINES.setdefault(model, {}), init.tobytes() + limits.tobytes()
    if (engine := engines.get(key)) is None:
        parameters = describe(config, init, limits, limits[:, 0] == limits[:, 1])
        try:
            engine = choose_engine(model, parameters, "compiled")[0]
        except InputError as error:
            raise NotReproducibleError(_reason(error)) from None
        if len(engines) >= _MOST_ENGINES:
            engines.clear()
        engines[key] = engine
    return engine


def _reason(error: InputError) -> str:
    """Without the remedy, which is one for a limit."""
    cause = error.__context__
    if isinstance(cause, NotReproducibleError):
        return f"the model is not one that the compiled engine reproduces, since {cause}"
    return "the parameter of interest changes no yield"


def _with_poi(config: Any) -> Any:
    """The engine wants a parameter of interest. If the model has none, any scalar will do."""
    if config.poi_index is not None:
        return config
    scalars = [name for name in config.par_order if config.param_set(name).n_parameters == 1]
    if not scalars:
        raise NotReproducibleError("the model has no parameter of interest, and no scalar one")
    config = copy.copy(config)
    config.set_poi(min(scalars, key=lambda name: config.param_set(name).constrained))
    return config


def _scipy_minimum(result: Any, objective: Any, data: Any, pdf: Any, bounds: Bounds) -> _Minimum:
    """SciPy gives no errors, so they come from differences of the objective, taken as 2 NLL."""
    pars, tensor = to_numpy(result.x), pyhf.tensorlib.astensor

    def values(rows: Floats) -> Floats:
        with quietly():
            return np.ravel([to_numpy(objective(tensor(row), tensor(data), pdf)) for row in rows])

    covariance = functools.partial(covariance_of, values, pars, bounds, np.fmax(np.abs(pars), 1.0))
    return _Minimum(pars, float(to_numpy(result.fun)), covariance, result)
