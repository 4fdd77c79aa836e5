"""Limits from a fixed number of plain toys at each point of a scan.

They need no weights and no interpolation, so they are the independent check of weighted toys.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pclimits._inference.ensembles import (
    BACKGROUND_STREAM,
    SIGNAL_STREAM,
    background_truth,
    each_toy,
    ensemble_truths,
    require_few_failures,
    statistic,
    tie_tolerance,
)
from pclimits._inference.experiments import Experiments, Tracks
from pclimits._inference.study import Study
from pclimits._inference.toys.distributions import Distributions, PValues, ToyScan, plain_sample
from pclimits._inference.toys.quantiles import BAND_LEVELS, fraction_below, limit_quantiles
from pclimits._likelihood.protocol import IMPOSSIBLE, Flags, Floats, Profiler, Search

# Scan points are spaced evenly in sqrt(q) on the Asimov data, that is, in standard deviations.
_STEP = 0.3
_DISCRETE_STEP = 0.04  # a two-sided p-value of counts is a sawtooth, with narrow teeth
_FIRST = 0.01
_BEYOND_THRESHOLD = 3.0
_AROUND_EDGE = 1.0
_MOST_ROUNDS = 12
_FURTHER, _MOST_EXTENSIONS = 1.3, 10
_FINEST = 2e-3  # relative spacing at which a jump counts as located


@dataclass(frozen=True)
class ToyStatistics:
    """The statistic at each of several mu: of toys with that signal, then of toys without.

    There is a set of columns with signal for each kind of ensemble. `truths` has a row of
    parameters for each mu.
    """

    seed: int
    truths: Floats
    null: Floats
    mu: tuple[float, ...]
    test_stat: str
    ensemble: str | None = None

    @property
    def key(self) -> str:
        kind = "" if self.ensemble in (None, "fitted") else f"{self.ensemble} "
        return f"{kind}statistics at " + " ".join(map(repr, self.mu))

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        columns = [
            self._statistics(profiler, truth, SIGNAL_STREAM, toys, (mu,))
            for truths in ensemble_truths(profiler, self.truths, self.ensemble)
            for mu, truth in zip(self.mu, truths, strict=True)
        ]
        null = background_truth(profiler, self.null, self.ensemble)
        columns.append(self._statistics(profiler, null, BACKGROUND_STREAM, toys, self.mu))
        return np.hstack(columns)

    def _statistics(
        self, profiler: Profiler, truth: Floats, stream: int, toys: range, mu: tuple[float, ...]
    ) -> Floats:
        def compute(data: Floats, search: Search) -> Floats:
            experiments = Experiments(profiler, data, truth, search, negative=self.test_stat == "q")
            first = experiments.null if self.test_stat == "lep" else experiments.best
            tracks = Tracks(profiler, data, experiments.rows, first.pars)
            fits = [tracks.fit(tracks.rows, np.full(len(data), value), search) for value in mu]
            # Twice, since a later fit may revise the free fit that an earlier one is measured from.
            for _ in range(2):
                columns = [statistic(experiments, tracks.rows, fit, self.test_stat) for fit in fits]
            return np.column_stack(columns)

        return each_toy(profiler, profiler.draw(truth, self.seed, stream, toys), compute)


@dataclass(frozen=True)
class _Point:
    """What the toys say at one mu. The arrays have an entry a toy, which is NaN if it failed."""

    test: PValues
    background_p: Floats
    background_cls: Floats
    failed: Flags  # by toy: with signal, then without


class PlainScan:
    """The toy calculator's scan with `settings.toys` toys in each ensemble."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._points: dict[float, _Point] = {}
        self.drawn, self.failed = 2 * study.settings.toys, 0
        self._limits = np.empty(0)

    def toy_limits(self, scan: ToyScan) -> Floats:
        """The unconstrained limit of each toy without signal."""
        return self._limits

    def complete(self) -> ToyScan:
        """Sample until every limit is bracketed, and located to within its Monte Carlo error."""
        scan = self.add([_first_points(self._study)])
        for _ in range(_MOST_EXTENSIONS):
            ends = [scan.bands[0, -1], scan.cls_bands[0, -1], scan.pcl[0], scan.cls_limit[0]]
            if not np.isinf(ends).any():
                break
            further = rounded(_FURTHER * scan.mu[-1])
            scan = self.add([[further]])
            if further not in self._points:  # beyond a failed fit, no limit is known to be infinite
                raise self._study.failure(f"the toys at mu = {further:g}")
        for _ in range(_MOST_ROUNDS):
            points = _refinements(scan, self._study) - set(self._points)
            if not points:
                break
            scan = self.add([[point] for point in sorted(points)])
        if self._study.task.two_sided and self._study.profiler.discrete:
            scan.allow_for_jumps()
        return scan

    def add(self, batches: list[list[float]]) -> ToyScan:
        """Sample at more points. Each batch is one ensemble, so its fits can follow mu."""
        study, settings = self._study, self._study.settings
        kinds = len(ensemble_truths(study.profiler, study.null, settings.ensemble))
        ensembles, observed = [], []
        for batch in batches:
            mu = np.array(batch)
            rows = np.zeros(mu.size, dtype=np.intp)
            fits = study.observed.profile.fit(rows, mu, Search.THOROUGH)
            values = statistic(study.observed, rows, fits, settings.test_stat)
            # No toys can be drawn at a mu that makes a rate negative: any data rule it out.
            for point in mu[fits.deviance >= IMPOSSIBLE].tolist():
                ruled_out = np.tile([0.0] * kinds + [IMPOSSIBLE], (settings.toys, 1))
                self._points[point] = self._read(IMPOSSIBLE, ruled_out)
            if (possible := fits.deviance < IMPOSSIBLE).any():
                ensemble = ToyStatistics(
                    settings.seed, fits.pars[possible], study.null, tuple(mu[possible].tolist()),
                    settings.test_stat, settings.ensemble,
                )  # fmt: skip
                ensembles.append(ensemble)
                observed.append(values[possible])
        results = study.task.run([(ensemble, settings.toys) for ensemble in ensembles])
        for ensemble, values, rows_of_toys in zip(ensembles, observed, results, strict=True):
            by_kind = rows_of_toys.reshape(settings.toys, kinds + 1, -1)
            for index, point in enumerate(ensemble.mu):
                self._points[point] = self._read(values[index], by_kind[:, :, index])
        if not self._points:
            raise study.failure(f"mu = {batches[0][0]:g}")
        return self._scan()

    def _read(self, observed: float, statistics: Floats) -> _Point:
        """`statistics` has a row a toy, and a column an ensemble, the background's last."""
        study, lost = self._study, np.isnan(statistics)
        failed = np.column_stack([lost[:, :-1].any(axis=1), lost[:, -1]])
        require_few_failures(int(failed.sum(axis=0).max()), len(failed))
        distributions = Distributions(
            plain_sample(list(statistics.T)), study.settings, tie_tolerance(study.profiler),
            two_sided=study.task.two_sided,
        )  # fmt: skip
        return _Point(
            distributions.test(observed), *distributions.p_values(statistics[:, -1]), failed
        )

    def _scan(self) -> ToyScan:
        settings = self._study.settings
        mu = np.array(sorted(self._points))
        points = [self._points[value] for value in mu.tolist()]
        failed = np.any([point.failed for point in points], axis=0)
        require_few_failures(int(failed.sum(axis=0).max()), len(failed))
        self.failed = int(failed.sum())
        scan = ToyScan(mu, [point.test for point in points], settings, 0.5 / settings.toys)
        # Every toy has a limit of its own, so the bands can be quantiles of those, as defined.
        p, cls = (
            np.column_stack(curves)[~failed[:, 1]]
            for curves in zip(*((at.background_p, at.background_cls) for at in points), strict=True)
        )
        self._limits = scan.limits(p)
        scan.mu_min[0] = limit_quantiles(self._limits, np.array([settings.min_power]))[0]
        scan.bands[0] = limit_quantiles(self._limits, BAND_LEVELS)
        scan.cls_bands[0] = limit_quantiles(
            np.nan_to_num(scan.limits(cls), posinf=np.inf), BAND_LEVELS
        )
        if mu.size > 1:
            scan.curves.power[0] = fraction_below(self._limits, mu)
        return scan


