"""The result of `upper_limit` and of `interval`."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

from pclimits._errors import Notice
from pclimits._results.base import Provenance, Result
from pclimits._results.check import AGREEMENT, Check
from pclimits._results.evidence import NominalTest, evidence_rows
from pclimits._results.phrases import BAND_HEADER, method, subject, unused_observations
from pclimits._results.view import Table, View, number, percent
from pclimits._settings import Settings, as_computed

Band = tuple[float, float, float, float, float]
Curve = tuple[float | None, ...]


@dataclass(frozen=True)
class PowerConstrainedLimit:
    """The PCL and its parts. Observed fields are None when blind, and all are for "chi2".

    A number that comes from toys has its Monte Carlo error in `<name>_error`.

    Attributes:
        limit: The larger of `unconstrained` and `mu_min`.
        unconstrained: The largest mu with p_mu >= 1 - CL, or 0 if there is none.
        mu_min: The smallest mu that the test has the minimum power to exclude. Toys can find
            that there is none, and it is then infinite.
        constrained: Whether `mu_min` is what set the limit.
        empty: Whether the unconstrained test rejects every mu > 0.
        expected_unconstrained: Quantiles of the unconstrained limit without signal, from -2 to
            +2 sigma. One that no mu reaches is infinite.
        lower: The lower edge of a two-sided interval.
        unbounded: True if the limit is infinite, or mu_min is when blind, and otherwise None.
    """

    limit: float | None
    unconstrained: float | None
    mu_min: float | None
    constrained: bool | None
    empty: bool | None
    expected_unconstrained: Band | None
    lower: float | None = None
    limit_error: float | None = None
    unconstrained_error: float | None = None
    mu_min_error: float | None = None
    expected_unconstrained_error: Band | None = None
    lower_error: float | None = None
    unbounded: bool | None = None

    def __post_init__(self) -> None:
        if not self.unbounded:
            return
        # Files hold null. Where it is mu_min that is infinite, the other two need not be.
        parts = ["mu_min"] if self.mu_min in (None, math.inf) else ["unconstrained"]
        if self.constrained is not None:
            parts += ["limit"] + ["unconstrained"] * (self.unconstrained is None)
        for part in parts:
            object.__setattr__(self, part, math.inf)


@dataclass(frozen=True)
class CLsLimit:
    """The CLs limit, and its quantiles without signal from -2 to +2 sigma.

    Attributes:
        limit: The largest mu with CLs >= 1 - CL. None when blind, or if the toys are too few.
        expected: The five quantiles. One that no mu reaches is infinite.
        unbounded: True if the limit is infinite, and otherwise None.
    """

    limit: float | None
    expected: Band | None
    limit_error: float | None = None
    expected_error: Band | None = None
    unbounded: bool | None = None

    def __post_init__(self) -> None:
        if self.unbounded or self.limit == math.inf:  # files hold null
            object.__setattr__(self, "limit", math.inf)
            object.__setattr__(self, "unbounded", True)
            object.__setattr__(self, "limit_error", None)


@dataclass(frozen=True)
class Scan:
    """p_mu, CLs and the power at each `mu`. The expected curves run from -2 to +2 sigma.

    Attributes:
        mu: The values that were tested, rising.
        p_mu: The observed plain p-value, CL_s+b.
        cls: The observed CLs.
        power: The probability of excluding that mu, by p_mu, when there is no signal.
        expected_p_mu: Five curves of p_mu without signal.
        expected_cls: The same for CLs.
    """

    mu: tuple[float, ...]
    p_mu: Curve | None
    cls: Curve | None
    power: Curve | None
    expected_p_mu: tuple[Curve, ...] | None = None
    expected_cls: tuple[Curve, ...] | None = None
    p_mu_error: Curve | None = None
    cls_error: Curve | None = None
    power_error: Curve | None = None
    expected_p_mu_error: tuple[Curve, ...] | None = None
    expected_cls_error: tuple[Curve, ...] | None = None


@dataclass(frozen=True)
class Toys:
    """The toys behind a result.

    Attributes:
        drawn: How many were drawn, in all ensembles.
        failed: How many of those were left out because a fit failed.
        limits: The unconstrained limit of each background-only toy; 0 is an empty interval.
    """

    drawn: int
    failed: int
    limits: tuple[float, ...] = ()


@dataclass(frozen=True, repr=False)
class LimitResult(Result):
    """A power-constrained and a CLs upper limit.

    Attributes:
        poi: The name of the parameter of interest, mu.
        mu_hat: Its best-fit value; negative only with `test_stat="q"`.
        pcl: The power-constrained limit.
        cls: The CLs limit.
        scan: The curves that the limits are read from.
        settings: The options that the result was computed with.
        provenance: Which model and which software gave the result.
        warnings: Each has a `code` and a `message`.
        toys: The toys behind the result, or None if none were used.
        check: The limits from toys beside the formulae's, or None if they were not compared.
        clb: CL_b at the CLs limit. It is small after a deficit, and near 1 after an excess.
        p0: The local p-value of the background alone, always from the asymptotic formula.
        significance: `p0` in standard deviations. None if a bin without background has events.
        nominal: The test of mu = 1, for a point of a grid.
    """

    format: ClassVar[str] = "pclimits.limit"

    poi: str
    mu_hat: float | None
    pcl: PowerConstrainedLimit
    cls: CLsLimit
    scan: Scan
    settings: Settings
    provenance: Provenance
    warnings: tuple[Notice, ...]
    toys: Toys | None = None
    check: Check | None = None
    clb: float | None = None
    clb_error: float | None = None
    p0: float | None = None
    significance: float | None = None
    # A point of a grid equals the limit on the same model, which does without this.
    nominal: NominalTest | None = field(default=None, compare=False)

    @property
    def _used(self) -> Settings:
        return as_computed(self.settings, self.provenance.calculator)

    def _view(self) -> View:
        two_sided = isinstance(self, IntervalResult)
        kind = "Feldman-Cousins interval" if two_sided else "upper limits"
        tables = [Table((), self._observed_rows(two_sided) + evidence_rows(self), "<<<")]
        if self.pcl.expected_unconstrained or self.cls.expected:
            tables.append(Table(("Expected", *BAND_HEADER), self._band_rows(), "<>>>>>"))
        if self.check:
            tables += self.check._tables(self.poi)
        return View(
            f"{percent(self.settings.cl)} CL {kind} on {subject(self.poi, self.provenance)}",
            method(self._used, two_sided=two_sided, toys=self.toys, warnings=self.warnings),
            tables,
            self._sentences(),
            self.warnings,
        )

    def _observed_rows(self, two_sided: bool) -> list[tuple[str, ...]]:
        pcl = self.pcl
        cls = ("CLs limit", number(self.cls.limit, self.cls.limit_error), "")
        if pcl.mu_min is None:
            return [cls]
        power = f"power {self.settings.min_power:.3g}"
        if self.settings.power_ranges:
            power += f", at worst over {', '.join(self.settings.power_ranges)}"
        mu_min = ("mu_min", number(pcl.mu_min, pcl.mu_min_error), power)
        if pcl.limit is None:
            return [mu_min]
        edge = "upper edge" if two_sided else "limit"
        rows: list[tuple[str, ...]] = [
            (
                f"Unconstrained {edge}",
                number(pcl.unconstrained, pcl.unconstrained_error),
                "empty interval" if pcl.empty else "",
            ),
            mu_min,
            (
                "PCL upper edge" if two_sided else "PCL",
                number(pcl.limit, pcl.limit_error),
                "constraint applied" if pcl.constrained else "constraint not applied",
            ),
            cls,
        ]
        if two_sided:
            threshold = self.settings.discovery_threshold
            rule = f"none below {threshold:g} sigma" if threshold else ""
            rows.insert(0, ("Lower edge", number(pcl.lower, pcl.lower_error), rule))
        return rows

    def _band_rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = []
        asimov = " (Asimov)" if self.toys and not self.cls.expected_error else ""
        for name, band, errors in (
            (
                "Unconstrained",
                self.pcl.expected_unconstrained,
                self.pcl.expected_unconstrained_error,
            ),
            (f"CLs{asimov}", self.cls.expected, self.cls.expected_error),
        ):
            rows.append((name, *map(number, band or [None] * len(BAND_HEADER))))
            if errors:
                rows.append(("  toy error", *(f"{error:.2g}" for error in errors)))
        return rows

    def _sentences(self) -> list[str]:
        pcl = self.pcl
        if pcl.mu_min is None:
            return [
                "This shortcut has no stated coverage. Publish a limit from another calculator."
            ]
        sentences = []
        if pcl.limit is None:
            sentences.append(f"The {unused_observations(self.settings)}.")
        elif pcl.constrained:
            sentences.append(
                "The data would exclude signals that the search is not sensitive to, "
                "so the limit is raised to mu_min."
            )
        return sentences + self._on_coverage(pcl.mu_min)

    def _on_coverage(self, mu_min: float) -> list[str]:
        """No figure is given that the check contradicts."""
        level, check, used = percent(self.settings.cl), self.check, self._used
        by_toys, sentences = used.calculator == "toys", []
        if check and by_toys:
            sentences.append(
                f"Toys do not confirm the formulae to {percent(AGREEMENT)}, so all is from toys."
                if check.formulae
                else "The formulae did not agree with the check, so all is from toys."
            )
        elif check and check.formulae and self.settings.calculator == "auto":
            sentences.append(f"Toys confirm the formulae to {percent(AGREEMENT)}.")
        elif check:
            sentences.append(check._verdict())
            if not check.passed or check.conservative:
                return sentences
        if mu_min == math.inf:
            return [*sentences, "No signal is large enough for the test to have the minimum power."]
        # An interval's lower edge can still exclude a mu below mu_min.
        below = f"at least {level}" if isinstance(self, IntervalResult) else "100%"
        # Toys are drawn at a few nuisance points, so they are no guarantee either.
        the = "Nominally, the" if by_toys else "Asymptotically, the"
        if mu_min > 0:
            sentences.append(
                f"{the} PCL's coverage is {below} for {self.poi} below {number(mu_min)} and "
                f"{level} above it; CLs covers more than {level} everywhere."
            )
        else:
            sentences.append(f"{the} PCL's coverage is {level} for every {self.poi}: mu_min is 0.")
        if check and self.settings.calculator == "asymptotic":
            sentences.append("The check does not measure that; `pclimits coverage` does.")
        elif any(notice.code == "low-counts" for notice in self.warnings):
            sentences.append("With so few events these figures are nominal; --check tests them.")
        elif self.settings.mid_p:
            sentences.append("With mid-p these figures are nominal: it can undercover.")
        elif by_toys and check and not check.passed and used.ensemble in (None, "fitted"):
            sentences.append("On such a model, --ensemble worst comes closer to these figures.")
        return sentences


@dataclass(frozen=True, repr=False)
class IntervalResult(LimitResult):
    """A Feldman-Cousins interval, from `pcl.lower` to `pcl.limit`.

    `scan.p_mu` is two-sided. `cls` is the usual one-sided limit, for comparison.
    """

    format: ClassVar[str] = "pclimits.interval"
