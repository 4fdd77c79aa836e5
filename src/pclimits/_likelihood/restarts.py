"""Fits from other starts, for minima that no single move leads to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Fits, Flags, Floats, Indices
from pclimits._likelihood.sampling import sample

SAME_DEVIANCE = 3e-3  # as far as a trial fit can tell
_SCATTER = np.array([1.0, 0.5, 1.5])  # in widths, taken in turn
_POOLS = 3  # how many times more starts there are than one fit uses
_STRIDE = 7
_MOST_HALVINGS = 4


@dataclass(frozen=True)
class Attempts(Fits):
    """Fits whose deviance is kept even if they are not `settled` in a minimum."""

    settled: Flags

    def improve(self, rows: Indices, others: "Attempts", noise: float) -> None:
        """Take over each of `others` that is lower than its row, or that confirms it."""
        np.add.at(self.work, rows, others.work)
        for index in np.argsort(others.deviance, kind="stable"):
            row, confirms = rows[index], others.settled[index] and not self.settled[rows[index]]
            if others.deviance[index] < self.deviance[row] + (noise if confirms else -noise):
                self.overwrite(rows[[index]], others, slice(index, index + 1))
                self.settled[row] = others.settled[index]


class Scatter:
    """Fixed starts, with the systematics on either side of zero. The first is the default."""

    def __init__(
        self, parameters: Parameters, start: Floats, count: int, tame: Callable[[Floats], Flags]
    ) -> None:
        """`tame` says which rows of parameters give rates of a sensible size."""
        free = ~parameters.fixed & (parameters.datum < 0)
        free[parameters.poi] = False
        movable = (parameters.interpolated | parameters.argument) & ~parameters.fixed
        movable[parameters.poi] = False
        pairs = range(_POOLS * count // 2 if (movable | free).any() else 0)
        noise = sample(np.zeros(start.size), np.ones(start.size), 0, 0, pairs)
        noise *= np.resize(_SCATTER, len(pairs))[:, None]
        noise = np.hstack([noise, -noise]).reshape(-1, start.size)

        def starts(rows: Indices) -> Floats:
            offsets = np.where(free, np.expm1(noise[rows]), noise[rows] * movable)
            return np.clip(start + parameters.width * offsets, parameters.lower, parameters.upper)

        wild = np.arange(len(noise))
        for _ in range(_MOST_HALVINGS):
            wild = wild[~tame(starts(wild))] if wild.size else wild
            noise[wild] /= 2
        self._default, self._pool = start, starts(np.arange(len(noise)))

    def starts(self, mu: Floats, first: int, last: int) -> Floats:
        """For each mu, its starts with those numbers.

        Each mu has its own, since a minimum that is found at one is tried at the others.
        """
        if not len(self._pool):
            return np.tile(self._default, (mu.size, int(first == 0), 1))
        offset = 2 * (mu.view(np.uint64) >> np.uint64(44)).astype(np.intp) * _STRIDE
        starts: Floats = self._pool[
            (offset[:, None] + np.arange(first, last) - 1) % len(self._pool)
        ]
        if first == 0:
            starts[:, 0] = self._default
        return starts


def lowest_distinct(rows: Indices, deviance: Floats, most: int) -> Indices:
    """Indices of up to `most` different deviances for each row, the lowest first."""
    taken: dict[int, list[int]] = {}
    for index in np.argsort(deviance, kind="stable").tolist():
        own = taken.setdefault(rows[index], [])
        if len(own) < most and not (own and deviance[index] - deviance[own[-1]] < SAME_DEVIANCE):
            own.append(index)
    return np.array([index for own in taken.values() for index in own], dtype=np.intp)
