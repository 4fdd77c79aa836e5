"""The check of the asymptotic formulae: a short run of the toy calculator, limit beside limit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pclimits._inference.asymptotics.formulae import OneSided, TwoSided
from pclimits._inference.calculators.asymptotic import observed_limits
from pclimits._inference.calculators.base import Test
from pclimits._inference.calculators.toys import ToyCalculator, ToyRun
from pclimits._inference.power_constraint import ABSENT, Measured, as_floats
from pclimits._inference.study import Study
from pclimits._inference.toys.distributions import ToyScan, measured
from pclimits._inference.toys.precision import MEDIAN, band_needs, limit_needs
from pclimits._inference.toys.sequential import Budget, Need, doubt
from pclimits._likelihood.protocol import Search
from pclimits._results.check import AGREEMENT, FACTOR, TOLERANCE, Check, FormulaLimits

CHECK_BUDGET = Budget(work=2.5, toys=4000)

# The relative errors that are aimed at: where the verdict is clear anyway, and where it is not.
_ROUGH, _FINE = 0.04, 0.02
# To show that the formulae agree, which is worth only so many blocks of toys from a proposal.
_FINEST, _MOST_BLOCKS = 0.01, 64
_INTERPOLATION_ERROR = 0.01  # of a limit from toys, beside its Monte Carlo error


class Comparison(NamedTuple):
    """One number by the formulae, and by toys."""

    formula: Any
    toys: Measured

    @property
    def too_strong(self) -> bool:
        """Whether the formulae's limit is too low by over the tolerance, beyond the toys' error."""
        return bool(self.formula < (1 - TOLERANCE) * (self.toys.value - self.toys.error))

    @property
    def may_agree(self) -> bool:
        """Whether the formulae are as close as they would be, were they exact."""
        value, error = self.toys
        return bool(
            value == self.formula
            or abs(self.formula - value) < 2 * error + _INTERPOLATION_ERROR * value
        )

    def agrees(self, tolerance: float) -> bool:
        """Whether the toys show, error and all, that the formulae are within this fraction."""
        value, error = self.toys
        if value == self.formula and not 0 < value < np.inf:
            return True
        return bool(abs(self.formula - value) + error <= tolerance * min(value, self.formula))


class Comparisons(NamedTuple):
    """The observed limits are None when blind."""

    mu_min: Comparison
    median: Comparison
    median_cls: Comparison
    pcl: Comparison | None = None
    cls: Comparison | None = None
    lower: Comparison | None = None

    @property
    def decisive(self) -> list[Comparison]:
        """Those that the check's verdict rests on."""
        if self.pcl and self.cls:
            return [self.pcl, self.cls]
        return [self.mu_min, self.median, self.median_cls]


class _Claim(NamedTuple):
    """A limit by the formulae, and the test whose p-value it rests on."""

    mu: float
    test: OneSided | TwoSided