def rounded(mu: float) -> float:
    """Round mu, so that a point has the same name in a toy file on any machine."""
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


def _refinements(scan: ToyScan, study: Study) -> set[float]:
    """Midpoints of the brackets across which a straight line is not good enough."""
    alpha, mu, curves = scan.alpha, scan.mu, scan.curves
    threshold = -special.ndtri(alpha)
    density = np.exp(-(threshold**2) / 2) / np.sqrt(2 * np.pi)
    noise = np.sqrt(alpha * (1 - alpha) / study.settings.toys) / density
    wanted = [(curves.expected_p_mu[0, i], scan.bands[0, i], 1.0) for i in (1, 2)]
    if not study.blind:
        wanted.append((curves.p_mu[0], scan.unconstrained[0], 1.0))
        if study.task.two_sided:
            wanted.append((curves.p_mu[0], scan.lower[0], 1.0))
        if 0 < scan.cls_limit[0] < np.inf:
            clb = float(np.interp(scan.cls_limit[0], mu, curves.clb[0]))
            wanted.append((curves.cls[0], scan.cls_limit[0], 1 / np.sqrt(max(clb, 1e-6))))
    points = set()
    for p, limit, inflation in wanted:
        if mu[0] < limit < mu[-1]:
            left, right, kink = scan.bracket(p, limit)
            if kink > 4 * noise * inflation and right - left > _FINEST * max(limit, study.sigma):
                points.add(rounded(right - (right - left) / 2))
    return points
