"""The functions that compute, and the optimiser for pyhf."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from pclimits._api.calling import announce, with_options
from pclimits._errors import Notice
from pclimits._options import (
    CoverageOptions,
    FitOptions,
    GridOptions,
    IntervalOptions,
    LimitOptions,
)
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.grid import GridResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._run.compute import compute
from pclimits._run.grid.points import run_grid
from pclimits._run.inputs import Arguments
from pclimits._run.optimizer import Optimizer
from pclimits._run.procedures import procedure_for
from pclimits._run.toys import Execution


@dataclass(frozen=True)
class _Tested:
    mu: float


# A dataclass takes the fields of its last base first.
@dataclass(frozen=True)
class _LimitCall(LimitOptions, Arguments): ...


@dataclass(frozen=True)
class _HypotestCall(LimitOptions, Arguments, _Tested): ...


@dataclass(frozen=True)
class _IntervalCall(IntervalOptions, Arguments): ...


@dataclass(frozen=True)
class _CoverageCall(CoverageOptions, Arguments): ...


@dataclass(frozen=True)
class _FitCall(FitOptions, Arguments): ...


def run_procedure(command: str, call: Any) -> Any:
    """Run a command for a caller in Python, and give its warnings as they become known."""
    said: list[Notice] = []

    def warn_early(notices: Sequence[Notice]) -> None:
        announce(notices, call.model, depth=3)
        said.extend(notices)

    result = compute(procedure_for(command, call), call, Execution.of(call, warn_early=warn_early))
    announce((n for n in result.warnings if n not in said), call.model, depth=1)
    return result


@with_options(_LimitCall)
def upper_limit(call: _LimitCall) -> LimitResult:
    """Set a power-constrained and a CLs upper limit on the parameter of interest, mu.

    The power-constrained limit (PCL) is that of arXiv:1105.3166, equation 8. You need not give a
    range: the bounds of mu are ignored, and the signal may have any normalisation. For anything
    that you publish, pass `calculator="auto"`.

    Args:
        data: Observations and auxiliary data, as `workspace.data(model)` gives them.
        model: Any pyhf model with a parameter of interest.
        init_pars: Starting values, and the values of fixed parameters, as in pyhf.
        par_bounds: Bounds, as in pyhf. A fit that ends on one is reported.
        fixed_params: Which parameters are fixed, as in pyhf.
        cl: The confidence level, above 0.5.
        min_power: A signal can be excluded only if the test has at least this power against it. The
            default is Phi(-1), about 0.16. The other convention is 0.5.
        calculator: Where p-values come from. "asymptotic" uses the formulae, and "toys" uses toys.
            "auto" uses toys too, unless they confirm the formulae to 3%. "chi2" is a rough estimate
            of CLs, and gives no PCL.
        power: Where the power, mu_min and the unconstrained bands come from: the "asimov" data,
            or background-only "toys". The default is "asimov", unless the calculator is "toys".
        test_stat: "qtilde" holds the best fit at mu >= 0, and "q" lets it go negative. "lep",
            for toys only, is the ratio of the profile likelihoods at mu and at 0.
        expected: "aposteriori" takes the nuisance parameters from the fit to the data at mu = 0.
            "apriori" is blind: it takes their nominal values, `data` may be None, and the
            observed fields of the result are None.
        toys: The number of toys in each ensemble.
        seed: The seed of the toys. The same seed gives the same result, however the work is
            divided.
        mid_p: Count half of the toys that tie with the data. This can undercover.
        power_ranges: Ranges of nuisance parameters, such as `{"jes": (-1, 1)}`. The lowest power
            within these ranges is used, in place of the power at the fitted values.
        engine: "compiled" minimises pyhf's likelihood in Numba kernels; "pyhf" uses pyhf's fits,
            with your backend and optimiser. "auto" takes the first if it reproduces the model.
        check: Compare the formulae's limits with those of a few toys. This changes no limit. The
            outcome is in the result's `check`, and a failure gives the warning `formulae-fail`. The
            check is off by default, unless the calculator is "auto".
        precision: In place of `toys`: draw weighted toys until the PCL, mu_min and the observed
            CLs limit have this relative Monte Carlo error. Without it, calculator "auto" aims at
            0.02 within a budget of work, and at 0.05 for a mu_min that does not apply.
        ensemble: "fitted", the default, draws toys at the nuisance parameters fitted to the data.
            "worst" also draws with the systematics at zero, and takes the larger p-value.
            "nominal" draws them at the parameters' nominal starting values, as alea does.
        discovery_threshold: For `interval`: the lower edge is 0 unless the local significance
            reaches this many standard deviations.
        blind: Channels whose counts are not looked at: a name or a glob pattern, or a list of
            them. The background is fitted to the others, and the observed fields are None.
        inject: Replace the data by Asimov data with a signal of this strength. The observed
            fields then hold what those data give.
        budgeted: Treat `precision` as an aim within a budget of work, as calculator "auto" does
            when none is given. It lets a result's settings be passed back as they are.
        toy_file: Toys are saved here as they finish, and those already here are reused.
        jobs: How many cores toys may use. The default is all that this process may use.
        executor: A `concurrent.futures` executor or a Dask `Client`, to run the toys on.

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
    return cast(LimitResult, run_procedure("limit", call))


