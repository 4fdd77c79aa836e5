"""All that inference may ask of a likelihood.

Every call takes a batch, with one data set a row, and no row's answer depends on another row.
That makes toys fast, and the same however they are divided among workers.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


class Search(IntEnum):
    """How hard a fit looks for the global minimum."""

    LOCAL = 0  # the minimum that the start leads to
    SCREENED = 1  # and the other side of each systematic that can hold a second minimum
    THOROUGH = 2  # and of each that might, scattered starts, and no free background


@dataclass(frozen=True)
class Fits:
    """`deviance` is 2 NLL above the saturated model, and NaN where the fit failed.

    `slope` is the derivative of the profiled deviance in mu.
    """

    pars: Floats
    deviance: Floats
    slope: Floats

    def overwrite(self, rows: Indices, source: "Fits", chosen: Flags | slice) -> None:
        for field in ("pars", "deviance", "slope"):
            getattr(self, field)[rows] = getattr(source, field)[chosen]


class Profiler(Protocol):
    """Rows of `data` hold the main and the auxiliary data, in pyhf's order."""

    @property
    def poi(self) -> int:
        """The index of mu among the parameters."""

    @property
    def start(self) -> Floats:
        """Default starting values, with mu at the rough size of its statistical error."""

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

    def draw(self, pars: Floats, seed: int, stream: int, toys: range) -> Floats:
        """The numbered toys of a stream. A toy uses the same random numbers at any `pars`."""
