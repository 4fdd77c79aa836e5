"""Quantiles and fractions of toys, with their Monte Carlo errors."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pclimits._errors import Notice
from pclimits._likelihood.protocol import Floats
from pclimits._results.base import BAND_SIGMAS

BAND_LEVELS: Floats = special.ndtr(np.array(BAND_SIGMAS, dtype=float))

ENOUGH_IN_TAIL = 10  # toys
ROUNDING = 1 - 1e-12  # keeps a level that is an exact fraction of the toys from taking one more
_NEGLIGIBLE = 1e-6  # the chance of an order statistic that adds nothing to the error


def exact_alpha(cl: float) -> float:
    """1 - 0.95 is a little above 0.05, which would reject a p-value of exactly 500 / 10,000."""
    return round(1 - cl, 15)


def limit_quantiles(limits: Floats, levels: Floats) -> Floats:
    """The smallest mu that each fraction of the limits does not exceed.

    This is the inverted distribution function, not interpolated: limits from counts are discrete.
    """
    ranks = np.maximum(np.ceil(levels * limits.size * ROUNDING).astype(np.intp), 1)
    return np.where(levels > 0, np.sort(limits)[ranks - 1], 0.0)


def quantile_error(limits: Floats, level: float) -> float:
    """The exact bootstrap error of a quantile (Maritz and Jarrett, JASA 73 (1978) 194)."""
    if level <= 0:
        return 0.0
    count = limits.size
    rank = max(int(np.ceil(level * count * ROUNDING)), 1)
    chances = np.diff(special.betainc(rank, count - rank + 1, np.arange(count + 1) / count))
    likely = chances > _NEGLIGIBLE
    values, chances = np.sort(limits)[likely], chances[likely]
    if not np.isfinite(values).all():
        return np.inf
    shifted = values - values[0]  # so that equal values give exactly zero
    mean = np.average(shifted, weights=chances)
    return float(np.sqrt(np.average((shifted - mean) ** 2, weights=chances)))


def binomial_error(fraction: ArrayLike, count: int) -> Floats:
    """Half the 68% Wilson interval, which does not vanish at 0 or 1."""
    p = np.asarray(fraction, dtype=float)
    return np.asarray(np.sqrt(p * (1 - p) * count + 0.25) / (count + 1))


def fraction_below(limits: Floats, mu: Floats) -> Floats:
    """The power: the fraction of limits below each mu. An empty interval is below every mu."""
    return np.searchsorted(np.sort(limits), np.maximum(mu, np.finfo(float).tiny)) / limits.size


def tail_notices(toys: int, tails: dict[str, float]) -> list[Notice]:
    """Warn of numbers that rest on a tail, of the given probability, with few toys in it."""
    thin = {name: tail for name, tail in tails.items() if toys * tail < ENOUGH_IN_TAIL}
    if not thin:
        return []
    least = min(thin.values())
    needed = f"at least {ENOUGH_IN_TAIL / least:,.0f}" if least > 0 else "many more"
    message = (
        f"Of {toys:,} toys, fewer than {ENOUGH_IN_TAIL} lie in the tail that decides "
        f"{', '.join(thin)}, so its value and error can both be far off. Use {needed} toys."
    )
    return [Notice("too-few-toys", message)]
