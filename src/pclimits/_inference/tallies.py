"""Quantiles and fractions of toys, with their Monte Carlo errors."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pclimits._errors import Notice
from pclimits._likelihood.protocol import Floats, Indices
from pclimits._results.base import BAND_SIGMAS

BAND_LEVELS: Floats = special.ndtr(np.array(BAND_SIGMAS, dtype=float))

_ENOUGH_IN_TAIL = 10


def exact_alpha(cl: float) -> float:
    """1 - 0.95 is a little above 0.05, which would reject a p-value of exactly 500 / 10,000."""
    return round(1 - cl, 15)


def quantile_indices(values: Floats, weights: Floats, levels: Floats) -> Indices:
    """The inverted distribution function, not interpolated: limits from counts are discrete."""
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order])
    wanted = np.maximum(levels * cumulative[-1] * (1 - 1e-12), 0.5)
    return np.asarray(order[np.searchsorted(cumulative, wanted)])


def limit_quantiles(limits: Floats, weights: Floats, levels: Floats) -> Floats:
    """The smallest mu that each fraction of the limits does not exceed."""
    return np.where(levels > 0, limits[quantile_indices(limits, weights, levels)], 0.0)


def quantile_error(limits: Floats, level: float) -> float:
    """The exact bootstrap error of a quantile (Maritz and Jarrett, JASA 73 (1978) 194)."""
    if level <= 0:
        return 0.0
    count = limits.size
    rank = max(int(np.ceil(level * count * (1 - 1e-12))), 1)
    chances = np.diff(special.betainc(rank, count - rank + 1, np.arange(count + 1) / count))
    likely = chances > 1e-6
    return spread(np.sort(limits)[likely], chances[likely])


def spread(values: Floats, weights: Floats | None = None) -> float:
    """The standard deviation, which is infinite if any value is."""
    if not np.isfinite(values).all():
        return np.inf
    shifted = values - values[0]  # so that equal values give exactly zero
    mean = np.average(shifted, weights=weights)
    return float(np.sqrt(np.average((shifted - mean) ** 2, weights=weights)))


def binomial_error(fraction: ArrayLike, count: int) -> Floats:
    """Half the 68% Wilson interval, which does not vanish at 0 or 1."""
    p = np.asarray(fraction, dtype=float)
    return np.asarray(np.sqrt(p * (1 - p) * count + 0.25) / (count + 1))


def fraction_below(limits: Floats, weights: Floats, mu: Floats) -> Floats:
    """The power: the fraction of limits below each mu. An empty interval is below every mu."""
    order = np.argsort(limits)
    cumulative = np.concatenate([[0.0], np.cumsum(weights[order])])
    below = np.searchsorted(limits[order], np.maximum(mu, np.finfo(float).tiny))
    return np.asarray(cumulative[below] / cumulative[-1])


def tail_notices(toys: int, tails: dict[str, float]) -> list[Notice]:
    """Warn of numbers that rest on a tail, of the given probability, with few toys in it."""
    thin = {name: tail for name, tail in tails.items() if toys * tail < _ENOUGH_IN_TAIL}
    if not thin:
        return []
    least = min(thin.values())
    needed = f"at least {_ENOUGH_IN_TAIL / least:,.0f}" if least > 0 else "many more"
    message = (
        f"Of {toys:,} toys, fewer than {_ENOUGH_IN_TAIL} lie in the tail that decides "
        f"{', '.join(thin)}, so its value and error can both be far off. Use {needed} toys."
    )
    return [Notice("too-few-toys", message)]
