"""What toys say of the asymptotic formulae behind a result."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pclimits._results.view import Table, number

TOLERANCE = 0.1  # the check fails where the formulae's limit is this much too strong
AGREEMENT = 0.03  # "auto" keeps the formulae where toys show them to be this close
FACTOR = 1.5  # the check of a single test also fails where p_mu is this many times too small

_CONFIDENT = 2.0  # errors that are added to a difference, for the most that it can be


@dataclass(frozen=True)
class FormulaLimits:
    """What the formulae give for the limits of a `Check`.

    As there, they are `pcl`, `mu_min`, `cls`, `expected_unconstrained` and `expected_cls`.
    """

    pcl: float | None
    mu_min: float | None
    cls: float | None
    expected_unconstrained: float | None
    expected_cls: float | None


class _Row(NamedTuple):
    """One limit by the formulae and by toys. It is infinite if it is unbounded."""

    name: str
    formula: float
    toys: float
    error: float

    def excess(self, errors: float = 0.0) -> float:
        """By what fraction the formulae's limit is too strong, with the toys' moved so far."""
        toys = self.toys + errors * self.error
        return 0.0 if toys == self.formula or toys <= 0 else 1 - self.formula / toys


@dataclass(frozen=True)
class Check:
    """The limits that toys give, beside those of the asymptotic formulae.

    Each limit has its Monte Carlo error in `<name>_error`, and is None if it is unbounded. When
    blind, the two expected limits stand in for `pcl` and `cls`.

    Attributes:
        toys: How many toys were drawn.
        passed: False if the formulae's PCL or CLs limit is over 10% below the toys', by more than
            its error; when blind, if mu_min or an expected limit is. For a hypotest, also False if
            the toys' p-value is over 1.5 times the formula's.
        mu: The formulae's limits, rising; for a hypotest, the tested value.
        p_mu: The formula's p-value at each.
        toy_p_mu: The toys' p-value at each.
        toy_p_mu_error: Its Monte Carlo error.
        pcl: The PCL from toys.
        mu_min: mu_min from toys.
        cls: The CLs limit from toys.
        expected_unconstrained: When blind, the median unconstrained limit from toys.
        expected_cls: When blind, the median CLs limit from toys.
        formulae: The same limits from the formulae. None in a result from before they were kept.
    """

    toys: int
    passed: bool
    mu: tuple[float, ...]
    p_mu: tuple[float, ...]
    toy_p_mu: tuple[float, ...]
    toy_p_mu_error: tuple[float, ...]
    pcl: float | None = None
    pcl_error: float | None = None
    mu_min: float | None = None
    mu_min_error: float | None = None
    cls: float | None = None
    cls_error: float | None = None
    expected_unconstrained: float | None = None
    expected_unconstrained_error: float | None = None
    expected_cls: float | None = None
    expected_cls_error: float | None = None
    formulae: FormulaLimits | None = None

    @property
    def ratios(self) -> tuple[float, ...]:
        """The toys' p-values over the formula's."""
        pairs = zip(self.toy_p_mu, self.p_mu, strict=True)
        return tuple(toys / max(formula, 1e-300) for toys, formula in pairs)

    @property
    def conservative(self) -> bool:
        """Whether a limit of the formulae is over 10% above the toys', by more than its error."""
        if self.formulae is None:
            rows = zip(self.p_mu, self.toy_p_mu, self.toy_p_mu_error, strict=True)
            return any(FACTOR * (toys + error) < formula for formula, toys, error in rows)
        return any(row.excess(+1) < -TOLERANCE for row in self._decisive())

    def _rows(self) -> list[_Row]:
        """Those that either side has a value for."""
        names = {
            "pcl": "PCL",
            "mu_min": "mu_min",
            "cls": "CLs limit",
            "expected_unconstrained": "Median limit",
            "expected_cls": "Median CLs limit",
        }
        rows = []
        for field, name in names.items() if self.formulae else ():
            values = getattr(self.formulae, field), getattr(self, field)
            if values != (None, None):
                formula, toys = (math.inf if value is None else value for value in values)
                rows.append(_Row(name, formula, toys, getattr(self, f"{field}_error") or 0.0))
        return rows

    def _decisive(self) -> list[_Row]:
        """mu_min counts only when blind; otherwise it is the PCL that it could make wrong."""
        rows = self._rows()
        blind = any(row.name.startswith("Median") for row in rows)
        return [row for row in rows if blind or row.name != "mu_min"]

    def _too_strong(self) -> list[_Row]:
        return [row for row in self._decisive() if row.excess(-1) > TOLERANCE]

    def _limit_ratios(self) -> list[float]:
        """The toys' limits over the formulae's."""
        return [row.toys / row.formula for row in self._decisive() if 0 < row.formula < math.inf]

    def _failure(self) -> str:
        """What is wrong, to follow "By toys, "."""
        found = [
            f"{_called(row)} is {'unbounded' if row.toys == math.inf else _too_low(row)}"
            for row in self._too_strong()
        ]
        return " and ".join(found) or f"p_mu is up to {max(self.ratios):.2g} times the formula's"

    def _verdict(self) -> str:
        """For a result whose numbers are the formulae's."""
        if not self.passed:
            return f"The check failed: by toys, {self._failure()}. Use --calculator auto."
        if self.formulae is None:
            return f"The check passed: no p-value from toys is over {FACTOR} times the formula's."
        most = max((row.excess(_CONFIDENT) for row in self._decisive()), default=0.0)
        limits = " and ".join(_called(row) for row in self._decisive())
        found = f"at most {math.ceil(100 * most)}% too strong" if most > 0 else "not too strong"
        sentences = [f"The check passed: by toys, {limits} are {found}."]
        if most > 2 * TOLERANCE:
            sentences.append("That is a weak test; --calculator auto draws more toys.")
        if self.conservative:
            sentences.append("They are conservative, and --calculator auto gives stronger ones.")
        return " ".join(sentences)

    def _tables(self, poi: str, *, p_values: bool = False) -> list[Table]:
        tables, toys = [], f"{self.toys:,} toys"
        if rows := self._rows():
            limits: list[tuple[str, ...]] = [
                (row.name, number(row.formula), number(row.toys, row.error)) for row in rows
            ]
            tables.append(Table(("Check", "formulae", toys), limits, "<>>"))
        if p_values or not rows:
            tails: list[tuple[str, ...]] = [
                (number(mu), f"{formula:.2g}", f"{toys:#.2g} +- {error:.1g}", f"{ratio:.2g}")
                for mu, formula, toys, error, ratio in zip(
                    self.mu, self.p_mu, self.toy_p_mu, self.toy_p_mu_error, self.ratios, strict=True
                )
            ]
            header = (f"Check at {poi}", "p, formula", f"p, {'toys' if rows else toys}", "ratio")
            tables.append(Table(header, tails, "<>>>"))
        return tables


def _called(row: _Row) -> str:
    return row.name if row.name == "mu_min" else f"the {row.name.replace('Median', 'median')}"


def _too_low(row: _Row) -> str:
    return f"{100 * row.excess():.0f}% too strong"
