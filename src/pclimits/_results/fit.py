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
        error: From the Hessian. It is 0 if fixed, and None if there is no curvature to go by.
        pull: The distance from the centre of its constraint, in units of `prior_width`.
        prior_width: The width of that constraint. None for a free or a fixed parameter.
        fixed: Whether it is held in the fit.
        impact: The shift of the best fit of mu with this parameter held at `value - error`, and
            then at `value + error`, or at its bound if that is nearer.
        limit_impact: The shift of the median expected CLs limit, with it held at the same two.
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
        deviance: 2 NLL above the saturated model, with the constraint terms.
        dof: The bins, less the free parameters that have no constraint, mu among them.
        p_value: From the chi-square distribution, or from toys. The former needs `dof` > 0.
    """

    deviance: float
    dof: int
    p_value: float | None
    p_value_error: float | None = None


@dataclass(frozen=True)
class Yields:
    """Expected events in one channel. The errors take the correlations into account.

    Attributes:
        bins: In each bin.
        total: In all of them.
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
        prefit: At mu = 1 and the nominal parameters, with errors from their constraints.
        postfit: At the best fit.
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
        observed: The count in each bin. None when blind.
        samples: Those that have any yield here.
        total: Their sum.
    """

    name: str
    observed: tuple[float, ...] | None
    samples: tuple[SampleYields, ...]
    total: SampleYields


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

    A blind fit is one to the Asimov data of the nominal background. Its errors are those to be
    expected, and it has no `mu_hat`, `p0`, `significance`, `goodness_of_fit`, pulls or counts.

    Attributes:
        poi: The name of the parameter of interest, mu.
        mu_hat: Its best value; negative only with `test_stat="q"`.
        mu_error: Its error from the Hessian. None if there is no curvature to go by.
        mu_interval: Where the profile of 2 NLL has risen by 1, or mu has reached its bound of 0.
            None for an edge that no mu reaches.
        p0: The local p-value of the background alone.
        significance: The same in standard deviations, and 0 for a deficit. None if no toy reaches
            the data, or if a bin without background has events.
        expected_significance: That of the Asimov data at mu = 1, always from the formula.
        goodness_of_fit: The deviance and its p-value.
        parameters: All of them, mu too, in the model's order.
        correlations: Their matrix. It is 0 throughout for a parameter that has no error.
        yields: For each channel, before and after the fit.
        scan: The profile likelihood of mu.
        settings: The options that it was computed with.
        provenance: The model and the software.
        warnings: Each has a `code` and a `message`.
        expected_limit: With impacts, the median expected CLs limit, from the formulae.
        toys: None unless toys were used.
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

    def _view(self) -> View:
        return fit_view(self)