@with_options(_HypotestCall)
def hypotest(call: _HypotestCall) -> HypotestResult:
    """Test one signal strength `mu` > 0: p_mu, CLs, the power, and each method's verdict.

    The other arguments are those of `upper_limit`.

    Examples:
        >>> import pyhf, pclimits
        >>> model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
        >>> pclimits.hypotest(1.0, [39] + model.config.auxdata, model).excluded
        Verdicts(unconstrained=True, pcl=True, cls=False)
    """
    return cast(HypotestResult, run_procedure("hypotest", call))


@with_options(_IntervalCall)
def interval(call: _IntervalCall) -> IntervalResult:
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
    return cast(IntervalResult, run_procedure("interval", call))


@with_options(_CoverageCall)
def coverage(call: _CoverageCall) -> CoverageResult:
    """Measure how often the unconstrained limit, the PCL and CLs cover the true mu.

    `toys` toys are drawn at each true mu, with the nuisance parameters fitted to the data at that
    mu. Each goes through the whole procedure, with its own fits and its own mu_min. The other
    arguments are those of `upper_limit`, and define that procedure.

    Args:
        mu: The true values. By default they run from 0 to beyond the expected limits.
        inner_toys: If the procedure itself uses toys, each toy needs toys of its own. This is the
            most that it may draw for each hypothesis. Most verdicts are clear after a few dozen.

    Examples:
        >>> import pyhf, pclimits
        >>> model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
        >>> data = [50] + model.config.auxdata
        >>> pclimits.coverage(data, model, mu=[0.1], toys=500).pcl.coverage
        (1.0,)
    """
    return cast(CoverageResult, run_procedure("coverage", call))


@with_options(_FitCall)
def fit(call: _FitCall) -> FitResult:
    """Fit the model: mu and every parameter, the significance, the goodness of fit, the yields.

    The arguments that are not described here are those of `upper_limit`.

    Args:
        impacts: Also hold each parameter one error from its best value, and find how the best
            fit and the median expected CLs limit move.
        cl: The confidence level of that limit.
        mu: Hold mu at this value. 0 is the background-only fit; with `blind`, that is the fit to
            the other channels alone, and its yields in the blinded ones are their prediction.
        breakdown: Also find the statistical and the systematic part of the error of mu, and the
            part of each group: those of a datacard, and `groups`.
        groups: Names for groups of parameters, each with a glob pattern or a list of them.
        calculator: Where p0 and the goodness of fit come from: "asymptotic" formulae, "toys", or
            "auto", which takes the formulae if toys confirm them.
        test_stat: "qtilde" holds the best fit at mu >= 0, and "q" lets it go negative.
        expected: "apriori" is blind: it fits the Asimov data of the nominal background.

    Examples:
        >>> import pyhf, pclimits
        >>> model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
        >>> result = pclimits.fit([75] + model.config.auxdata, model)
        >>> print(f"{result.mu_hat:.2f} +- {result.mu_error:.2f}, {result.significance:.1f} sigma")
        2.50 +- 1.00, 2.6 sigma
    """
    return cast(FitResult, run_procedure("fit", call))


@with_options(GridOptions)
def grid(options: GridOptions) -> GridResult:
    """Set limits on every signal of an archive, a patchset or a folder.

    A point that fails is recorded with its reason, and the others go on. The arguments that are
    not listed are those of `load` and `upper_limit`.

    Args:
        region: A glob pattern for the regions to run.
        signal: A glob pattern for the signals to run.
        labels: Names for the coordinates of the signals. By default they are the patchset's own
            names, or x1, x2 and so on for numbers that are read from file names.
        units: Their units: one for all, such as "GeV", one for each, or a mapping from labels.
        interval: Set Feldman-Cousins intervals in place of upper limits.
        cross_sections: The cross section of each signal at mu = 1. Give a mapping from names to
            values, or a CSV file. The file needs a column `cross_section`, and either a column
            `name` or columns for some of the labels. For a theoretical uncertainty, map a name to
            `(value, uncertainty)` or `(value, down, up)`.
        reference_cross_section: In their place, the one cross section that mu = 1 stands for, as
            in a dark-matter search. Plots then have logarithmic axes and no theory line.
        cross_section_unit: Their unit.
        checkpoint: Points are saved here as they finish, and those already here are reused.
        toy_file: A folder, which gets one toy file for each point.
        jobs: How many points run at once.

    Raises:
        InputError: The source or an option cannot be used.
        ComputationError: No point has a result.

    Examples:
        >>> import pclimits
        >>> result = pclimits.grid("workspaces/mass_scan", signal="bump_5??", jobs=1)
        >>> all(point.result.pcl.limit > 0 for point in result.points)
        True
    """
    result = run_grid(options, Execution.of(options))
    announce(result.warnings)
    return result


def optimizer() -> Any:
    """The compiled fitter as an optimiser for pyhf, which then looks for the global minimum.

    It honours bounds, those of mu too, fixed parameters, and pyhf's `return_*` options.
    Uncertainties and correlations come from the Hessian. Options that tune SciPy, such as
    `tolerance`, matter only to the fits that go to SciPy.

    Warns:
        PclimitsWarning: From a fit whose objective or model the compiled engine cannot reproduce.
            SciPy does that fit.

    Examples:
        >>> import pyhf, pclimits
        >>> pyhf.set_backend("numpy", pclimits.optimizer())
        >>> model = pyhf.simplemodels.uncorrelated_background([12, 11], [50, 52], [3, 7])
        >>> print(f"{pyhf.infer.hypotest(1.0, [51, 48] + model.config.auxdata, model):.4f}")
        0.0525
        >>> pyhf.set_backend("numpy", "scipy")
    """
    return Optimizer()
