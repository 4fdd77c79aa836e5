"""`upper_limit`, `hypotest`, `interval` and `coverage`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, cast

import pyhf
from numpy.typing import ArrayLike

from pclimits._results.coverage import CoverageResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._run.driver import (
    announce,
    compute,
    coverage_procedure,
    hypotest_procedure,
    limit_procedure,
)
from pclimits._run.inputs import Arguments
from pclimits._run.toys import Execution
from pclimits._settings import (
    DEFAULT_CL,
    DEFAULT_INNER_TOYS,
    DEFAULT_MIN_POWER,
    DEFAULT_SEED,
    DEFAULT_TOYS,
    Calculator,
    EngineName,
    Expected,
    Power,
    Settings,
    Statistic,
    settings_from,
)


def _sorted_out(given: dict[str, Any]) -> tuple[Arguments, Settings, Execution]:
    arguments = Arguments(*(given[field.name] for field in fields(Arguments)))
    execution = Execution(given["jobs"], given["executor"], given["toy_file"])
    return arguments, settings_from(given), execution


def upper_limit(
    data: ArrayLike | None,
    model: pyhf.Model,
    *,
    init_pars: ArrayLike | None = None,
    par_bounds: ArrayLike | None = None,
    fixed_params: ArrayLike | None = None,
    cl: float = DEFAULT_CL,
    min_power: float = DEFAULT_MIN_POWER,
    calculator: Calculator = "asymptotic",
    power: Power | None = None,
    test_stat: Statistic = "qtilde",
    expected: Expected = "aposteriori",
    toys: int = DEFAULT_TOYS,
    seed: int = DEFAULT_SEED,
    mid_p: bool = False,
    power_ranges: Mapping[str, tuple[float, float]] | None = None,
    engine: EngineName = "auto",
    toy_file: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    executor: Any = None,
) -> LimitResult:
    """Set a power-constrained and a CLs upper limit on the parameter of interest, mu.

    The PCL is the larger of the plain limit, where p_mu = 1 - CL, and mu_min, the smallest mu
    that the search has the minimum power to exclude (arXiv:1105.3166, equation 8). No range is
    needed: the bounds of mu are ignored, and the signal may have any normalisation.

    Args:
        data: Observations and auxiliary data, as `workspace.data(model)` gives them.
        model: Any pyhf model with a parameter of interest.
        init_pars: Starting values, and the values of fixed parameters, as in pyhf.
        par_bounds: Bounds, as in pyhf. A fit that ends on one is reported.
        fixed_params: Which parameters are fixed, as in pyhf.
        cl: The confidence level, above 0.5.
        min_power: The least power at which a signal can be excluded. The default is Phi(-1),
            about 0.16; 0.5 is the other convention.
        calculator: Where p-values come from: "asymptotic" formulae; "toys", for few events; or
            "chi2", a quick CLs diagnostic that gives no PCL.
        power: Where the power, mu_min and the unconstrained bands come from: the "asimov" data,
            or background-only "toys". The default is "asimov", unless the calculator is "toys".
        test_stat: "qtilde" holds the best fit at mu >= 0, and "q" lets it go negative. "lep",
            for toys only, is the ratio of the profile likelihoods at mu and at 0.
        expected: "aposteriori" takes the nuisance parameters from the fit to the data at mu = 0.
            "apriori" is blind: it takes their nominal values, `data` may be None, and the
            observed fields of the result are None.
        toys: The number of toys in each ensemble.
        seed: One seed gives one result, however the work is divided.
        mid_p: Count half of the toys that tie with the data. This can undercover.
        power_ranges: Quote the lowest power over these ranges of nuisance parameters, such as
            `{"jes": (-1, 1)}`, in place of that at their fitted values.
        engine: "compiled" minimises pyhf's likelihood in Numba kernels; "pyhf" uses pyhf's fits,
            with your backend and optimiser. "auto" takes the first if it reproduces the model.
        toy_file: Toys are saved here as they finish, and those already here are reused.
        jobs: How many cores toys may use. The default is all that this process may use.
        executor: A `concurrent.futures` executor or a Dask `Client` to run toys on instead.

    Raises:
        InputError: The model, the data or an option cannot be used.
        ComputationError: A fit failed, or the model allows no limit.

    Warns:
        PclimitsWarning: For each of the result's `warnings`.

    Examples:
        >>> import pyhf, pclimits
        >>> model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
        >>> result = pclimits.upper_limit([39] + model.config.auxdata, model)
        >>> result.pcl.constrained, result.pcl.limit == result.pcl.mu_min
        (True, True)
    """
    arguments, settings, execution = _sorted_out(locals())
    result = compute(limit_procedure(settings, two_sided=False), arguments, settings, execution)
    announce(result.warnings, model)
    return result


def hypotest(
    mu: float,
    data: ArrayLike | None,
    model: pyhf.Model,
    *,
    init_pars: ArrayLike | None = None,
    par_bounds: ArrayLike | None = None,
    fixed_params: ArrayLike | None = None,
    cl: float = DEFAULT_CL,
    min_power: float = DEFAULT_MIN_POWER,
    calculator: Calculator = "asymptotic",
    power: Power | None = None,
    test_stat: Statistic = "qtilde",
    expected: Expected = "aposteriori",
    toys: int = DEFAULT_TOYS,
    seed: int = DEFAULT_SEED,
    mid_p: bool = False,
    power_ranges: Mapping[str, tuple[float, float]] | None = None,
    engine: EngineName = "auto",
    toy_file: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    executor: Any = None,
) -> HypotestResult:
    """Test one signal strength `mu` > 0: p_mu, CLs, the power, and each method's verdict.

    The other arguments are those of `upper_limit`.

    Examples:
        >>> import pyhf, pclimits
        >>> model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
        >>> pclimits.hypotest(1.0, [39] + model.config.auxdata, model).excluded
        Verdicts(unconstrained=True, pcl=True, cls=False)
    """
    arguments, settings, execution = _sorted_out(locals())
    result = compute(hypotest_procedure(mu), arguments, settings, execution)
    announce(result.warnings, model)
    return result


def interval(
    data: ArrayLike | None,
    model: pyhf.Model,
    *,
    init_pars: ArrayLike | None = None,
    par_bounds: ArrayLike | None = None,
    fixed_params: ArrayLike | None = None,
    cl: float = DEFAULT_CL,
    min_power: float = DEFAULT_MIN_POWER,
    calculator: Calculator = "asymptotic",
    power: Power | None = None,
    expected: Expected = "aposteriori",
    toys: int = DEFAULT_TOYS,
    seed: int = DEFAULT_SEED,
    mid_p: bool = False,
    power_ranges: Mapping[str, tuple[float, float]] | None = None,
    engine: EngineName = "auto",
    toy_file: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    executor: Any = None,
) -> IntervalResult:
    """Set a Feldman-Cousins interval on mu, with the power constraint on its upper edge.

    The interval runs from `pcl.lower` to `pcl.limit`. It comes from the two-sided statistic
    t-tilde, by asymptotic formulae or by a Neyman construction with toys. Dark-matter searches
    report it with `cl=0.9`. The arguments are those of `upper_limit`.

    Examples:
        >>> import pyhf, pclimits
        >>> model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
        >>> result = pclimits.interval([75] + model.config.auxdata, model, cl=0.9)
        >>> 0 < result.pcl.lower < result.mu_hat < result.pcl.limit
        True
    """
    arguments, settings, execution = _sorted_out(locals())
    result = compute(limit_procedure(settings, two_sided=True), arguments, settings, execution)
    announce(result.warnings, model)
    return cast(IntervalResult, result)


def coverage(
    data: ArrayLike | None,
    model: pyhf.Model,
    *,
    mu: float | Iterable[float] | None = None,
    inner_toys: int = DEFAULT_INNER_TOYS,
    init_pars: ArrayLike | None = None,
    par_bounds: ArrayLike | None = None,
    fixed_params: ArrayLike | None = None,
    cl: float = DEFAULT_CL,
    min_power: float = DEFAULT_MIN_POWER,
    calculator: Calculator = "asymptotic",
    power: Power | None = None,
    test_stat: Statistic = "qtilde",
    expected: Expected = "aposteriori",
    toys: int = DEFAULT_TOYS,
    seed: int = DEFAULT_SEED,
    mid_p: bool = False,
    power_ranges: Mapping[str, tuple[float, float]] | None = None,
    engine: EngineName = "auto",
    toy_file: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    executor: Any = None,
) -> CoverageResult:
    """Measure how often the unconstrained limit, the PCL and CLs cover the true mu.

    `toys` toys are drawn at each true mu, with the nuisance parameters fitted to the data at that
    mu. Each goes through the whole procedure, with its own fits and its own mu_min. The other
    arguments are those of `upper_limit`, and define that procedure.

    Args:
        mu: The true values. By default they run from 0 to beyond the expected limits.
        inner_toys: The size of each toy's own ensembles, if `power` or `calculator` is "toys".
            The cost is then `toys` times `inner_toys` for each true mu.

    Examples:
        >>> import pyhf, pclimits
        >>> model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
        >>> data = [50] + model.config.auxdata
        >>> pclimits.coverage(data, model, mu=[0.1], toys=500).pcl.coverage
        (1.0,)
    """
    arguments, settings, execution = _sorted_out(locals())
    result = compute(coverage_procedure(settings, mu, inner_toys), arguments, settings, execution)
    announce(result.warnings, model)
    return result
