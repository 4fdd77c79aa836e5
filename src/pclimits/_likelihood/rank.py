"""Which free factors some bins can determine, from the rank of their rates' slopes."""

from typing import NamedTuple

import numpy as np

from pclimits._likelihood.differentiable import Differentiable
from pclimits._likelihood.protocol import Flags, Floats, Indices
from pclimits._likelihood.sampling import uniforms

NO_EVENT = 1e-6  # ATLAS publishes an empty bin as 1e-8 events

_STEP = 1e-4  # in widths
_ROUNDING = 1e-10  # a relative change of a rate over that step
_DEPENDENT = 1e-6  # what is left of a unit column of slopes that the others can make
_INVOLVED = 1e-4  # the least share that a parameter has in such a combination
_MOST_SLOPES = 4_000_000  # beyond this many, factors are taken to be independent


class Rank(NamedTuple):
    """With the `redundant` parameters held, the bins determine all other free factors.

    The `undetermined` ones can move together without changing those bins. If that changes other
    bins, they are `influential`.
    """

    rank: int
    redundant: Flags
    undetermined: Flags
    influential: Flags


def ordinary_points(engine: Differentiable) -> Floats:
    """Two points at which no factor is zero, with the systematics on either side."""
    parameters = engine.parameters
    steps = engine.width * (0.05 + 0.1 * uniforms(0, 0, range(1), engine.start.size)[0])
    points = engine.start + np.array([steps, np.where(parameters.datum < 0, steps, -steps)])
    return np.asarray(np.clip(points, parameters.lower, parameters.upper))


def live_bins(engine: Differentiable, data: Floats) -> Flags:
    """The bins that hold an event, or could."""
    bins = engine.parameters.bins
    rates = engine.predict(ordinary_points(engine))[:, :bins]
    return np.asarray((rates > NO_EVENT).any(axis=0) | (data[:bins] > NO_EVENT))


def rank_of(engine: Differentiable, bins: Flags, pars: Floats | None = None) -> Rank:
    """The rank of the floating parameters without a constraint, by default at an ordinary point."""
    parameters = engine.parameters
    free = np.flatnonzero(~parameters.fixed & (parameters.datum < 0))
    redundant, undetermined, influential = np.zeros((3, engine.start.size), dtype=bool)
    if not 0 < free.size * max(parameters.bins, engine.start.size) < _MOST_SLOPES:
        return Rank(free.size, redundant, undetermined, influential)
    slopes = _relative_slopes(engine, ordinary_points(engine)[0] if pars is None else pars, free)
    lengths = np.linalg.norm(slopes[bins], axis=0)
    slopes /= np.where(lengths > 0, lengths, 1.0)
    seen, alone = slopes[bins], np.flatnonzero(lengths > 0)
    if alone.size <= len(seen) and alone.size == free.size and _is_independent(seen):
        return Rank(free.size, redundant, undetermined, influential)

    from scipy.linalg import qr

    # A row of zeros keeps the factorisation defined where no bin is seen.
    triangle, order = qr(np.vstack([seen, 0 * lengths]), mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT))
    kept, spare = order[:rank], order[rank:]
    idle = np.zeros((free.size, spare.size))  # directions that leave the seen bins as they are
    idle[spare, np.arange(spare.size)] = 1.0
    idle[kept] = -np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
    involved, others = np.abs(idle) > _INVOLVED, slopes[~bins]
    acts = (np.abs(others @ idle) > _INVOLVED * (np.abs(others) @ np.abs(idle))).any(axis=0)
    redundant[free[spare]] = True
    undetermined[free], influential[free] = involved.any(axis=1), involved[:, acts].any(axis=1)
    return Rank(rank, redundant, undetermined, influential)


def _is_independent(columns: Floats) -> bool:
    return bool(np.linalg.svd(columns, compute_uv=False)[-1] > _DEPENDENT)


def _relative_slopes(engine: Differentiable, pars: Floats, free: Indices) -> Floats:
    """By bin and free parameter, the change of the rate for one width, over a typical rate."""
    parameters = engine.parameters
    shifts = np.zeros((free.size, pars.size))
    shifts[np.arange(free.size), free] = _STEP * engine.width[free]
    ends = np.clip(np.vstack([pars + shifts, pars - shifts]), parameters.lower, parameters.upper)
    above, below = np.split(engine.predict(ends)[:, : parameters.bins], 2)
    size = np.abs(above) + np.abs(below)
    changes = np.where(np.abs(above - below) > _ROUNDING * size, above - below, 0.0)
    return np.asarray((changes / np.maximum(size.max(axis=0), NO_EVENT)).T)
