"""What every calculator does, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pclimits._errors import Notice
from pclimits._inference.discovery import Excess
from pclimits._inference.experiments import Experiments
from pclimits._inference.power_constraint import ABSENT, Measured
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import Floats
from pclimits._results.check import Check
from pclimits._results.evidence import NominalTest
from pclimits._results.fit import GoodnessOfFit
from pclimits._results.limit import CLsLimit, PowerConstrainedLimit, Scan, Toys
from pclimits._settings import Settings


@dataclass(frozen=True, kw_only=True)
class Answer:
    """How numbers came about. `chosen` is the calculator that "auto" took them from."""

    notices: tuple[Notice, ...] = ()
    toys: Toys | None = None
    check: Check | None = None
    chosen: str | None = None


@dataclass(frozen=True)
class Limits(Answer):
    pcl: PowerConstrainedLimit
    cls: CLsLimit
    scan: Scan
    clb: Measured = ABSENT  # at the CLs limit
    nominal: NominalTest | None = None


@dataclass(frozen=True)
class Test(Answer):
    """The test of one mu. The expected values run from -2 to +2 sigma."""

    p_mu: Measured = ABSENT
    clb: Measured = ABSENT
    cls: Measured = ABSENT
    power: Measured = ABSENT
    expected_p_mu: Measured = ABSENT
    expected_cls: Measured = ABSENT


@dataclass(frozen=True)
class Discovery(Answer):
    excess: Excess
    goodness: GoodnessOfFit


class CoverageTask(NamedTuple):
    """What is asked of each toy of a coverage study: which of the rising `tested` it excludes.

    The first stands for the toy's true mu. Toys `without_signal` must also tell whether a limit
    lies below their own mu_min. `settings` are those of one limit, and `sigma` is mu's rough error.
    """

    settings: Settings
    tested: tuple[float, ...]
    without_signal: bool
    sigma: float
    ranges: Mapping[int, tuple[float, float]]


class Calculator(Protocol):
    def limits(self, study: Study) -> Limits:
        """The PCL and the CLs limit, with their bands."""

    def test(self, study: Study, mu: float) -> Test:
        """The p-values and the power at one mu."""

    def discovery(self, study: Study, formulae: Discovery) -> Discovery:
        """p0 and the goodness of fit, given what the formulae say of them."""

    def coverage_limits(self, toys: Experiments, task: CoverageTask) -> Floats:
        """A row a toy: its unconstrained limit, mu_min and CLs limit; NaN where a fit failed.

        They need only be exact enough to answer the `task`.
        """


def nominal_test(
    pcl: PowerConstrainedLimit, limit: CLsLimit, cls: Measured, expected_cls: float | None
) -> NominalTest:
    """The test of mu = 1. The verdicts are those of the limits, to agree with the contours."""
    by_pcl, by_cls = (None if found is None else found < 1 for found in (pcl.limit, limit.limit))
    return NominalTest(cls.value, expected_cls, by_pcl, by_cls, cls.error)
