"""The result of `hypotest`."""

from dataclasses import dataclass
from typing import ClassVar

from pclimits._errors import Notice
from pclimits._results.base import Provenance, Result
from pclimits._results.check import Check
from pclimits._results.limit import Curve, Toys
from pclimits._results.phrases import BAND_HEADER, method, subject
from pclimits._results.view import MISSING, Table, View, number, percent
from pclimits._settings import Settings, as_computed


@dataclass(frozen=True)
class Verdicts:
    """Whether each method excludes mu; None where it has no answer, as when blind.

    Attributes:
        unconstrained: Whether p_mu is below 1 - CL.
        pcl: Whether p_mu is below 1 - CL, and the power is at least the minimum power.
        cls: Whether CLs is below 1 - CL.
    """

    unconstrained: bool | None
    pcl: bool | None
    cls: bool | None


@dataclass(frozen=True, repr=False)
class HypotestResult(Result):
    """The test of one value of mu. Toy-based numbers have a `<name>_error`.

    Attributes:
        poi: The name of the parameter of interest, mu.
        mu: The value that was tested.
        mu_hat: The best-fit value.
        p_mu: The plain p-value, CL_s+b.
        clb: CL_b, the same probability as `p_mu` but without signal.
        cls: CLs, which is `p_mu` divided by `clb`.
        power: The probability that p_mu < 1 - CL if there is no signal.
        excluded: The verdict of each method.
        expected_p_mu: p_mu without signal, from -2 to +2 sigma.
        expected_cls: The same for CLs.
        settings: The options that the result was computed with.
        provenance: Which model and which software gave the result.
        warnings: Each has a `code` and a `message`.
        toys: The toys behind the result, or None if none were used.
        check: The limits and p_mu from toys beside the formulae's, or None if not compared.
    """

    format: ClassVar[str] = "pclimits.hypotest"

    poi: str
    mu: float
    mu_hat: float | None
    p_mu: float | None
    clb: float | None
    cls: float | None
    power: float | None
    excluded: Verdicts
    expected_p_mu: Curve | None
    expected_cls: Curve | None
    settings: Settings
    provenance: Provenance
    warnings: tuple[Notice, ...]
    p_mu_error: float | None = None
    clb_error: float | None = None
    cls_error: float | None = None
    power_error: float | None = None
    expected_p_mu_error: Curve | None = None
    expected_cls_error: Curve | None = None
    toys: Toys | None = None
    check: Check | None = None

    def _view(self) -> View:
        words = {True: "excluded", False: "not excluded", None: MISSING}
        excluded = self.excluded
        rows: list[tuple[str, ...]] = [
            (
                "Unconstrained",
                "p_mu",
                number(self.p_mu, self.p_mu_error),
                words[excluded.unconstrained],
            ),
            ("PCL", "power", number(self.power, self.power_error), words[excluded.pcl]),
            ("CLs", "CLs", number(self.cls, self.cls_error), words[excluded.cls]),
        ]
        if self.clb is not None:
            rows.append(("Background", "CLb", number(self.clb, self.clb_error), ""))
        if self.mu_hat is not None:
            rows.append(("Best fit", "mu", number(self.mu_hat), ""))
        tables = [Table((), rows, "<<<<")]
        if self.expected_p_mu and self.expected_cls:
            bands = [
                ("p_mu", *map(number, self.expected_p_mu)),
                ("CLs", *map(number, self.expected_cls)),
            ]
            tables.append(Table(("Expected", *BAND_HEADER), bands, "<>>>>>"))
        if self.check:
            tables += self.check._tables(self.poi, p_values=self.mu in self.check.mu)
        tested = subject(f"{self.poi} = {self.mu:g}", self.provenance)
        title = f"Test of {tested} at {percent(self.settings.cl)} CL"
        rule = (
            f"PCL excludes where p_mu < {1 - self.settings.cl:.3g} "
            f"and the power is at least {self.settings.min_power:.3g}."
        )
        used = as_computed(self.settings, self.provenance.calculator)
        how = method(used, toys=self.toys, warnings=self.warnings)
        return View(title, how, tables, [rule, *self._on_check()], self.warnings)

    def _on_check(self) -> list[str]:
        sentences = []
        if self.provenance.calculator == "toys":
            sentences.append("Toys do not confirm the formulae, so the numbers are from toys.")
        elif self.check and self.provenance.calculator:
            sentences.append("Toys confirm the formulae for this test.")
        elif self.check:
            sentences.append(self.check._verdict())
        if self.provenance.calculator and self.mu_hat is not None and self.mu <= self.mu_hat:
            sentences.append(
                "Below the best fit the statistic is 0, and p_mu, CLb and CLs are the formulae's "
                "by convention."
            )
        return sentences
