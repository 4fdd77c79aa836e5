"""Inverting the asymptotic tests: limits for a batch of experiments."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclimits._inference.asymptotics.formulae import (
    BaseTest,
    CLs,
    OneSided,
    TwoSided,
    sqrt_qa_for_power,
)
from pclimits._inference.experiments import Experiments, Follower, asimov_tracks, signed_sqrt
from pclimits._likelihood.protocol import Flags, Floats, Indices, Profiler, Search
from pclimits._settings import Settings

# In standard deviations. The last Newton step is still taken, which about squares the error.
_TOLERANCES = {Search.LOCAL: 1e-2, Search.SCREENED: 2e-3, Search.THOROUGH: 2e-4}
_CEILING = 1e8  # times the statistical error of mu; a limit beyond it is taken to be infinite
# Gives the value and slope at each mu of some searches, and whether that mu is negligible.
Function = Callable[[Indices, Floats], tuple[Floats, Floats, Flags]]

_FINEST_ROOT = 3e-3  # of the test statistic: no search for a limit needs less
_NOISE_MARGIN = 15  # this far above the root of a fit's noise, sqrt(q) is good to 0.2%
_NEGLIGIBLE = 0.1  # of the resolution: a smaller target is met at mu = 0
_MOST_SIGMAS = 5.0  # for a first guess; further out, a limit moves linearly with the data
_LEAST_GUESS = 0.1  # in errors of mu, so that no search starts at zero
_STEP = 1e-6  # relative, for the slope of a formula

_MAX_STEPS = 90
_NEWTON_STEPS = 10  # after these, every other step bisects
_MOST_GROWTH = 8.0
_NARROW = 1e-7
_FAR = 300.0
_BELOW_CEILING = 1e-3  # the search for an unbounded limit stays this far below the largest mu
_NEAR = 0.02  # a Newton step of less than this part of mu is in the linear region
_VANISHING = 1e-4  # if every mu above this part of the guess is impossible, the search ends


@dataclass(frozen=True)
class Tests:
    """The test that is power constrained, and the one-sided ones reported beside it."""

    base: OneSided | TwoSided
    one_sided: OneSided
    cls: CLs
    power_target: float  # sqrt(q) on the Asimov data at mu_min


def make_tests(settings: Settings, *, two_sided: bool) -> Tests:
    alpha = 1 - settings.cl
    one_sided = OneSided(alpha, bounded=settings.test_stat != "q")
    base = TwoSided(alpha) if two_sided else one_sided
    return Tests(base, one_sided, CLs(one_sided), sqrt_qa_for_power(base, settings.min_power))


def resolution(profiler: Profiler) -> float:
    """The smallest mu, in standard deviations, at which a statistic is more than fit noise."""
    return max(_FINEST_ROOT, _NOISE_MARGIN * float(np.sqrt(profiler.noise)))


def solve(
    profiler: Profiler,
    function: Callable[[Search], Function],
    guess: Floats,
    size: Floats,
    search: Search,
) -> Floats:
    """Find roots with screened fits; for a thorough search, confirm each with thorough ones."""
    ceiling = _CEILING * profiler.start[profiler.poi]
    thorough = search == Search.THOROUGH
    tolerance = size * _TOLERANCES[search]
    first = size * _TOLERANCES[Search.LOCAL] if thorough else tolerance
    roots = find_roots(function(min(search, Search.SCREENED)), guess, ceiling, first)
    if thorough:
        settled = (roots == 0) | np.isinf(roots)
        again = np.where(settled, np.nan, np.where(np.isnan(roots), guess, roots))
        roots = np.where(settled, roots, find_roots(function(search), again, ceiling, tolerance))
    return roots


def asimov_crossings(
    profiler: Profiler, asimov: Follower, target: Floats, sigma: Floats | float, search: Search
) -> Floats:
    """Where sqrt(q) on the Asimov data reaches each `target`."""

    def inversion(effort: Search) -> Function:
        def function(which: Indices, mu: Floats) -> tuple[Floats, Floats, Flags]:
            # The best fit to Asimov data is their truth, where the deviance is zero.
            fits = asimov.fit(which, mu, effort)
            sqrt_q, slope = signed_sqrt(np.maximum(fits.deviance, 0.0), fits.slope)
            return sqrt_q - target[which], slope, np.zeros(which.size, dtype=bool)

        return function

    wanted = target > _NEGLIGIBLE * resolution(profiler)
    guess = np.where(wanted, target * sigma, np.nan)
    roots = solve(profiler, inversion, guess, np.minimum(target, 1.0), search)
    return np.where(wanted, roots, 0.0)


def asimov_mu_min(
    profiler: Profiler, truths: Floats, target: float, sigma: float, search: Search
) -> Floats:
    """mu_min for each row of background parameters, where sqrt(q) reaches `target`."""
    asimov = asimov_tracks(profiler, truths, np.arange(len(truths)))
    return asimov_crossings(profiler, asimov, np.full(len(truths), target), sigma, search)


class Curves:
    """`sqrt_q` and `sqrt_qa`, as the formulae take them, along mu for some of the experiments."""

    def __init__(self, experiments: Experiments, rows: Indices) -> None:
        self.experiments, self.rows = experiments, rows
        self.observed, self.expected = experiments.follow(rows), experiments.follow_asimov(rows)

    def at(self, which: Indices, mu: Floats, search: Search) -> tuple[Floats, Floats]:
        """Two rows, `sqrt_q` and `sqrt_qa`; and the same for their slopes."""
        fits = self.observed.fit(which, mu, search)
        sqrt_q = signed_sqrt(self.experiments.signed_ratio(self.rows[which], fits), fits.slope)
        fits = self.expected.fit(which, mu, search)
        sqrt_qa = signed_sqrt(np.maximum(fits.deviance, 0.0), fits.slope)
        return np.array([sqrt_q[0], sqrt_qa[0]]), np.array([sqrt_q[1], sqrt_qa[1]])


def upper_edges(
    experiments: Experiments, test: BaseTest, sigma: float, guess: Floats | None = None
) -> Floats:
    """Each experiment's limit: 0 if the interval is empty, and NaN if a fit failed.

    `sigma` is the rough error of mu, for the first guess.
    """
    if guess is None:
        null = experiments.null
        deficit = np.clip(np.nan_to_num(null.slope) * sigma / 2, 0.0, _MOST_SIGMAS)
        sigmas = np.where(experiments.mu_hat == 0, -deficit, experiments.mu_hat / sigma)
        guess = sigma * np.maximum(
            test.band_sqrt_qa(np.minimum(sigmas, _MOST_SIGMAS)), _LEAST_GUESS
        )
        guess += sigma * np.maximum(sigmas - _MOST_SIGMAS, 0.0)
    return _edges(experiments, test, test.threshold, guess)


def lower_edges(experiments: Experiments, test: TwoSided) -> Floats:
    """The lower edge of each two-sided interval."""
    sqrt_q, _ = signed_sqrt(
        experiments.signed_ratio(experiments.rows, experiments.null), experiments.null.slope
    )
    rejects_zero = test.significance(sqrt_q, np.zeros(sqrt_q.size)) < -test.threshold
    guess = np.where(rejects_zero, experiments.mu_hat / 4, np.nan)
    return np.where(rejects_zero, _edges(experiments, test, -test.threshold, guess), 0.0)


def _edges(experiments: Experiments, test: BaseTest, threshold: float, guess: Floats) -> Floats:
    curves = Curves(experiments, experiments.rows)
    least = resolution(experiments.profiler)

    def significance(values: Floats) -> Floats:
        # Dividing by an `sqrt_qa` that is only noise would make up an exclusion.
        return test.significance(values[0], np.maximum(values[1], least / 8))

    def inversion(effort: Search) -> Function:
        def function(which: Indices, mu: Floats) -> tuple[Floats, Floats, Flags]:
            values, slopes = curves.at(which, mu, effort)
            here, step = significance(values), _STEP * mu
            slope = (significance(values + step * slopes) - here) / step
            can_be_empty = isinstance(test, OneSided) or threshold < 0
            return here - threshold, slope, can_be_empty & (values[1] < least)

        return function

    fitted = ~np.isnan(experiments.null.deviance + experiments.best.deviance)
    pending = np.where(fitted, guess, np.nan)
    roots = np.full(guess.size, np.nan)
    # A revised free fit moves the whole curve, so the brackets found before it are void.
    for _ in range(4):
        experiments.revised[:] = False
        found = solve(
            experiments.profiler, inversion, pending, np.ones(guess.size), experiments.search
        )
        experiments.revised &= ~np.isinf(found)
        done = ~np.isnan(pending) & ~experiments.revised
        roots[done] = found[done]
        pending = np.where(experiments.revised, guess, np.nan)
        if not experiments.revised.any():
            break
    return roots


# Given some of the searches and a mu for each: the function, which rises through zero and is NaN
# where a fit failed; its slope; and whether mu is too small to tell from 0.


def find_roots(function: Function, guess: Floats, ceiling: float, tolerance: Floats) -> Floats:
    """Safeguarded Newton steps, until the function is within `tolerance` of zero.

    A root is 0 if the function is positive at the smallest mu that means anything. It is infinite
    if the function is still negative at `ceiling`, or has levelled off below zero as far out as
    fits work. It is NaN if fits keep failing.
    """
    roots = np.full(guess.size, np.nan)
    far = np.minimum(_FAR * guess, _BELOW_CEILING * ceiling)
    active = np.flatnonzero(np.isfinite(guess))
    mu = guess[active]
    low, high = np.zeros(active.size), np.full(active.size, np.inf)
    blocked = np.full(active.size, np.inf)  # the least mu at which a fit failed
    levelled = np.zeros(guess.size, dtype=bool)
    for step in range(_MAX_STEPS):
        if not active.size:
            break
        value, slope, negligible = function(active, mu)
        low, high = np.where(value < 0, mu, low), np.where(value > 0, mu, high)
        blocked = np.where(np.isnan(value), mu, blocked)
        top = np.minimum(high, blocked)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            newton = mu - value / slope
            middle = np.where(low > 0, np.sqrt(low * top), top / 4)
            at_ceiling = value + np.maximum(slope, 0.0) * mu * np.log(ceiling / mu)
        levelled[active[value < 0]] = ((at_ceiling < 0) & (mu > far[active]))[value < 0]
        trusted = (slope > 0) & (newton > low) & (newton < top)

        narrow = top <= low * (1 + _NARROW)
        jump = narrow & (high <= blocked)
        found = (np.abs(value) <= tolerance[active]) | jump
        empty = negligible & (value >= -tolerance[active])
        # Far out, where a systematic cancels the signal, fits become too stiff to finish.
        unbounded = ((mu >= ceiling) & (value < 0)) | (np.isnan(value) & levelled[active])
        close = trusted & (np.abs(newton - mu) < _NEAR * mu)
        roots[active[unbounded]] = np.inf
        roots[active[found]] = np.where(jump, low, np.where(close, newton, mu))[found]
        roots[active[empty]] = 0.0

        if step >= _NEWTON_STEPS and step % 2:
            trusted[:] = False
        proposal = np.where(trusted, newton, np.where(np.isinf(top), 3 * mu, middle))
        proposal = np.where(low > 0, proposal, np.maximum(proposal, mu / _MOST_GROWTH))
        proposal = np.minimum(proposal, np.where(np.isinf(top), _MOST_GROWTH * mu, np.inf))
        going = ~(found | empty | unbounded | narrow | (blocked < _VANISHING * guess[active]))
        active, mu, low, high, blocked = (a[going] for a in (active, proposal, low, high, blocked))
    return roots
