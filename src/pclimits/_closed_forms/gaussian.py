"""The functions of `pclimits.gaussian`."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from pclimits._closed_forms import arguments, gaussian_belts
from pclimits._closed_forms.arguments import Array, Test, Values
from pclimits._settings import DEFAULT_CL, DEFAULT_MIN_POWER


def interval(
    x: ArrayLike,
    *,
    sigma: ArrayLike = 1,
    method: str,
    cl: ArrayLike = DEFAULT_CL,
    min_power: ArrayLike = DEFAULT_MIN_POWER,
) -> tuple[Values, Values]:
    """The interval for mu, given the measurement x.

    Args:
        x: The measured value. It may be negative.
        sigma: Its standard deviation.
        method: One of

            - "classical": the unconstrained upper limit x + σz (arXiv:1105.3166, eq. 10).
            - "pcl": the larger of that and `mu_min` (eq. 16).
            - "cls": the mu at which Φ((x − mu)/σ) / Φ(x/σ) = α.
            - "bayesian": the upper limit from a flat prior on mu >= 0, which equals "cls".
            - "unified": Feldman and Cousins' interval, ordered by the likelihood ratio.
            - "unified-pcl": that interval with the power constraint on its upper edge.
            - "conditioned": the unified construction among experiments whose noise is at
              most x, after Roe and Woodroofe (arXiv:physics/0001031, section III).
              It undercovers: badly near mu = 0, and a little around mu = 3σ.
        cl: The confidence level, above 0.5 and below 1.
        min_power: The power below which "pcl" and "unified-pcl" exclude nothing.
            The default is Φ(−1) = 0.1587.

    Returns:
        (low, high), in the units of x. An upper limit has low = 0. An empty interval is (0, 0).

    Raises:
        InputError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> from pclimits import gaussian
        >>> gaussian.interval(-2.0, method="classical")
        (0.0, 0.0)
        >>> round(gaussian.interval(-2.0, method="pcl")[1], 3)
        0.645
        >>> low, high = gaussian.interval([-1, 2], method="unified", cl=0.9)
        >>> low.round(2), high.round(2)
        (array([0.  , 0.58]), array([0.81, 3.64]))
    """
    chosen = arguments.method_named(method)
    measured, width, alpha, threshold = arguments.broadcast(
        x=arguments.checked("x", x, np.isfinite, "Give a finite measurement."),
        sigma=_width(sigma),
        cl=arguments.size_of_test(cl),
        min_power=arguments.minimum_power(min_power),
    )
    pull = _in_sigmas("x", measured, width)
    low = gaussian_belts.lower_edge(chosen.test, pull, alpha)
    high = np.maximum(gaussian_belts.upper_edge(chosen.test, pull, alpha), 0.0)
    if chosen.constrained:
        high = np.maximum(high, _mu_min(chosen.test, alpha, threshold))
    return arguments.answer(width * low), arguments.answer(width * high)


def power(
    mu: ArrayLike, *, sigma: ArrayLike = 1, method: str = "classical", cl: ArrayLike = DEFAULT_CL
) -> Values:
    """The probability that the unconstrained upper edge falls below mu when there is no signal.

    For the one-sided test M₀(mu) = Φ(mu/σ − z) (arXiv:1105.3166, eqs. 7 and 12). For a two-sided
    test, rejections by the lower edge are not counted: the constraint guards the upper edge.

    Args:
        mu: The signal under test, 0 or more.
        sigma: The standard deviation of the measurement.
        method: As in `interval`. "pcl" and "unified-pcl" stand for the tests that they constrain.
        cl: The confidence level.

    Returns:
        M₀(mu).

    Raises:
        InputError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> from pclimits import gaussian
        >>> gaussian.power([0, 0.645, 1.645]).round(3)
        array([0.05 , 0.159, 0.5  ])
    """
    test = arguments.method_named(method).test
    tested, width, alpha = arguments.broadcast(
        mu=arguments.signal(mu), sigma=_width(sigma), cl=arguments.size_of_test(cl)
    )
    tested = _in_sigmas("mu", tested, width)
    lowest, _ = gaussian_belts.acceptance(test, tested, alpha)
    return arguments.answer(ndtr(tested + lowest))


def mu_min(
    *,
    sigma: ArrayLike = 1,
    method: str = "classical",
    cl: ArrayLike = DEFAULT_CL,
    min_power: ArrayLike = DEFAULT_MIN_POWER,
) -> Values:
    """The smallest mu whose `power` reaches `min_power`.

    It is the upper edge at x = σΦ⁻¹(M_min). For the one-sided test that is σ(Φ⁻¹(M_min) + z)
    (arXiv:1105.3166, eq. 14), or 0 where M_min <= α and the constraint does nothing.

    Args:
        sigma: The standard deviation of the measurement.
        method: As in `power`.
        cl: The confidence level.
        min_power: M_min. The default is Φ(−1) = 0.1587.

    Returns:
        mu_min, in the units of x.

    Raises:
        InputError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> from pclimits import gaussian
        >>> round(gaussian.mu_min(), 3), round(gaussian.mu_min(min_power=0.5), 3)
        (0.645, 1.645)
        >>> round(gaussian.mu_min(method="unified", cl=0.9), 2)
        0.81
    """
    test = arguments.method_named(method).test
    width, alpha, threshold = arguments.broadcast(
        sigma=_width(sigma),
        cl=arguments.size_of_test(cl),
        min_power=arguments.minimum_power(min_power),
    )
    return arguments.answer(width * _mu_min(test, alpha, threshold))


def coverage(
    mu: ArrayLike,
    *,
    sigma: ArrayLike = 1,
    method: str,
    cl: ArrayLike = DEFAULT_CL,
    min_power: ArrayLike = DEFAULT_MIN_POWER,
    given_below: ArrayLike | None = None,
) -> Values:
    """The probability that `interval` contains the true mu.

    For "pcl" it is 1 below `mu_min` and 1 − α from there on (arXiv:1105.3166, section 6).
    Among experiments with x < c, the classical limit covers with probability
    (1 − α − Φ((mu − c)/σ)) / (1 − Φ((mu − c)/σ)), floored at 0. That is below 1 − α for every mu:
    x < c is a negatively biased relevant subset. An empty interval covers nothing, not even 0.

    Args:
        mu: The true signal, 0 or more.
        sigma: The standard deviation of the measurement.
        method: As in `interval`.
        cl: The confidence level.
        min_power: As in `interval`.
        given_below: c, in the units of x, to count only experiments with x < c.

    Returns:
        The coverage probability.

    Raises:
        InputError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> from pclimits import gaussian
        >>> gaussian.coverage([0.5, 1.0], method="pcl").round(3)
        array([1.  , 0.95])
        >>> round(gaussian.coverage(1.0, method="pcl", given_below=0), 3)
        0.685
    """
    chosen = arguments.method_named(method)
    true, width, alpha, threshold, cut = arguments.broadcast(
        mu=arguments.signal(mu),
        sigma=_width(sigma),
        cl=arguments.size_of_test(cl),
        min_power=arguments.minimum_power(min_power),
        given_below=arguments.checked(
            "given_below",
            np.inf if given_below is None else given_below,
            lambda v: v > -np.inf,
            "Give the value of x below which experiments count, or None for all of them.",
        ),
    )
    pull = _in_sigmas("mu", true, width)
    lowest, highest = gaussian_belts.acceptance(chosen.test, pull, alpha)
    if chosen.constrained:
        # Compared in the caller's units, so that mu = mu_min(...) lands on the step itself.
        protected = true < width * _mu_min(chosen.test, alpha, threshold)
        lowest = np.where(protected, -np.inf, lowest)

    uncut = np.isinf(cut)
    ceiling = _in_sigmas("given_below", np.where(uncut, 0.0, cut), width) - pull
    # No probability that a float can hold lies more than 40 sigma above the mean.
    ceiling = np.where(uncut, 40.0, np.minimum(ceiling, 40.0))

    def share_below(noise: Array) -> Array:
        return gaussian_belts.tail_ratio(ceiling, np.maximum(ceiling - noise, 0.0))

    return arguments.answer(share_below(highest) - share_below(lowest))


def _mu_min(test: Test, alpha: Array, min_power: Array) -> Array:
    # The upper edge rises with x, so its quantile is the edge at that quantile of x.
    return np.maximum(gaussian_belts.upper_edge(test, np.asarray(ndtri(min_power)), alpha), 0.0)


def _width(sigma: ArrayLike) -> Array:
    remedy = "Give a finite standard deviation above 0."
    return arguments.checked("sigma", sigma, lambda v: np.isfinite(v) & (v > 0), remedy)


def _in_sigmas(name: str, values: Array, sigma: Array) -> Array:
    with np.errstate(over="ignore"):
        ratio = values / sigma
    return arguments.checked(
        f"{name} / sigma",
        ratio,
        lambda v: np.abs(v) <= gaussian_belts.LARGEST,
        f"Give {name} and sigma in the same units.",
    )
