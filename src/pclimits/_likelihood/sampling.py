"""Toy data by inversion, so that toys drawn at nearby parameters are nearly the same."""

from collections.abc import Callable

import numpy as np
from scipy import special

from pclimits._likelihood.protocol import Flags, Floats

# Stratified toys come in blocks, with two in each stratum: their difference measures the error.
STRATA = 8
BLOCK = 2 * STRATA

_WORDS_PER_COUNTER = 4
_SURELY_ZERO = 1 - 1e-12  # of the probability of no event, to be clear of rounding
_ALWAYS_CLOSE = 1e7  # above this mean the first guess is better than SciPy's far tails


def uniforms(seed: int, stream: int, toys: range, width: int) -> Floats:
    """Numbers in (0, 1) that depend on the seed, the stream and the toy's number alone."""
    counters = -(-width // _WORDS_PER_COUNTER)
    generator = np.random.Philox(
        key=np.array([seed, stream], dtype=np.uint64), counter=toys.start * counters
    )
    # Raw words, unlike NumPy's distributions, are promised not to change between its versions.
    words = generator.random_raw((len(toys), counters * _WORDS_PER_COUNTER))
    # 52 random bits under the exponent of 1 make a number from 1 to 2.
    words >>= np.uint64(12)
    words |= np.float64(1.0).view(np.uint64)
    return np.ascontiguousarray(words.view(np.float64)[:, :width] - (1 - 2.0**-53))


def poisson_quantile(probability: Floats, mean: Floats) -> Floats:
    """The smallest n with P(N <= n) >= probability; far faster than `scipy.stats.poisson.ppf`."""
    wanted, rate = (array.ravel() for array in np.broadcast_arrays(probability, mean))
    z = special.ndtri(wanted)
    count: Floats = np.maximum(np.rint(rate + z * np.sqrt(rate) + (z * z - 1) / 6), 0.0)
    exact = rate < _ALWAYS_CLOSE
    too_low = exact & (special.pdtr(count, rate) < wanted)

    rising = np.flatnonzero(too_low)
    while rising.size:
        count[rising] += 1
        rising = rising[special.pdtr(count[rising], rate[rising]) < wanted[rising]]

    falling = np.flatnonzero(exact & ~too_low & (count > 0))
    while falling.size:
        falling = falling[special.pdtr(count[falling] - 1, rate[falling]) >= wanted[falling]]
        count[falling] -= 1
        falling = falling[count[falling] > 0]
    return count.reshape(probability.shape)


def sample(mean: Floats, sigma: Floats, seed: int, stream: int, toys: range) -> Floats:
    """Draw around `mean`: Gaussian where `sigma` is positive, and Poisson where it is zero.

    `mean` is one row for all toys, or a row for each.
    """
    data = uniforms(seed, stream, toys, sigma.size)
    gaussian = sigma > 0
    data[:, gaussian] = mean[..., gaussian] + sigma[gaussian] * special.ndtri(data[:, gaussian])
    _make_counts(data, mean, ~gaussian, np.exp(-np.abs(mean)) * _SURELY_ZERO)
    return data


def _make_counts(
    data: Floats,
    mean: Floats,
    is_count: Flags,
    zero_below: Floats,
    probability: Callable[[Floats], Floats] = lambda values: values,
) -> None:
    """Turn the random numbers of counts into counts. Most bins of sparse data need no inversion."""
    places = np.flatnonzero((data > zero_below) & is_count)
    means = mean.ravel()[places % mean.size]
    counts = poisson_quantile(probability(data.ravel()[places]), means)
    np.copyto(data, 0.0, where=is_count)
    data.ravel()[places] = counts


def sample_stratified(
    mean: Floats, sigma: Floats, seed: int, stream: int, toys: range, direction: Floats
) -> Floats:
    """As `sample`, but each `BLOCK` of toys is spread evenly along the unit vector `direction`.

    That vector is in standard deviations of each datum. A whole block follows the same
    distribution as plain toys do, and scatters less in whatever depends on that direction.
    """
    pulls = special.ndtri(uniforms(seed, stream, toys, sigma.size))
    # einsum stays out of BLAS, whose sums depend on its number of threads.
    along = np.einsum("td,d->t", pulls, direction)
    stratum = np.arange(toys.start, toys.stop) // 2 % STRATA
    pulls += np.outer(special.ndtri((stratum + special.ndtr(along)) / STRATA) - along, direction)
    gaussian, zero_below = sigma > 0, special.ndtri(np.exp(-np.abs(mean)) * _SURELY_ZERO)
    _make_counts(pulls, mean, ~gaussian, zero_below, special.ndtr)
    pulls[:, gaussian] = mean[gaussian] + sigma[gaussian] * pulls[:, gaussian]
    return np.asarray(pulls)
