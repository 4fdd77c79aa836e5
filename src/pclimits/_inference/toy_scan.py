"""The toy calculator with a fixed number of toys: where to sample along mu."""

import numpy as np
from scipy import special

from pclimits._inference.ensembles import (
    ToyStatistics,
    distinct_rows,
    ensemble_truths,
    failure_notices,
    statistic,
    tie_tolerance,
    without_failures,
)
from pclimits._inference.sampled import Reading, Sampled, Weights
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Indices, Search

# Scan points are spaced evenly in sqrt(q) on the Asimov data, that is, in standard deviations.
_STEP = 0.3
_DISCRETE_STEP = 0.04  # a two-sided p-value of counts is a sawtooth, with narrow teeth
_FIRST = 0.01
_BEYOND_THRESHOLD = 3.0
_AROUND_EDGE = 1.0
_MOST_ROUNDS = 12
_MOST_EXTENSIONS = 10
_FINEST = 2e-3  # relative spacing at which a jump counts as located


class Counted:
    """The `Weighting` of plain ensembles, in which a toy that repeats is kept once."""

    def __init__(self, signal: Indices, background: Indices, kinds: int) -> None:
        """`signal` and `background` say which distinct row each toy is."""
        self._counts = [np.bincount(index).astype(float) for index in (signal, background)]
        self._toys, self._kinds, self.least = signal.size, kinds, 0.5 / signal.size

    def weights(self, generator: np.random.Generator | None = None) -> Weights:
        signal, background = (
            generator.multinomial(round(n.sum()), n / n.sum()).astype(float) if generator else n
            for n in self._counts
        )
        return Weights([signal] * self._kinds, background)

    def resolves(self, tail: float) -> bool:
        return tail * self._toys >= 2


class ToyScan:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._columns: dict[float, tuple[float, Floats, Floats]] = {}
        self._kinds = len(ensemble_truths(study.profiler, study.null, study.settings.ensemble))
        self._background_toys: Indices = np.empty(0, dtype=np.intp)
        self.drawn = self.failed = 0

    def add(self, batches: list[list[float]]) -> Sampled:
        """Sample at more points. Each batch is one ensemble, so its fits can follow mu."""
        study, settings = self._study, self._study.settings
        ensembles, observed = [], []
        for batch in batches:
            mu = np.array(batch)
            rows = np.zeros(mu.size, dtype=np.intp)
            fits = study.observed.profile.fit(rows, mu, Search.THOROUGH)
            values = statistic(study.observed, rows, fits, settings.test_stat)
            possible = fits.deviance < IMPOSSIBLE
            # No toys can be drawn at a mu that makes a rate negative: any data rule it out.
            never, always = (
                np.zeros((settings.toys, self._kinds)),
                np.full(settings.toys, IMPOSSIBLE),
            )
            for point in mu[fits.deviance >= IMPOSSIBLE].tolist():
                self._columns[point] = (IMPOSSIBLE, never, always)
            if possible.any():
                points = tuple(mu[possible].tolist())
                ensembles.append(
                    ToyStatistics(
                        settings.seed,
                        fits.pars[possible],
                        study.null,
                        points,
                        settings.test_stat,
                        settings.ensemble,
                    )
                )
                observed.append(values[possible])
        results = study.task.run(ensembles, settings.toys)
        for ensemble, values, rows_of_toys in zip(ensembles, observed, results, strict=True):
            by_kind = rows_of_toys.reshape(settings.toys, self._kinds + 1, -1)
            for index, point in enumerate(ensemble.mu):
                self._columns[point] = (
                    values[index],
                    by_kind[:, :-1, index],
                    by_kind[:, -1, index],
                )
        if not self._columns:
            raise study.failure(f"mu = {batches[0][0]:g}")
        return self._sampled()

    def _sampled(self) -> Sampled:
        study = self._study
        mu = sorted(self._columns)
        observed, *samples = zip(*(self._columns[point] for point in mu), strict=True)
        signal, background = (without_failures(np.column_stack(columns)) for columns in samples)
        self.drawn = 2 * study.settings.toys
        self.failed = self.drawn - len(signal) - len(background)
        signal, signal_toys = distinct_rows(signal)
        background, self._background_toys = distinct_rows(background)
        signals = [signal[:, kind :: self._kinds] for kind in range(self._kinds)]
        return Sampled(
            np.array(mu), np.array(observed), signals,
            background, Counted(signal_toys, self._background_toys, self._kinds), study.settings,
            tie_tolerance(study.profiler), two_sided=study.task.two_sided,
        )  # fmt: skip

    def toy_limits(self, sampled: Sampled) -> Floats:
        return sampled.toy_limits()[self._background_toys]

    def at(self, mu: float) -> tuple[Sampled, Reading]:
        """For the test of one mu. Returns the errors too."""
        sampled = self.add([[mu]])
        self._study.notices += failure_notices(self.failed, self.drawn)
        return sampled, sampled.errors()

    def complete(self) -> tuple[Sampled, Reading]:
        """Sample until every limit is bracketed, and located to within its Monte Carlo error."""
        sampled = self.add([_first_points(self._study)])
        for _ in range(_MOST_EXTENSIONS):
            reading = sampled.read()
            ends = [reading.bands[-1], reading.cls_bands[-1], reading.mu_min]
            ends += [reading.unconstrained, reading.cls_limit]
            if not np.isinf(ends).any():
                break
            further = rounded(1.3 * sampled.mu[-1])
            sampled = self.add([[further]])
            if (
                further not in self._columns
            ):  # a limit beyond a failed fit is not known to be infinite
                raise self._study.failure(f"the toys at mu = {further:g}")
        for _ in range(_MOST_ROUNDS):
            points = _refinements(sampled, sampled.read(), self._study) - set(self._columns)
            if not points:
                break
            sampled = self.add([[point] for point in sorted(points)])
        self._study.notices += failure_notices(self.failed, self.drawn)
        return sampled, sampled.errors()


