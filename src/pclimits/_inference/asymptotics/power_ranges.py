"""The alternative in section 8 of arXiv:1105.3166: the lowest power over stated ranges."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from pclimits._errors import ComputationError
from pclimits._inference.asymptotics.inversion import asimov_mu_min
from pclimits._likelihood.protocol import Floats, Profiler, Search

_MOST_CORNERS = 256
_LINE_POINTS = 9
_LEAST_TARGET = 0.1  # if mu_min is 0 everywhere, rank by a limit that is not
_WORTHWHILE = 1e-5  # a smaller relative gain in mu_min is the noise of its search


def least_sensitive_truth(
    profiler: Profiler,
    null: Floats,
    ranges: Mapping[int, tuple[float, float]],
    target: float,
    sigma: float,
) -> Floats:
    """The background parameters within `ranges` that have the largest Asimov mu_min."""

    def mu_min(truths: Floats) -> Floats:
        found = asimov_mu_min(profiler, truths, max(target, _LEAST_TARGET), sigma, Search.THOROUGH)
        if np.isnan(found).any():
            raise ComputationError(
                "A fit for the power within the stated ranges failed, from every start. Narrow "
                "the ranges, so that no yield turns negative within them."
            )
        return found

    return _maximise(null, ranges, mu_min)


def _maximise(
    centre: Floats,
    ranges: Mapping[int, tuple[float, float]],
    insensitivity: Callable[[Floats], Floats],
) -> Floats:
    """The parameters within `ranges`, the others at `centre`, that maximise `insensitivity`.

    The corners of the box come first, then ever finer searches along each axis, since a
    systematic that is not monotonic can put the worst case inside its range.
    """
    axes = list(ranges)
    low, high = np.array(list(ranges.values())).T
    best = centre.copy()
    best[axes] = np.clip(centre[axes], low, high)
    most = -np.inf

    def consider(values: Floats) -> bool:
        nonlocal best, most
        trials = np.tile(best, (len(values), 1))
        trials[:, axes] = values
        scores = insensitivity(trials)
        winner = int(np.argmax(scores))
        improved = bool(scores[winner] > most * (1 + _WORTHWHILE))
        if improved:
            best, most = trials[winner], scores[winner]
        return improved

    consider(best[axes][None])
    if 2 ** len(axes) <= _MOST_CORNERS:
        consider(np.array(list(itertools.product(*ranges.values()))))
    reach = high - low
    for _ in range(3):
        for _ in range(5):
            moved = False
            for position, axis in enumerate(axes):
                line = np.tile(best[axes], (_LINE_POINTS, 1))
                line[:, position] = np.linspace(
                    max(best[axis] - reach[position], low[position]),
                    min(best[axis] + reach[position], high[position]),
                    _LINE_POINTS,
                )
                moved |= consider(line)
            if not moved or len(axes) == 1:
                break
        reach = reach / (_LINE_POINTS - 1)
    return best
