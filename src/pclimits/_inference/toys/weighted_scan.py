"""Limits from weighted toys: where along mu to sample, and how far to go."""

from collections.abc import Callable, Sequence

import numpy as np

from pclimits._inference.study import Study
from pclimits._inference.toys.distributions import Replicas, ToyScan, measured
from pclimits._inference.toys.importance import interpolated_statistic, observed_row
from pclimits._inference.toys.plain_scan import rounded, smallest_point
from pclimits._inference.toys.sampler import WITH_BANDS, WITHOUT_BANDS, ImportanceSampler
from pclimits._inference.toys.sequential import Need
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Search

# The knots of a 95% CL scan, in sqrt(q) on the Asimov data. The last is past the +2 sigma band.
_KNOTS = np.array([1.3, 2.7, 4.25])
_USUAL_THRESHOLD = 1.645
_FAR_SPACING = 1.5  # in errors of mu, of the knots around a limit beyond those
_KNOTS_IN_GAP = 4
_ROOM = 1.2  # a scan for the limits alone ends this far beyond the formulae's largest
_POINTS_A_SEGMENT = 5
_SAWTOOTH_POINTS = 24  # a two-sided p-value of counts has narrow teeth
_FURTHER, _MOST_EXTENSIONS = 1.6, 10  # a limit that is still further out is unbounded
# A segment is halved if a cubic misses the data's profile by this many sigma, or if a systematic
# moves by this many widths, since the toys' fits may then change minimum within it.
_MISINTERPOLATION, _LARGE_MOVE = 0.01, 0.7
_MOST_HALVINGS, _MOST_HALVINGS_FOR_MOVES = 3, 1
_SHORT_OF_WALL = 0.9994  # rounding to four digits then keeps a knot possible
_LEAST_NOISE = 2e-3  # in sigma
_GAP = 0.7  # of the error aimed at: a limit at a jump of p lies between points this close

# The limits that a scan must reach, each with its curve of p-values if it must be refined too.
Wanted = Callable[[ToyScan], Sequence[tuple[Replicas | None, float]]]
_SAME_MU = 1.001  # how well the edge of the possible mu is found
_NEW_KNOT = 1.05  # a knot nearer than this to the last adds nothing


class WeightedScan:
    """A `Sampler` that widens and refines its scan until that holds every wanted limit.

    `marks` are values of mu that are to be among the points. Without `bands` the scan starts no
    wider than those, which is quicker.
    """

    def __init__(
        self,
        study: Study,
        sampler: ImportanceSampler,
        wanted: Wanted,
        precision: float,
        marks: Floats,
        *,
        bands: bool,
    ) -> None:
        self._study, self._sampler, self._wanted = study, sampler, wanted
        self._precision, self._extensions = precision, 0
        self._sawtooth = study.task.two_sided and study.profiler.discrete
        # Where the formulae accept any mu, a p-value may well rise again far out.
        self._open_ended = bool(np.isinf(marks).any())
        marks = marks[(marks > 0) & np.isfinite(marks)]
        size = WITH_BANDS if bands else WITHOUT_BANDS
        self._ranges = _first_ranges(study, None if bands else marks)
        requests = []
        for knots in self._ranges:
            inside = marks[(knots[0] < marks) & (marks < knots[-1])]
            points = np.union1d(self._points(knots), inside)
            if knots[0] == 0:
                first = np.fmin(smallest_point(study), points[0] / 2)
                points = np.append([0.0, first] if study.task.two_sided else first, points)
            else:
                points = np.append(knots[0], points)
            requests.append((knots, points))
        sampler.cover(requests, size)

    def add_toys(self, needs: Sequence[Need]) -> bool:
        return self._sampler.add_toys(needs)

    def estimate(self) -> ToyScan:
        while True:
            scan = self._sampler.estimate()
            if self._sawtooth:
                scan.allow_for_jumps()
            if not (self._extend(scan) or self._refine(scan)):
                return scan

    def _points(self, knots: Floats) -> Floats:
        """Even steps through each segment, up to and with its end."""
        count = _SAWTOOTH_POINTS if self._sawtooth else _POINTS_A_SEGMENT
        steps = np.arange(1, (knots.size - 1) * count + 1) / count
        return np.asarray(np.interp(steps, np.arange(knots.size), knots))

    def _cover(self, knots: Floats, points: Floats) -> None:
        self._sampler.cover([(knots, points)], WITHOUT_BANDS)

    def _extend(self, scan: ToyScan) -> bool:
        """Fill the gap between two ranges, or go beyond the last, if a limit lies there."""
        limits = np.array([limit for _, limit in self._wanted(scan)])
        near, far = self._ranges[0], self._ranges[-1]
        if near[-1] < far[0] and ((near[-1] < limits) & (limits < far[0])).any():
            knots = _subdivided(self._study, np.geomspace(near[-1], far[0], _KNOTS_IN_GAP))
            knots[[0, -1]] = near[-1], far[0]
            self._cover(knots, self._points(knots)[:-1])
            self._ranges = [far]
            return True
        if not (self._open_ended or np.isinf(limits).any()) or self._extensions == _MOST_EXTENSIONS:
            return False
        end = min(_FURTHER * far[-1], far[-1] + 2 * (far[-1] - far[-2]))
        knots = _possible(self._study, np.array([far[-1], end]))
        self._extensions += 1
        if knots[-1] <= far[-1]:
            return False
        self._ranges[-1] = np.append(far, knots[-1])
        knots = _subdivided(self._study, knots)
        self._cover(knots, self._points(knots))
        return True

    def _refine(self, scan: ToyScan) -> bool:
        """Add points where a straight line between two is not good enough."""
        points = []
        for curve, limit in self._wanted(scan):
            if curve is None or not scan.mu[0] < limit < scan.mu[-1]:
                continue
            left, right, kink = scan.bracket(curve[0], limit)
            noise = np.hypot(
                *measured(scan.probit(curve[:, np.isin(scan.mu, [left, right])])).error
            )
            bent = self._sawtooth or kink > 4 * max(noise, _LEAST_NOISE)
            if bent and right - left > _GAP * self._precision * max(limit, self._study.sigma / 4):
                points += list(np.linspace(left, right, 4)[1:-1])
        self._sampler.add_points(np.array(points))
        return bool(points)


