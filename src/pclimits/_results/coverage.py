"""The result of `coverage`."""

from dataclasses import dataclass, replace
from typing import ClassVar

from pclimits._errors import Notice
from pclimits._results.base import Provenance, Result
from pclimits._results.limit import Toys
from pclimits._results.phrases import method, subject
from pclimits._results.view import Table, View, number, percent
from pclimits._settings import Settings


@dataclass(frozen=True)
class MethodCoverage:
    """How one method behaves. Each rate has a binomial error.

    Attributes:
        coverage: For each true mu, how often the limit is not below it.
        background_exclusion: For each mu, how often it is excluded when there is no signal.
        spurious_exclusion: How often, without signal, the limit falls below that experiment's
            own mu_min, and so excludes signals that it is not sensitive to.
    """

    coverage: tuple[float, ...]
    coverage_error: tuple[float, ...]
    background_exclusion: tuple[float, ...]
    background_exclusion_error: tuple[float, ...]
    spurious_exclusion: float
    spurious_exclusion_error: float


@dataclass(frozen=True, repr=False)
class CoverageResult(Result):
    """The measured coverage of the three methods.

    Attributes:
        poi: The name of the parameter of interest, mu.
        mu: The true values that toys were drawn at.
        mu_min: mu_min for the observed data. Each toy has its own.
        unconstrained: The coverage and the exclusion rates of the unconstrained limit.
        pcl: The same for the power-constrained limit.
        cls: The same for the CLs limit.
        toys: How many were drawn, and how many failed.
        settings: The options that the result was computed with.
        provenance: Which model and which software gave the result.
        warnings: Each has a `code` and a `message`.
        inner_toys: The size of each toy's own ensembles, if its limit needs any.
    """

    format: ClassVar[str] = "pclimits.coverage"

    poi: str
    mu: tuple[float, ...]
    mu_min: float
    unconstrained: MethodCoverage
    pcl: MethodCoverage
    cls: MethodCoverage
    toys: Toys
    settings: Settings
    provenance: Provenance
    warnings: tuple[Notice, ...]
    inner_toys: int | None = None
    mu_min_error: float | None = None

    def _view(self) -> View:
        def rate(value: float, error: float) -> str:
            return f"{100 * value:.2f} +- {100 * error:.2f}"

        methods = (self.unconstrained, self.pcl, self.cls)
        rows = [
            (number(mu), *(rate(m.coverage[i], m.coverage_error[i]) for m in methods))
            for i, mu in enumerate(self.mu)
        ]
        spurious = [rate(m.spurious_exclusion, m.spurious_exclusion_error) for m in methods]
        rows.append(("Spurious exclusion", *spurious))
        inner = replace(self.settings, toys=self.inner_toys or self.settings.toys, precision=None)
        return View(
            f"Coverage in % of {percent(self.settings.cl)} CL limits "
            f"on {subject(self.poi, self.provenance)}",
            method(inner),
            [Table((f"True {self.poi}", "Unconstrained", "PCL", "CLs"), rows, "<>>>")],
            [
                f"Each true mu has {self.settings.toys:,} toys (seed {self.settings.seed}).",
                f"For the data, mu_min is {number(self.mu_min, self.mu_min_error)}; each toy has "
                "its own. Spurious exclusion is a limit below that, when there is no signal.",
            ],
            self.warnings,
        )
