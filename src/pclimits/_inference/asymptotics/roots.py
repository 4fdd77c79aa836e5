"""Many one-dimensional root searches at once, on mu > 0 and with no range given."""

from collections.abc import Callable

import numpy as np

from pclimits._likelihood.protocol import Flags, Floats, Indices

# Given some of the searches and a mu for each: the function, which rises through zero and is NaN
# where a fit failed; its slope; and whether mu is too small to tell from 0.
Function = Callable[[Indices, Floats], tuple[Floats, Floats, Flags]]

_MAX_STEPS = 90
_NEWTON_STEPS = 10  # after these, every other step bisects
_MOST_GROWTH = 8.0
_NARROW = 1e-7
_FAR = 300.0


def find_roots(function: Function, guess: Floats, ceiling: float, tolerance: Floats) -> Floats:
    """Safeguarded Newton steps, until the function is within `tolerance` of zero.

    A root is 0 if the function is positive at the smallest mu that means anything. It is infinite
    if the function is still negative at `ceiling`, or has levelled off below zero as far out as
    fits work. It is NaN if fits keep failing.
    """
    roots = np.full(guess.size, np.nan)
    far = np.minimum(_FAR * guess, 1e-3 * ceiling)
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
        close = trusted & (np.abs(newton - mu) < 0.02 * mu)
        roots[active[unbounded]] = np.inf
        roots[active[found]] = np.where(jump, low, np.where(close, newton, mu))[found]
        roots[active[empty]] = 0.0

        if step >= _NEWTON_STEPS and step % 2:
            trusted[:] = False
        proposal = np.where(trusted, newton, np.where(np.isinf(top), 3 * mu, middle))
        proposal = np.where(low > 0, proposal, np.maximum(proposal, mu / _MOST_GROWTH))
        proposal = np.minimum(proposal, np.where(np.isinf(top), _MOST_GROWTH * mu, np.inf))
        going = ~(found | empty | unbounded | narrow | (blocked < 1e-4 * guess[active]))
        active, mu, low, high, blocked = (a[going] for a in (active, proposal, low, high, blocked))
    return roots
