"""The functions of `pclimits.poisson`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pclimits._closed_forms import arguments, poisson_belts
from pclimits._closed_forms.arguments import Array, Method, Values
from pclimits._closed_forms.search import last_count
from pclimits._errors import InputError
from pclimits._settings import DEFAULT_CL, DEFAULT_MIN_POWER

# Beyond this, rounding in the log of a probability starts to reorder neighbouring counts.
_LARGEST = 1e8


def interval(
    n: ArrayLike,
    *,
    background: ArrayLike,
    method: str,
    cl: ArrayLike = DEFAULT_CL,
    min_power: ArrayLike = DEFAULT_MIN_POWER,
    monotone: bool = True,
) -> tuple[Values, Values]:
    """The interval for the signal, given n observed events.

    Args:
        n: The observed count: a whole number from 0 to 1e8.
        background: The expected number of background events, taken as exact.
        method: One of

            - "classical": the unconstrained upper limit, at which F(n; mu + b) = α.
            - "pcl": the larger of that and `mu_min` (arXiv:1105.3166, eq. 8).
            - "cls": the mu at which F(n; mu + b) / F(n; b) = α.
            - "bayesian": the upper limit from a flat prior on mu >= 0, which equals "cls".
            - "unified": Feldman and Cousins' interval, ordered by the likelihood ratio.
            - "unified-pcl": that interval with the power constraint on its upper edge.
            - "conditioned": Roe and Woodroofe's interval, the unified construction among
              experiments with at most n background events. It can undercover.
        cl: The confidence level, above 0.5 and below 1.
        min_power: The power below which "pcl" and "unified-pcl" exclude nothing.
            The default is Φ(−1) = 0.1587.
        monotone: Raise the unified upper edge to the highest value that it takes for any larger
            background, as Feldman and Cousins' tables do. False gives the plain construction,
            which is the one that toys converge to. Only the two unified methods use it.

    Returns:
        (low, high), the outermost accepted values. An upper limit has low = 0.
        An empty interval is (0, 0).

    Raises:
        InputError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> from pclimits import poisson
        >>> poisson.interval(1, background=5, method="classical")
        (0.0, 0.0)
        >>> round(poisson.interval(1, background=5, method="pcl")[1], 4)
        2.7537
        >>> low, high = poisson.interval([0, 10], background=3, method="unified", cl=0.9)
        >>> low.round(2), high.round(2)
        (array([0.  , 2.63]), array([ 1.08, 13.5 ]))
    """
    counts = arguments.checked(
        "n",
        n,
        lambda v: (v >= 0) & (v == np.floor(v)),
        "Give a whole number of events, 0 or more. For an expected limit, use mu_min with "
        "min_power=0.5, which is the median upper edge.",
    )
    settings = (method, background, cl, min_power, monotone)
    low = _each(lambda belt, k: belt.low(int(k)), *settings, n=_in_range("n", counts))
    high = _each(lambda belt, k: max(belt.high(int(k)), 0.0), *settings, n=counts)
    return low, high


def power(
    mu: ArrayLike,
    *,
    background: ArrayLike,
    method: str = "classical",
    cl: ArrayLike = DEFAULT_CL,
    monotone: bool = True,
) -> Values:
    """The probability that the unconstrained upper edge falls below mu when there is no signal.

    M₀(mu) is the sum of Poisson(n; b) over the counts whose upper edge is below mu, empty
    intervals included (arXiv:1105.3166, eq. 7). It is a staircase that steps up just above each
    edge. For a two-sided test, rejections by the lower edge are not counted.

    Args:
        mu: The signal under test, 0 or more.
        background: The expected number of background events.
        method: As in `interval`. "pcl" and "unified-pcl" stand for the tests that they constrain.
        cl: The confidence level.
        monotone: As in `interval`.

    Returns:
        M₀(mu).

    Raises:
        InputError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> from pclimits import poisson
        >>> poisson.power([2.75, 2.76], background=5).round(3)
        array([0.125, 0.265])
    """
    tested = _in_range("mu", arguments.signal(mu))
    return _each(_Belt.power, method, background, cl, DEFAULT_MIN_POWER, monotone, mu=tested)


def mu_min(
    *,
    background: ArrayLike,
    method: str = "classical",
    cl: ArrayLike = DEFAULT_CL,
    min_power: ArrayLike = DEFAULT_MIN_POWER,
    monotone: bool = True,
) -> Values:
    """The mu above which `power` is at least `min_power`.

    It is the upper edge for the smallest n with F(n; b) >= M_min: the M_min quantile of the
    background-only limits, not interpolated (arXiv:1105.3166, section 5). It is 0 if the interval
    for that n is empty.

    Args:
        background: The expected number of background events.
        method: As in `power`.
        cl: The confidence level.
        min_power: M_min. The default is Φ(−1) = 0.1587, and 0.5 gives the median upper edge.
        monotone: As in `interval`.

    Returns:
        mu_min, in events.

    Raises:
        InputError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> from pclimits import poisson
        >>> poisson.mu_min(background=[0.06, 3, 5]).round(4)
        array([2.9357, 1.7439, 2.7537])
    """
    return _each(lambda belt: max(belt.floor(), 0.0), method, background, cl, min_power, monotone)


def coverage(
    mu: ArrayLike,
    *,
    background: ArrayLike,
    method: str,
    cl: ArrayLike = DEFAULT_CL,
    min_power: ArrayLike = DEFAULT_MIN_POWER,
    monotone: bool = True,
    given_below: ArrayLike | None = None,
) -> Values:
    """The probability that `interval` contains the true mu.

    It is the sum of Poisson(n; mu + b) over the counts with low <= mu <= high. Counts are
    discrete, so it is a sawtooth. For "pcl" it is 1 up to `mu_min` and at least 1 − α above
    (arXiv:1105.3166, section 5). An empty interval covers nothing, not even 0.

    Args:
        mu: The true signal, 0 or more.
        background: The expected number of background events.
        method: As in `interval`.
        cl: The confidence level.
        min_power: As in `interval`.
        monotone: As in `interval`.
        given_below: c, to count only experiments with n < c.

    Returns:
        The coverage probability.

    Raises:
        InputError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> from pclimits import poisson
        >>> poisson.coverage([2, 3, 4], background=5, method="pcl").round(3)
        array([1.   , 0.958, 0.979])
    """
    true = _in_range("mu", arguments.signal(mu))
    cut = arguments.checked(
        "given_below",
        np.inf if given_below is None else given_below,
        lambda v: v > 0,
        "No count lies below it. Give a value above 0, or None for all experiments.",
    )
    settings = (method, background, cl, min_power, monotone)
    return _each(_Belt.coverage, *settings, mu=true, given_below=cut)


@dataclass(frozen=True)
class _Belt:
    """One method at one background. Both edges rise with n, so each sum is over a run of counts."""

    method: Method
    monotone: bool
    b: float
    alpha: float
    min_power: float

    def low(self, n: int) -> float:
        return poisson_belts.lower_edge(self.method.test, n, self.b, self.alpha)

    def unconstrained(self, n: int) -> float:
        return poisson_belts.upper_edge(self.method.test, n, self.b, self.alpha, self.monotone)

    def high(self, n: int) -> float:
        edge = self.unconstrained(n)
        return max(edge, self.floor()) if self.method.constrained else edge

    def floor(self) -> float:
        too_few = last_count(
            lambda n: poisson_belts.at_most(n, self.b) < self.min_power, known=-1, guess=self.b
        )
        return self.unconstrained(too_few + 1)

    def power(self, mu: float) -> float:
        excluding = last_count(lambda n: self.unconstrained(n) < mu, known=-1, guess=mu + self.b)
        return poisson_belts.at_most(excluding, self.b)

    def coverage(self, mu: float, given_below: float) -> float:
        mean = mu + self.b
        # No probability that a float can hold lies beyond this count.
        ceiling = math.ceil(min(given_below, mean + 40 * math.sqrt(mean) + 200)) - 1
        too_low = last_count(lambda n: self.high(n) < mu, known=-1, guess=mean)
        last = last_count(lambda n: n <= ceiling and self.low(n) <= mu, known=0, guess=mean)
        shares = [poisson_belts.ratio_in_count(n, ceiling, mean) for n in (too_low, last)]
        return shares[1] - shares[0]


def _each(
    function: Callable[..., float],
    method: str,
    background: ArrayLike,
    cl: ArrayLike,
    min_power: ArrayLike,
    monotone: bool,
    **values: Array,
) -> Values:
    """Check the settings, and call `function(belt, *values)` on each element of the broadcast."""
    chosen = arguments.method_named(method)
    if not isinstance(monotone, bool | np.bool_):
        raise InputError(f"monotone = {monotone!r} cannot be used. Pass True or False.")
    remedy = "Give the expected number of background events, 0 or more."
    expected = arguments.checked("background", background, lambda v: v >= 0, remedy)
    arrays = arguments.broadcast(
        background=_in_range("background", expected),
        cl=arguments.size_of_test(cl),
        min_power=arguments.minimum_power(min_power),
        **values,
    )
    # An ensemble of toys holds few distinct counts: solve each once.
    rows = list(zip(*(array.ravel().tolist() for array in arrays), strict=True))
    solved = {
        row: function(_Belt(chosen, monotone, *row[:3]), *row[3:]) for row in dict.fromkeys(rows)
    }
    return arguments.answer(np.reshape([solved[row] for row in rows], arrays[0].shape))


def _in_range(name: str, events: Array) -> Array:
    remedy = f"Exact sums stop at {_LARGEST:.0e} events. Use pclimits.gaussian, with sigma = √n."
    return arguments.checked(name, events, lambda v: v <= _LARGEST, remedy)
