"""All that inference may ask of a likelihood.

Every call takes a batch, with one data set a row, and no row's answer depends on another row.
That makes toys fast, and the same however they are divided among workers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

# The deviance at a mu for which no nuisance parameters keep every rate from being negative.
IMPOSSIBLE = 1e12
AT_BOUND = 1e-5  # of a parameter's width: a fit ends this near a bound only if that stops it


class Search(IntEnum):
    """How hard a fit looks for the global minimum."""

    LOCAL = 0  # the minimum that the start leads to
    SCREENED = 1  # and each move of the systematics that can lead to a lower one
    THOROUGH = 2  # and each that might, scattered starts, and each free background removed


@dataclass(frozen=True)
class Fits:
    """The outcome of a batch of fits.

    `deviance` is 2 NLL above the saturated model, and NaN where the fit failed.

    `slope` is the derivative of the profiled deviance in mu. `work` is what each fit cost, counted
    from its operations and so the same in every run; one unit takes a core about a second.
    """

    pars: Floats
    deviance: Floats
    slope: Floats
    work: Floats = field(default_factory=lambda: np.zeros(1), kw_only=True)

    def overwrite(self, rows: Indices, source: "Fits", chosen: Flags | slice) -> None:
        for name in ("pars", "deviance", "slope"):
            getattr(self, name)[rows] = getattr(source, name)[chosen]


@dataclass(frozen=True)
class Simplification:
    linear: bool = False  # each variation becomes half the difference of up and down
    held: Mapping[int, float] = field(default_factory=dict)  # parameters, and their values
    scale: float = 1.0  # of all yields


class Profiler(Protocol):
    """Rows of `data` hold the main and the auxiliary data, in pyhf's order."""

    @property
    def poi(self) -> int:
        """The index of mu among the parameters."""

    @property
    def start(self) -> Floats:
        """Default starting values, with mu at the rough size of its statistical error."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""

    @property
    def width(self) -> Floats:
        """The size of a large change in each parameter."""

    @property
    def interpolated(self) -> Flags:
        """Which parameters float between a down and an up variation."""

    @property
    def data_sigma(self) -> Floats:
        """The Gaussian width of each datum, and zero for counts."""

    @property
    def noise(self) -> float:
        """How far above its minimum a converged deviance may lie."""

    @property
    def discrete(self) -> bool:
        """Whether all data are counts, so that toys repeat."""

    def fit(self, data: Floats, start: Floats, search: Search, *, negative: bool = False) -> Fits:
        """Fit all parameters, with mu >= 0 unless `negative`."""

    def conditional_fit(self, data: Floats, mu: Floats, start: Floats, search: Search) -> Fits:
        """Fit the nuisance parameters at the given mu."""

    def expected_data(self, pars: Floats) -> Floats:
        """The Asimov data of each row of parameters."""

    def sample_yields(self, pars: Floats) -> Floats:
        """For each row of parameters, the yields by sample and bin."""

    def at_bound(self, pars: Floats) -> list[int]:
        """The free normalisations that stand at a bound in some row."""

    def rough(self) -> "Profiler":
        """The same likelihood, with fits that end sooner and so have more `noise`."""

    def simplified(self, change: Simplification) -> "Profiler | None":
        """A profiler of a simpler model, if this engine can make one."""

    def draw(self, pars: Floats, seed: int, stream: int, toys: range) -> Floats:
        """The numbered toys of a stream. A toy uses the same random numbers at any `pars`."""


def apart(profiler: Profiler, first: Floats, second: Floats, widths: float = 0.15) -> Flags:
    """Whether rows of nuisance parameters differ enough to lie in different minima."""
    distance = np.abs(first - second) / profiler.width
    distance[:, profiler.poi] = 0.0
    return np.asarray(distance.max(axis=1) > widths)


class NotReproducibleError(Exception):
    """The compiled engine cannot compute this model's likelihood. The message says why."""