def rounded(mu: float) -> float:
    """So that a point has the same name in a toy file on any machine."""
    return float(f"{mu:.4g}")


def _first_target(study: Study) -> float:
    return max(_FIRST, 30 * float(np.sqrt(study.profiler.noise)))


def smallest_point(study: Study) -> float:
    """The least mu that toys can tell from 0; NaN if there is none."""
    mu = study.crossings(np.array([_first_target(study)]), Search.SCREENED)[0]
    return rounded(mu) if np.isfinite(mu) else np.nan


def _first_points(study: Study) -> list[float]:
    """These depend on no toy, nor on the minimum power, so shards and reruns agree on them."""
    two_sided = study.task.two_sided
    step = _DISCRETE_STEP if two_sided and study.profiler.discrete else _STEP
    top = study.tests.base.threshold + _BEYOND_THRESHOLD
    steps = set(range(1, int(top / step) + 2))
    edges = [study.upper_edge(study.tests.cls, "the CLs limit"), study.lower_edge() or 0.0]
    finite = np.array([edge for edge in edges if 0 < edge < np.inf])
    for sqrt_qa in study.curves(finite, Search.SCREENED)[1]:
        if np.isfinite(sqrt_qa):
            first, last = (int((sqrt_qa + side * _AROUND_EDGE) / step) for side in (-1, 1))
            steps.update(range(max(first, 1), last + 1))
    targets = np.array([_first_target(study), *(step * k for k in sorted(steps))])
    mu = study.crossings(targets, Search.SCREENED)
    points = {rounded(point) for point in mu[np.isfinite(mu)]}
    return sorted(points | {0.0} if two_sided else points)


def _refinements(sampled: Sampled, reading: Reading, study: Study) -> set[float]:
    """Midpoints of the brackets across which a straight line is not good enough."""
    alpha, mu = sampled.alpha, sampled.mu
    threshold = -special.ndtri(alpha)
    density = np.exp(-(threshold**2) / 2) / np.sqrt(2 * np.pi)
    noise = np.sqrt(alpha * (1 - alpha) / study.settings.toys) / density
    curves = [(reading.expected_p_mu[i], reading.bands[i], 1.0) for i in (1, 2)]
    if not study.blind:
        curves.append((reading.p_mu, reading.unconstrained, 1.0))
        if study.task.two_sided:
            curves.append((reading.p_mu, reading.lower, 1.0))
        if 0 < reading.cls_limit < np.inf:
            clb = float(np.interp(reading.cls_limit, mu, reading.clb))
            curves.append((reading.cls, reading.cls_limit, 1 / np.sqrt(max(clb, 1e-6))))
    points = set()
    for p, limit, inflation in curves:
        if not mu[0] < limit < mu[-1]:
            continue
        right = int(np.searchsorted(mu, limit))
        width = mu[right] - mu[right - 1]
        slopes = np.diff(sampled.probit(p)) / np.diff(mu)
        neighbours = slopes[max(right - 2, 0) : right + 1]
        # A smooth curve departs from its chord by an eighth of this, a jump by up to a half.
        kink = np.nan_to_num(np.abs(neighbours - slopes[right - 1])).max() * width
        if kink > 4 * noise * inflation and width > _FINEST * max(limit, study.sigma):
            points.add(rounded(mu[right] - width / 2))
    return points