class Checker:
    """Compares the formulae's limits for one study with those of a scan of toys."""

    def __init__(self, study: Study) -> None:
        found, expected, tests = observed_limits(study), study.expected, study.tests
        self._study, self._expected = study, expected
        self._unconstrained, self._cls = found.unconstrained, found.cls
        self._lower = None if study.blind else study.lower_edge()
        base, cls = [expected.unconstrained.median], expected.cls.median
        if self._unconstrained is not None and self._cls is not None:
            pcl = max(self._unconstrained, expected.mu_min)
            base, cls = [self._lower or 0.0, self._unconstrained, pcl], self._cls
        claims = {*(_Claim(mu, tests.base) for mu in base), _Claim(cls, tests.one_sided)}
        self._claims = sorted((c for c in claims if 0 < c.mu < np.inf), key=lambda claim: claim.mu)

    @property
    def marks(self) -> list[float]:
        """The values of mu at which the scan must have points."""
        return [claim.mu for claim in self._claims]

    def short_run(self, budget: Budget = CHECK_BUDGET) -> ToyRun:
        return ToyCalculator(_ROUGH, budget).scan(
            self._study, self.marks, self._verdict_needs, bands=False
        )

    def _verdict_needs(self, scan: ToyScan) -> Sequence[Need]:
        """Finer limits, while the verdict is in doubt."""
        decisive = self.compare(scan).decisive
        doubts = [
            (doubt(*each.toys, each.formula / (1 - TOLERANCE)), each.too_strong)
            for each in decisive
        ]
        clear = all(size < 1 for size, _ in doubts) or any(size < 1 and bad for size, bad in doubts)
        return () if clear else limit_needs(self._study, _FINE, scan, relaxed=True)

    def agreement_needs(self, scan: ToyScan) -> Sequence[Need]:
        """Finer limits, while the formulae look right but the toys cannot yet show it."""
        found = [each for each in self.compare(scan) if each]
        if not all(each.may_agree for each in found) or all(e.agrees(AGREEMENT) for e in found):
            return ()
        needs = limit_needs(self._study, _FINEST, scan, relaxed=False)
        needs += band_needs(scan, MEDIAN, _FINEST)
        return [need._replace(most=_MOST_BLOCKS) for need in needs]

    def compare(self, scan: ToyScan) -> Comparisons:
        bands, cls_bands, mu_min = self._expected
        found = Comparisons(
            Comparison(mu_min, scan.measured(scan.mu_min)),
            Comparison(bands.median, scan.measured(scan.bands[:, MEDIAN])),
            Comparison(cls_bands.median, scan.measured(scan.cls_bands[:, MEDIAN], of_cls=True)),
        )
        if self._unconstrained is None or self._cls is None:
            return found
        applies = scan.mu_min if scan.mu_min[0] > scan.unconstrained[0] else scan.unconstrained
        return found._replace(
            pcl=Comparison(max(self._unconstrained, mu_min), scan.measured(applies)),
            cls=Comparison(self._cls, scan.measured(scan.cls_limit, of_cls=True)),
            lower=None
            if self._lower is None
            else Comparison(self._lower, scan.measured(scan.lower)),
        )

    def check(self, run: ToyRun) -> Check:
        found, blind = self.compare(run.scan), self._study.blind
        pcl, mu_min, cls = map(_reported, (found.pcl, found.mu_min, found.cls))
        median, median_cls = (
            _reported(c if blind else None) for c in (found.median, found.median_cls)
        )
        rows = [self._p_values(run.scan, claim) for claim in self._claims]
        mu, p_mu, toy_p_mu, toy_p_mu_error = as_floats(np.reshape(rows, (-1, 4)).T)
        return Check(
            run.toys.drawn, not any(each.too_strong for each in found.decisive),
            mu, p_mu, toy_p_mu, toy_p_mu_error,
            pcl.toys.value, pcl.toys.error,
            mu_min.toys.value, mu_min.toys.error,
            cls.toys.value, cls.toys.error,
            median.toys.value, median.toys.error,
            median_cls.toys.value, median_cls.toys.error,
            FormulaLimits(*(each.formula for each in (pcl, mu_min, cls, median, median_cls))),
        )  # fmt: skip

    def _p_values(self, scan: ToyScan, claim: _Claim) -> tuple[float, float, float, float]:
        """mu, the formula's p-value there, and the toys' with its error."""
        study, curves = self._study, scan.curves
        sqrt_q, sqrt_qa = study.curves(np.array([claim.mu]), Search.SCREENED)
        base = claim.test == study.tests.base
        if study.blind:
            toys = curves.expected_p_mu[:, MEDIAN] if base else curves.expected_cls[:, MEDIAN] / 2
        else:
            toys = curves.p_mu if base else np.nan_to_num(curves.cls) * curves.clb
        value, error = (float(np.interp(claim.mu, scan.mu, part)) for part in measured(toys))
        return claim.mu, float(claim.test.p_value(sqrt_q, sqrt_qa)[0]), value, error


def _reported(found: Comparison | None) -> Comparison:
    """As a `Check` holds it: with None for a limit that is unbounded, or not compared."""
    formula, (toys, error) = found or (None, ABSENT)
    formula, toys = (as_floats(number, infinite=None) for number in (formula, toys))
    return Comparison(formula, Measured(toys, None if toys is None else as_floats(error)))


def with_test(check: Check, mu: float, formulae: Test, toys: Test) -> Check:
    """The check of a test of one mu, which also fails if toys give a far larger p-value there."""
    (value, error), formula = toys.p_mu, formulae.p_mu.value
    return replace(
        check,
        toys=check.toys + (toys.toys.drawn if toys.toys else 0),
        passed=check.passed and not value - error > FACTOR * formula,
        mu=(mu,),
        p_mu=(float(formula),),
        toy_p_mu=(float(value),),
        toy_p_mu_error=(float(error),),
    )