def _first_ranges(study: Study, marks: Floats | None) -> list[Floats]:
    """The knots from 0 to past the bands, or only to past the `marks` and mu_min.

    After a large excess, a second range lies around the observed limits.
    """
    # For another confidence level, the bands move by as much as the threshold does.
    last = _KNOTS[-1] + study.tests.base.threshold - _USUAL_THRESHOLD
    targets = _KNOTS * last / _KNOTS[-1]
    if study.task.two_sided:  # toys with an excess count too, and their profile is steep near 0
        targets = np.append(targets[0] / 3, targets)
    near = study.crossings(targets, Search.SCREENED)
    near = near[np.isfinite(near)] if np.isfinite(near).any() else study.sigma * targets
    ranges = [np.append(0.0, near)]
    limit = 0.0 if study.blind else study.upper_edge(study.tests.cls, "the CLs limit")
    if near[-1] / _ROOM < limit < np.inf:
        error = max((limit - (study.mu_hat or 0.0)) / 2, study.sigma)
        low, high = min(study.lower_edge() or limit, limit) - _FAR_SPACING * error, limit + error
        gap = low > near[-1] + error
        low = low if gap else near[-1]
        far = np.linspace(low, high, max(int((high - low) / (_FAR_SPACING * error)), 1) + 1)
        ranges = [*ranges, far] if gap else [np.append(ranges[0], far[far > _NEW_KNOT * low])]
    if marks is not None and marks.size:
        needed = np.append(marks[marks < ranges[0][-1]], study.expected.mu_min).max()
        ranges[0] = ranges[0][: max(np.searchsorted(ranges[0], _ROOM * needed), 1) + 1]
    possible = [_possible(study, knots) for knots in ranges]
    return [_subdivided(study, knots) for knots in possible if knots.size > 1]


def _possible(study: Study, knots: Floats) -> Floats:
    """Rounded; and ending just short of where a rate turns negative, if they go beyond that."""
    profile, rows = study.observed.profile, study.observed.rows
    knots = np.unique([rounded(knot) for knot in knots])
    fits = profile.fit(rows, knots, Search.THOROUGH)
    # Below the best fit, a one-sided test needs no fit to the data.
    needed = study.task.two_sided | (knots > study.observed.mu_hat[0])
    study.checked(fits.deviance[needed], "the toys' nuisance parameters")
    possible = knots[~(fits.deviance >= IMPOSSIBLE)]
    if possible.size in (0, knots.size):
        return possible
    low = possible.max()
    while profile.impossible_from > _SAME_MU * low:
        middle = np.array([(low + profile.impossible_from) / 2])
        deviance = study.checked(profile.fit(rows, middle, Search.LOCAL).deviance, "mu")
        low = middle[0] if deviance[0] < IMPOSSIBLE else low
    last = rounded(_SHORT_OF_WALL * low)
    knots = knots[knots <= low]
    return np.append(knots, last) if last > knots[-1] else knots


def _subdivided(study: Study, knots: Floats) -> Floats:
    """With more knots where a cubic does not describe the data's profile, nor then the toys'."""
    observed = study.observed
    for halving in range(_MOST_HALVINGS):
        middles = (knots[:-1] + knots[1:]) / 2
        # Near 0 the profile of a bin without background is a logarithm.
        middles = np.array([rounded(mu) for mu in np.where(knots[:-1] > 0, middles, middles / 2)])
        exact, cubic = (
            interpolated_statistic(observed_row(observed, at), at, middles, "qtilde")[:, 0]
            for at in (middles, knots)
        )
        # In sigma, except below 1 sigma, where a square root is ill-conditioned.
        off = np.abs(exact - cubic) / (2 * np.sqrt(np.maximum(np.abs(exact), 1.0)))
        wanted = (off > _MISINTERPOLATION) & (study.task.two_sided | (exact > 0))
        if halving < _MOST_HALVINGS_FOR_MOVES:
            pars = observed.profile.fit(observed.rows, knots, Search.SCREENED).pars
            moves = np.abs(np.diff(pars, axis=0))[:, study.profiler.interpolated]
            wanted |= (moves > _LARGE_MOVE).any(axis=1)
        if not wanted.any():
            break
        knots = np.union1d(knots, middles[wanted & np.isfinite(exact)])
    return knots
