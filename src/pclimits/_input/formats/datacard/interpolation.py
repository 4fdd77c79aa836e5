"""Combine's and pyhf's interpolations side by side, to say how far they differ."""

from collections import defaultdict

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes

# The pulls at which the two are compared.
PULLS = np.linspace(-2, 2, 41)
# A share of a yield below which they count as the same.
_EXACT = 1e-4

INNER_PULLS = PULLS[np.abs(PULLS) < 1]


def smooth_sign(x: Floats) -> Floats:
    inside = np.clip(x, -1, 1)
    return inside * (15 - 10 * inside**2 + 3 * inside**4) / 8


def vertical_shift(down: Floats, up: Floats, x: Floats, region: float = 1.0) -> Floats:
    """By `x` and bin, from the shifts at -1 and +1. With a region of 1 this is pyhf's code4p."""
    return (np.outer(x, up - down) + np.outer(x * smooth_sign(x / region), up + down)) / 2


def combine_factor(down: float, up: float, pulls: Floats) -> Floats:
    low, high = np.log(down), np.log(up)
    factor: Floats = np.exp(pulls * (high - low + smooth_sign(2 * pulls) * (high + low)) / 2)
    return factor


def _code4_basis() -> Floats:
    """By pull, the weights of the value, slope and curvature at +1 and at -1."""
    powers = np.arange(1, 7)
    derivatives = (np.ones(6), powers, powers * (powers - 1))
    ends = [d * side ** (powers - n) for side in (1.0, -1.0) for n, d in enumerate(derivatives)]
    basis: Floats = INNER_PULLS[:, None] ** powers @ np.linalg.inv(ends)
    return basis


_CODE4 = _code4_basis()


def pyhf_factor(down: float, up: float) -> Floats:
    """code4 at `INNER_PULLS`. Past one sigma it is the same as Combine's."""
    low, high = np.log(down), np.log(up)
    ends = [up - 1, up * high, up * high**2, down - 1, -down * low, down * low**2]
    factor: Floats = 1 + _CODE4 @ ends
    return factor


class Mismatches:
    """Differences from Combine, each as a share of a process's yield, gathered by their cause."""

    def __init__(self) -> None:
        self._found: defaultdict[str, list[tuple[float, str]]] = defaultdict(list)

    def add(self, cause: str, share: float, place: str) -> None:
        if share > _EXACT:
            self._found[cause].append((share, place))

    def report(self, notes: Notes) -> None:
        """The largest come first."""
        for cause, found in self._found.items():
            for share, place in sorted(found, reverse=True):
                notes.approximated(cause, f"{place}, by up to {100 * share:.2g}% of its yield")
