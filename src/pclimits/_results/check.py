"""What toys say of the asymptotic p-values behind a result."""

from dataclasses import dataclass

from pclimits._results.view import Table, number

FACTOR = 1.5


@dataclass(frozen=True)
class Check:
    """The p-value at each observed limit, from the formulae and from toys.

    Attributes:
        toys: How many toys were drawn.
        passed: False if a toy p-value is over 1.5 times the formula's, by more than its error.
        mu: The values that were checked, rising.
        p_mu: The formula's p-value at each.
        toy_p_mu: The toys' p-value at each.
        toy_p_mu_error: Its Monte Carlo error.
    """

    toys: int
    passed: bool
    mu: tuple[float, ...]
    p_mu: tuple[float, ...]
    toy_p_mu: tuple[float, ...]
    toy_p_mu_error: tuple[float, ...]

    @property
    def ratios(self) -> tuple[float, ...]:
        """The toys' p-values over the formula's."""
        pairs = zip(self.toy_p_mu, self.p_mu, strict=True)
        return tuple(toys / max(formula, 1e-300) for toys, formula in pairs)

    @property
    def conservative(self) -> bool:
        """Whether a formula's p-value is over 1.5 times the toys', by more than their error."""
        rows = zip(self.p_mu, self.toy_p_mu, self.toy_p_mu_error, strict=True)
        return any(FACTOR * (toys + error) < formula for formula, toys, error in rows)

    def _table(self, poi: str) -> Table:
        rows: list[tuple[str, ...]] = [
            (number(mu), f"{formula:.2g}", f"{toys:#.2g} +- {error:.1g}", f"{ratio:.2g}")
            for mu, formula, toys, error, ratio in zip(
                self.mu, self.p_mu, self.toy_p_mu, self.toy_p_mu_error, self.ratios, strict=True
            )
        ]
        header = (f"Check at {poi}", "p, formula", f"p, {self.toys:,} toys", "ratio")
        return Table(header, rows, "<>>>")
