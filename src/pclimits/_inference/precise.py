"""The toy calculator that runs to a stated precision, on one pool of weighted toys."""

import numpy as np

from pclimits._errors import Notice
from pclimits._inference.ensembles import (
    distinct_rows,
    failure_notices,
    statistic,
    tie_tolerance,
    without_failures,
)
from pclimits._inference.mixture import calibrated
from pclimits._inference.pool import ToyPool
from pclimits._inference.pool_design import design_pool, fitted_at, signal_means
from pclimits._inference.sampled import Reading, Sampled, Weights
from pclimits._inference.study import Study
from pclimits._inference.toy_scan import ToyScan, rounded, smallest_point
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Indices, Search

# The knots, in sqrt(q) on the Asimov data. Toys of counts repeat, so more knots cost little.
_KNOTS = np.array([0.45, 0.9, 1.4, 2.0, 2.7, 3.5, 4.4])
_DISCRETE_KNOTS = np.arange(0.2, 4.9, 0.2)
_BEYOND_LIMIT = np.array([-1.4, -0.7, 0.0, 0.7, 1.4])  # in errors of mu, around a limit far out
_POINTS_A_KNOT = 5
_FIRST_TOYS = 600
_MOST_TOYS = 150_000
_MOST_EXTENSIONS = 4
_FURTHER = np.array([1.3, 1.7, 2.2])


class Pooled:
    """The `Weighting` of a pool: signal and background are the same toys."""

    least = 1e-9

    def __init__(
        self, strata: list[Indices], background: Floats, signals: Floats, members: Floats
    ) -> None:
        """`strata` has, for each member of the mixture, the rows of the toys drawn from it."""
        self._strata, self._members = strata, members
        self._background, self._signals = background, signals

    def weights(self, generator: np.random.Generator | None = None) -> Weights:
        rows = [generator.choice(own, own.size) if generator else own for own in self._strata]
        counts = np.bincount(np.concatenate(rows), minlength=self._background.size).astype(float)
        counts = calibrated(counts, self._members)
        return Weights(list(self._signals * counts), self._background * counts)

    def resolves(self, tail: float) -> bool:
        return tail > 0


