"""What a fit's errors, rank and impacts need beyond a `Profiler`. Both engines have it."""

from typing import Protocol, Self

from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Floats, Profiler


class Differentiable(Profiler, Protocol):
    @property
    def parameters(self) -> Parameters: ...

    def predict(self, pars: Floats) -> Floats:
        """`expected_data`, in which a rate may be negative."""

    def bounded(self, lower: Floats, upper: Floats) -> Self:
        """The same likelihood within other bounds. Equal ones hold a parameter."""

    def with_mu_at(self, mu: float) -> Self:
        """The same likelihood, with mu held."""
