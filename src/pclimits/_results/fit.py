"""The result of `fit`."""

from dataclasses import dataclass
from typing import ClassVar

from pclimits._errors import Notice
from pclimits._results.base import Provenance, Result
from pclimits._results.fit_view import fit_view
from pclimits._results.limit import Toys
from pclimits._results.view import View
from pclimits._settings import Settings

Pair = tuple[float | None, float | None]


@dataclass(frozen=True)
class FittedParameter:
    """One parameter at the best fit.

    Attributes:
        name: As in `model.config.par_names`.
        value: Its best value.
        error: From the Hessian. It is 0 if fixed, and None if there is no curvature to go by. For
            a nuisance parameter against a bound, it is the distance in which 2 NLL rises by 1.
        pull: The distance from the centre of its constraint, in units of `prior_width`.
        prior_width: The width of that constraint. None for a free or a fixed parameter.
        fixed: Whether it is held in the fit.
        impact: The shift of the best fit of mu with this parameter held at `value - error`, and
            then at `value + error`, or at its bound if that is nearer.
        limit_impact: The shift of the median expected CLs limit, with this parameter held at the
            same two values.
    """

    name: str
    value: float
    error: float | None
    pull: float | None
    prior_width: float | None
    fixed: bool
    impact: Pair | None = None
    limit_impact: Pair | None = None


@dataclass(frozen=True)
class GoodnessOfFit:
    """How well the best fit describes the data.

    Attributes:
        deviance: 2 NLL above the saturated model, with the constraints of all that floats.
        dof: The degrees of freedom: the bins that can hold an event, minus the rank on them of
            the free parameters that have no constraint, counting mu.
        p_value: The p-value of the deviance. It comes from toys, or from the chi-square
            distribution if `dof` is above 0.
    """

    deviance: float
    dof: int
    p_value: float | None
    p_value_error: float | None = None


@dataclass(frozen=True)
class Yields:
    """Expected events in one channel. The errors take the correlations into account.

    Attributes:
        bins: The events in each bin, starting with bin 0.
        total: The events in all bins together.
    """

    bins: tuple[float, ...]
    bins_error: tuple[float, ...]
    total: float
    total_error: float


@dataclass(frozen=True)
class SampleYields:
    """One sample in one channel, or the sum of them.

    Attributes:
        name: The name of the sample.
        signal: Whether it vanishes at mu = 0.
        prefit: The yields at mu = 1 and the nominal parameters, with errors from the constraints.
        postfit: The yields at the best fit.
    """

    name: str
    signal: bool
    prefit: Yields
    postfit: Yields


@dataclass(frozen=True)
class ChannelYields:
    """The data and the prediction in one channel.

    Attributes:
        name: The name of the channel.
        observed: The count in each bin, starting with bin 0. None when blind.
        samples: The samples that have any yield in this channel.
        total: Their sum.
        background: The sum of those that are no signal. None if a saved file lacks it.
    """

    name: str
    observed: tuple[float, ...] | None
    samples: tuple[SampleYields, ...]
    total: SampleYields
    background: SampleYields | None = None


@dataclass(frozen=True)
class ErrorPart:
    """One part of the error of mu, from the points at which the profile has risen by 1.

    The "statistical" error is what remains with every constrained parameter held at its best fit.
    The "systematic" part, and that of a group, is what holding its `parameters` takes off the
    "total", in quadrature.

    Attributes:
        name: One of those three words, or the name of a group.
        down: The part below the best fit. None if the bound at 0, or nothing, ends the interval.
        up: The part above it. None if the interval has no end.
        parameters: The parameters whose part it is.
    """

    name: str
    down: float | None
    up: float | None
    parameters: tuple[str, ...]


@dataclass(frozen=True)
class LikelihoodScan:
    """The profile likelihood.

    Attributes:
        mu: The values that were fitted, rising.
        rise: 2 NLL at each, above that of the best fit.
    """

    mu: tuple[float, ...]
    rise: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class FitResult(Result):
    """The best fit, and what the data say of the signal and of the model.

    With `expected="apriori"`, the fit is to the Asimov data of the nominal background. Its errors
    are those to be expected, and it has no `mu_hat`, `p0`, `significance`, `goodness_of_fit`, pulls
    or counts. With `blind`, it has no best fit of `mu` and no significance, but it has the pulls,
    and the counts and goodness of fit of the other channels.

    Attributes:
        poi: The name of the parameter of interest, mu.
        mu_hat: Its best value; negative only with `test_stat="q"`.
        mu_error: Its error from the Hessian. None if there is no curvature to go by.
        mu_interval: The range of mu in which the profile of 2 NLL is within 1 of its minimum. It
            stops at mu = 0 if mu is bounded there. An edge that no mu reaches is None.
        p0: The local p-value of the background alone.
        significance: `p0` in standard deviations, and 0 for a deficit. None if no toy is as extreme
            as the data, or if a bin without background has events.
        expected_significance: The significance of Asimov data with mu = 1, always from the formula.
        goodness_of_fit: The deviance and its p-value.
        parameters: Every parameter, including mu, in the model's order.
        correlations: The correlation matrix of `parameters`. The row and the column of a parameter
            that has no error are 0.
        yields: The data and the prediction in each channel, before and after the fit.
        scan: The profile likelihood of mu.
        settings: The options that the result was computed with.
        provenance: Which model and which software gave the result.
        warnings: Each has a `code` and a `message`.
        expected_limit: With impacts, the median expected CLs limit, from the formulae.
        toys: The toys behind the result, or None if none were used.
        held_mu: The value at which mu was held, if it was. Such a fit has parameters, yields and a
            goodness of fit, and no best fit, interval, significance or scan of mu.
        breakdown: If it was asked for, the parts of the error of mu.
    """

    format: ClassVar[str] = "pclimits.fit"

    poi: str
    mu_hat: float | None
    mu_error: float | None
    mu_interval: Pair
    p0: float | None
    significance: float | None
    expected_significance: float | None
    goodness_of_fit: GoodnessOfFit | None
    parameters: tuple[FittedParameter, ...]
    correlations: tuple[tuple[float, ...], ...]
    yields: tuple[ChannelYields, ...]
    scan: LikelihoodScan
    settings: Settings
    provenance: Provenance
    warnings: tuple[Notice, ...]
    p0_error: float | None = None
    significance_error: float | None = None
    expected_limit: float | None = None
    toys: Toys | None = None
    held_mu: float | None = None
    breakdown: tuple[ErrorPart, ...] | None = None

    def _view(self) -> View:
        return fit_view(self)