class PreciseScan:
    """Has the interface of `ToyScan`."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self.drawn = self.failed = 0
        self._background_toys = np.empty(0, dtype=np.intp)

    def complete(self) -> tuple[Sampled, Reading]:
        """Widen the scan until it holds every limit, then add toys. Returns the errors too."""
        knots = _first_knots(self._study)
        for extension in range(_MOST_EXTENSIONS + 1):
            points = self._points(knots)
            pool = design_pool(self._study, knots, "pool", for_power=True, scan=points)
            sampled = self._sample(pool, points, _FIRST_TOYS)
            if extension == _MOST_EXTENSIONS or not _near_the_end(sampled):
                break
            wider = _possible(self._study, np.append(knots, knots[-1] * _FURTHER))
            if wider.size == knots.size:
                break
            knots = wider
        wanted = ["mu_min"] if self._study.blind else ["mu_min", "pcl", "cls_limit"]
        return self._refine(pool, points, sampled, wanted)

    def at(self, mu: float) -> tuple[Sampled, Reading]:
        """For the test of one mu."""
        knots = np.array([0.0, mu]) if self._study.settings.test_stat == "lep" else np.array([mu])
        pool = design_pool(self._study, knots, "pool", for_power=True)
        sampled = self._sample(pool, knots[-1:], _FIRST_TOYS)
        return self._refine(pool, knots[-1:], sampled, ["power" if self._study.blind else "cls"])

    def _refine(
        self, pool: ToyPool, points: Floats, sampled: Sampled, wanted: list[str]
    ) -> tuple[Sampled, Reading]:
        precision = self._study.settings.precision
        assert precision is not None
        while True:
            reading, errors = sampled.read(), sampled.errors()
            worst = max(_relative_error(reading, errors, name) for name in wanted)
            if worst <= precision or self.drawn >= _MOST_TOYS:
                break
            growth = min(1.15 * (worst / precision) ** 2, 10.0)
            sampled = self._sample(pool, points, min(self.drawn * growth, _MOST_TOYS))
        if worst > precision:
            message = (
                f"After {self.drawn:,} toys the relative Monte Carlo error is still {worst:.2g}, "
                f"and not {precision:g}. Quote the errors that the result gives, or use --toys."
            )
            self._study.notices.append(Notice("too-few-toys", message))
        self._study.notices += failure_notices(self.failed, self.drawn)
        return sampled, errors

    def toy_limits(self, sampled: Sampled) -> Floats:
        """Of the toys that were drawn without signal, and so need no weights."""
        return sampled.toy_limits()[self._background_toys]

    def _points(self, knots: Floats) -> Floats:
        steps = np.arange((knots.size - 1) * _POINTS_A_KNOT + 1) / _POINTS_A_KNOT
        points = np.interp(steps, np.arange(knots.size), knots)
        smallest = np.fmin(smallest_point(self._study), points[1] / 2)
        return np.concatenate([[0.0] if self._study.task.two_sided else [], [smallest], points[1:]])

    def _sample(self, pool: ToyPool, mu: Floats, toys: float) -> Sampled:
        study, test_stat = self._study, self._study.settings.test_stat
        self.drawn = pool.mixture.whole_turns(toys)
        rows = study.task.run([pool], self.drawn)[0]
        self.failed = self.drawn - len(without_failures(rows))
        worked = ~np.isnan(rows).any(axis=1)
        null = study.profiler.expected_data(study.null[None])
        means = signal_means(study, fitted_at(study, mu, Search.SCREENED))
        targets, members = pool.weights(self.drawn, np.vstack([null, *means]))
        # Toys that repeat are kept once.
        table, index = np.vstack([rows.T, members, targets]).T[worked], np.arange(worked.sum())
        if study.profiler.discrete:
            table, index = distinct_rows(table)
        self._background_toys = index[pool.mixture.drawn_at(null[0], self.drawn)[worked]]
        rows, members, targets = np.split(table, np.cumsum([rows.shape[1], len(members)]), axis=1)
        values, observed = pool.statistics(rows, mu, test_stat), self._observed(pool, mu)
        signals = targets[:, 1:].T.reshape(len(means), mu.size, -1)
        drawn_from = pool.mixture.members_of(range(self.drawn))[worked]
        strata = [index[drawn_from == member] for member in np.unique(drawn_from)]
        weighting = Pooled(strata, targets[:, 0].copy(), signals.copy(), members.T.copy())
        wall = study.observed.profile.impossible_from
        return Sampled(
            mu, observed, [values] * len(means), values, weighting, study.settings,
            tie_tolerance(study.profiler), two_sided=study.task.two_sided,
            same_toys=not study.profiler.discrete,
            ceiling=wall if mu.size > 1 and wall < 1.01 * mu[-1] else np.inf,
        )  # fmt: skip

    def _observed(self, pool: ToyPool, mu: Floats) -> Floats:
        study, test_stat = self._study, self._study.settings.test_stat
        observed, rows = study.observed, np.zeros(mu.size, dtype=np.intp)
        if not study.profiler.discrete:
            return statistic(
                observed, rows, observed.profile.fit(rows, mu, Search.LOCAL), test_stat
            )
        # A toy that equals the data must tie with them, between the knots too.
        fits = observed.profile.fit(rows, pool.knots, Search.LOCAL)
        row = np.concatenate([observed.best.deviance, observed.mu_hat, fits.deviance, fits.slope])
        values: Floats = pool.statistics(row[None], mu, test_stat)[0]
        return values


def toy_calculator(study: Study) -> ToyScan | PreciseScan:
    return ToyScan(study) if study.settings.precision is None else PreciseScan(study)


def _first_knots(study: Study) -> Floats:
    targets = _DISCRETE_KNOTS if study.profiler.discrete else _KNOTS
    # For another confidence level, the limits and bands lie further in or out.
    targets = targets * max((study.tests.base.threshold + 2.75) / 4.4, 0.9)
    knots = study.crossings(targets, Search.SCREENED)
    knots = knots[np.isfinite(knots)]
    knots = knots if knots.size else study.sigma * targets
    limit = 0.0 if study.blind else study.upper_edge(study.tests.cls, "the CLs limit")
    if knots[-1] / 1.4 < limit < np.inf:
        lower = study.lower_edge() or limit
        error = max((limit - (study.mu_hat or 0.0)) / 2, study.sigma)
        far = np.arange(
            min(lower, limit) + _BEYOND_LIMIT[0] * error, limit + 2 * error, 0.7 * error
        )
        knots = np.append(knots, far[far > 1.1 * knots[-1]])
    return _possible(study, np.append(0.0, knots))


def _possible(study: Study, knots: Floats) -> Floats:
    """Rounded; and ending just short of where a rate turns negative, if they go beyond that."""
    profile = study.observed.profile
    knots = np.unique([rounded(knot) for knot in knots])
    fits = profile.fit(study.observed.rows, knots, Search.SCREENED)
    if np.isnan(fits.deviance).any():
        raise study.failure("the toys' nuisance parameters")
    if (fits.deviance < IMPOSSIBLE).all():
        return knots
    low = knots[fits.deviance < IMPOSSIBLE].max()
    while profile.impossible_from > 1.001 * low:
        middle = np.array([(low + profile.impossible_from) / 2])
        deviance = study.checked(
            profile.fit(study.observed.rows, middle, Search.LOCAL).deviance, "mu"
        )
        low = middle[0] if deviance[0] < IMPOSSIBLE else low
    return np.unique([*knots[knots <= low], rounded(0.9994 * low)])


def _near_the_end(sampled: Sampled) -> bool:
    """Whether a limit could leave the scan, when more toys are added."""
    reading = sampled.read()
    ends = [reading.bands[-1], reading.cls_bands[-1], reading.unconstrained, reading.cls_limit]
    return bool(np.nanmax(ends) > 0.93 * sampled.mu[-1])


def _relative_error(reading: Reading, errors: Reading, name: str) -> float:
    """0 for a number that is zero or unbounded: more toys cannot make that relatively better."""
    if name == "pcl":
        name = "mu_min" if reading.mu_min > reading.unconstrained else "unconstrained"
    value, error = (float(np.ravel(getattr(numbers, name))[0]) for numbers in (reading, errors))
    return error / value if 0 < value < np.inf else 0.0
