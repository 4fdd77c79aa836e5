"""The weighted toys of one data set: which to draw along mu, and the p-values that they give.

The range of mu is cut into segments. A toy is fitted only at the ends of the segments that it
serves, and more toys go only to the segments and the tails that need them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from pclimits._inference.ensembles import (
    WEIGHTED_STREAM,
    Runner,
    background_truth,
    ensemble_truths,
    require_few_failures,
    substream,
    tie_tolerance,
)
from pclimits._inference.profile import Observed
from pclimits._inference.toys.distributions import Distributions, PValues, Sample, ToyScan
from pclimits._inference.toys.importance import (
    Tilting,
    WeightedToys,
    distance,
    drawing_work,
    interpolated_statistic,
    observed_row,
)
from pclimits._inference.toys.sequential import Budget, Need, OverBudgetError
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Search
from pclimits._likelihood.sampling import BLOCK
from pclimits._settings import Settings

_DISCRETE_FACTOR = 8  # toys of counts repeat, and are then fitted once
_DEFICIT = 2.0  # sigma; toys this far below the background give the lower bands
_USUAL_TAIL = 1.5  # sigma
_DEEP = 2.3  # data that lie more sigma out than this get toys of their own
_COVERED = 1.0  # a proposal serves the hypotheses within this many sigma
_UNTILTED_SHARE = 0.125  # of a tilted proposal's toys, which keeps the weights bounded
_MATTERS = 0.2  # of a number's variance, for a range of mu to get more toys
_OVERDRAFT = 1.5  # of the budget, which the fewest toys may take
_SURVEY_SHARE = 0.6  # of the budget
_HARDER = 20.0  # a toy's fit can cost this many times a fit to Asimov data
_LEAST_P = 1e-9


class Survey(NamedTuple):
    """How many blocks of toys come first, to show where more are needed."""

    background: int
    tail: int  # for each segment, with signal but at the edge of the tail that sets a limit
    deficit: int  # below the background, for the lower bands


WITH_BANDS, WITHOUT_BANDS, FOR_A_VERDICT = Survey(4, 3, 3), Survey(4, 3, 0), Survey(1, 1, 0)


class _Family(NamedTuple):
    """The proposals that are tilts of one hypothesis, whose parameters are `truth`.

    They serve the hypotheses from `low` to `high` in mu.
    """

    name: str
    truth: Floats
    tilting: Tilting
    low: float = 0.0
    high: float = np.inf


@dataclass(eq=False)
class _Segment:
    """The points `mu`, which lie between two knots or on one, and the toys that serve them."""

    knots: Floats
    guides: Floats  # the fits to the data at the knots
    mu: Floats
    signals: list[_Family] = field(default_factory=list)
    background: _Family = field(init=False)
    ensembles: dict[str, WeightedToys] = field(default_factory=dict)
    tests: list[PValues] | None = None  # None while they are out of date
    background_p: Floats = field(init=False)  # p_mu of the unweighted toys without signal


class ImportanceSampler:
    """A `Sampler` of weighted toys. `name` gives it random streams of its own."""

    def __init__(
        self,
        observed: Observed,
        settings: Settings,
        run: Runner,
        budget: Budget,
        *,
        two_sided: bool = False,
        name: bytes = b"",
    ) -> None:
        self._observed, self._profiler, self._settings = observed, observed.profiler, settings
        self._run, self._budget, self._two_sided, self._name = run, budget, two_sided, name
        self._segments: list[_Segment] = []
        self._rows: dict[WeightedToys, Floats] = {}
        self._null: _Family | None = None
        self._unit = BLOCK * (_DISCRETE_FACTOR if self._profiler.discrete else 1)
        self._first_fits_work: list[float] = []

    @property
    def drawn(self) -> int:
        return sum(map(len, self._rows.values()))

    @property
    def failed(self) -> int:
        return sum(int(np.isnan(rows).any(axis=1).sum()) for rows in self._rows.values())

    def cover(self, ranges: Sequence[tuple[Floats, Floats]], size: Survey = WITH_BANDS) -> None:
        """Add segments, and their first toys. Raises OverBudgetError if none can be afforded.

        A range is its rising knots, or a single one, and the points to test between them.
        """
        groups = [self._new_segments(knots, points) for knots, points in ranges]
        segments = [segment for group in groups for segment in group]
        self._null = self._null or groups[0][len(groups[0]) // 2].background._replace(name="null")
        survey = {self._ensemble(group, self._null, 0): size.background for group in groups}
        signals = [([segment], family) for segment in segments for family in segment.signals]
        for sigmas in self._signal_tilts(1 - self._settings.cl):
            survey |= {self._ensemble(*signal, sigmas): size.tail for signal in signals}
        fewest = dict.fromkeys(survey, BLOCK)
        if not self._rows and self._cost(fewest) > _OVERDRAFT * self._budget.work:
            raise OverBudgetError
        self._segments = sorted([*self._segments, *segments], key=lambda each: each.mu[0])

        survey = {self._ensemble(*signal, 0): 1 for signal in signals} | survey
        low = groups[0][: max(len(groups[0]) // 2, 1)]
        family = low[len(low) // 2].background
        depth = _halves(family.tilting.sigmas_to(self._observed.data[0]))
        if size.deficit:
            survey[self._ensemble(low, family, _DEFICIT)] = size.deficit
        if depth > _DEEP:
            survey[self._ensemble(low, family, depth)] = size.tail
        survey = {ensemble: blocks * self._unit for ensemble, blocks in survey.items()}
        if self._spent() + _HARDER * self._cost(survey) > self._budget.work:
            self._draw(fewest)  # to learn what a toy costs
        self._draw(fewest | self._affordable(survey, _SURVEY_SHARE, least=fewest))

    def add_points(self, points: Floats) -> None:
        """More points within the segments, which needs no more toys."""
        for segment in self._segments:
            inside = points[(points > segment.knots[-2]) & (points < segment.knots[-1])]
            if inside.size:
                segment.mu, segment.tests = np.union1d(segment.mu, inside), None

    def add_toys(self, needs: Sequence[Need]) -> bool:
        wanted: dict[WeightedToys, int] = {}

        def grow(segment: _Segment, family: _Family, sigmas: float, need: Need) -> None:
            tilted, plain = (self._ensemble([segment], family, each) for each in (sigmas, 0))
            toys = min(need.growth * max(self._count(tilted), self._unit), need.most * self._unit)
            if toys <= self._count(tilted):
                return
            for ensemble, count in ((plain, _UNTILTED_SHARE * toys), (tilted, toys)):
                wanted[ensemble] = max(wanted.get(ensemble, 0), BLOCK * round(count / BLOCK))
            wanted[tilted] = max(wanted[tilted], self._count(tilted) + BLOCK)

        for need in needs:
            for segment in self._segments:
                first, last = segment.mu[[0, -1]]
                for family in segment.signals:
                    if need.share(max(family.low, first), min(family.high, last)) > _MATTERS:
                        for sigmas in self._signal_tilts(need.signal_tail):
                            grow(segment, family, sigmas, need)
                if need.background_tail is not None and need.share(first, last) > _MATTERS:
                    grow(segment, segment.background, _tilt_for(need.background_tail), need)
        return self._draw(self._affordable(wanted, 1.0))

    def estimate(self) -> ToyScan:
        require_few_failures(self.failed, self.drawn)
        self._update([segment for segment in self._segments if segment.tests is None])
        mu = np.concatenate([segment.mu for segment in self._segments])
        tests = [test for segment in self._segments for test in segment.tests or ()]
        edge = self._observed.profile.impossible_from
        ceiling = edge if mu.size > 1 and edge < 1.01 * mu[-1] else np.inf
        return ToyScan(mu, tests, self._settings, _LEAST_P, ceiling)

    def toy_limits(self, scan: ToyScan) -> Floats:
        """The unconstrained limits of the toys without signal that every segment has."""
        toys = min(segment.background_p.shape[1] for segment in self._segments)
        p = np.vstack([segment.background_p[:, :toys] for segment in self._segments]).T
        return scan.limits(p[~np.isnan(p).any(axis=1)])

    # Designing the proposals

    def _fitted(self, mu: Floats, search: Search) -> Floats:
        fits = self._observed.profile.fit(self._observed.rows, mu, search)
        # Where a fit fails, the nuisance parameters of the nearest one stand in.
        nearest = [self._observed.profile.nearest(value) for value in mu.tolist()]
        pars = np.where((fits.deviance < IMPOSSIBLE)[:, None], fits.pars, nearest)
        pars[:, self._profiler.poi] = mu
        return pars

    def _background_truth(self) -> Floats:
        null = self._observed.null.pars[0]
        return background_truth(self._profiler, null, self._settings.ensemble)

    def _new_segments(self, knots: Floats, points: Floats) -> list[_Segment]:
        guides = self._fitted(knots, self._observed.search)
        owners = np.maximum(np.searchsorted(knots, points), min(1, knots.size - 1))
        segments = [
            _Segment(
                knots[max(k - 1, 0) : k + 1], guides[max(k - 1, 0) : k + 1], points[owners == k]
            )
            for k in np.unique(owners)
        ]
        for segment in segments:
            self._find_families(segment)
        return segments

    def _find_families(self, segment: _Segment) -> None:
        """One for the background, and enough with signal to have one near every point."""
        profiler, null = self._profiler, self._background_truth()
        sigma, background = profiler.data_sigma, profiler.expected_data(null[None])[0]
        truths = self._fitted(segment.mu, Search.SCREENED)
        middle = (len(truths) - 1) // 2
        anchors: list[tuple[Floats, Floats]] = []
        nearest = []  # by kind and point, the number of its anchor
        for kind in ensemble_truths(profiler, truths, self._settings.ensemble):
            means = profiler.expected_data(kind)
            for index in [middle, *range(len(truths))]:
                if all(distance(means[index], mean, sigma) > _COVERED for _, mean in anchors):
                    anchors.append((kind[index], means[index]))
            nearest.append(np.argmin([distance(means, mean, sigma) for _, mean in anchors], axis=0))

        # The statistic's direction is that between its two fits, to data at the edge of the tail.
        tails = [Tilting(s, background, s, sigma).proposal(_USUAL_TAIL)[0] for _, s in anchors]
        data, starts = np.array([background, *tails]), np.array([null, *(t for t, _ in anchors)])
        mu = np.full(len(data), truths[middle, profiler.poi])
        mu[1:] = starts[1:, profiler.poi]
        held = profiler.conditional_fit(data, mu, starts, Search.SCREENED)
        free = profiler.fit(data, starts, Search.SCREENED, negative=self._observed.negative)
        self._first_fits_work += held.work.tolist()
        usable = (held.deviance < IMPOSSIBLE) & (free.pars[:, profiler.poi] < mu)
        towards, away = (profiler.expected_data(fits.pars) for fits in (free, held))
        families = []
        for index, (truth, mean) in enumerate([(null, background), *anchors]):
            ends = towards[index], away[index]
            if not usable[index]:
                ends = background, anchors[max(index - 1, 0)][1]
            family = _Family("background", truth, Tilting(mean, *ends, sigma))
            if index:
                # Halfway to the neighbouring points, since more may be added between.
                served = np.flatnonzero((np.array(nearest) == index - 1).any(axis=0))
                edges = np.concatenate([[0.0], (segment.mu[1:] + segment.mu[:-1]) / 2, [np.inf]])
                low, high = edges[served[0]], edges[served[-1] + 1]
                family = family._replace(name=f"signal {index}", low=low, high=high)
            families.append(family)
        segment.background, *segment.signals = families

    def _signal_tilts(self, tail: float) -> list[float]:
        sigmas = max(_tilt_for(tail), 0.0)
        return [sigmas, -sigmas] if self._two_sided else [sigmas]

    def _ensemble(self, segments: list[_Segment], family: _Family, sigmas: float) -> WeightedToys:
        """The toys of one proposal in neighbouring segments, which need not have any yet."""
        name = f"{family.name} {sigmas + 0.0:g}"
        if name not in segments[0].ensembles:
            knots, first = np.unique([s.knots for s in segments], return_index=True)
            guides = np.vstack([segment.guides for segment in segments])[first]
            if self._settings.test_stat == "lep" and knots[0] > 0:
                knots, guides = np.append(0.0, knots), np.vstack([self._observed.null.pars, guides])
            # The same random numbers in every segment make the curves smooth.
            stream = substream(WEIGHTED_STREAM, self._name + name.encode())
            ensemble = WeightedToys(
                *family.tilting.proposal(sigmas), self._settings.seed, stream, family.truth,
                knots, guides, self._observed.negative,
            )  # fmt: skip
            for segment in segments:
                segment.ensembles[name] = ensemble
        return segments[0].ensembles[name]

    # Drawing within the budget

    def _count(self, ensemble: WeightedToys) -> int:
        return len(self._rows.get(ensemble, ()))

    def _fit_work(self) -> float:
        return float(sum(np.nansum(rows[:, 0]) for rows in self._rows.values()))

    def _spent(self) -> float:
        return self._fit_work() + self.drawn * drawing_work(self._profiler.data_sigma)

    def _cost(self, wanted: Mapping[WeightedToys, int]) -> float:
        """The work of the toys that are wanted and not yet drawn."""
        fits = sum(len(rows) * (e.knots.size + 1) for e, rows in self._rows.items())
        a_fit = self._fit_work() / fits if fits else float(np.median(self._first_fits_work))
        a_draw = drawing_work(self._profiler.data_sigma)
        return sum(
            max(toys - self._count(e), 0) * ((e.knots.size + 1) * a_fit + a_draw)
            for e, toys in wanted.items()
        )

    def _affordable(
        self,
        wanted: Mapping[WeightedToys, int],
        share: float,
        least: Mapping[WeightedToys, int] | None = None,
    ) -> dict[WeightedToys, int]:
        """The same part of each ensemble's missing toys, to end within `share` of the budget."""
        missing = {e: max(toys - self._count(e), 0) for e, toys in wanted.items()}
        part = min(
            (share * self._budget.work - self._spent()) / max(self._cost(wanted), 1e-300),
            (self._budget.toys - self.drawn) / max(sum(missing.values()), 1),
        )
        part = min(max(part, 0.0), 1.0)
        return {
            e: max(self._count(e) + BLOCK * round(part * toys / BLOCK), (least or {}).get(e, 0))
            for e, toys in missing.items()
        }

    def _draw(self, wanted: Mapping[WeightedToys, int]) -> bool:
        requests = [(e, toys) for e, toys in wanted.items() if toys > self._count(e)]
        grown = [ensemble for ensemble, _ in requests]
        self._rows.update(zip(grown, self._run(requests), strict=True))
        for segment in self._segments:
            if any(ensemble in grown for ensemble in segment.ensembles.values()):
                segment.tests = None
        return bool(requests)

    # Reading the toys

    def _update(self, segments: list[_Segment]) -> None:
        """Weight the toys of these segments, and test each of their points."""
        profiler = self._profiler
        null = profiler.expected_data(self._background_truth()[None])
        serving = {s: [e for e in s.ensembles.values() if e in self._rows] for s in segments}
        means = {}
        for segment, ensembles in serving.items():
            truths = self._fitted(segment.mu, Search.SCREENED)
            kinds = ensemble_truths(profiler, truths, self._settings.ensemble)
            signals = map(profiler.expected_data, kinds)
            means[segment] = np.vstack([*(e.mean for e in ensembles), null, *signals])
        logs: dict[tuple[_Segment, WeightedToys], Floats] = {}
        for ensemble, rows in self._rows.items():
            if served := [segment for segment in segments if ensemble in serving[segment]]:
                tables = [means[segment] for segment in served]
                found = ensemble.log_ratios(profiler.data_sigma, len(rows), np.vstack(tables))
                parts = np.split(found, np.cumsum([len(table) for table in tables])[:-1])
                logs |= {(s, ensemble): part for s, part in zip(served, parts, strict=True)}
        for segment, ensembles in serving.items():
            self._test(segment, ensembles, np.hstack([logs[segment, e] for e in ensembles]))

    def _test(self, segment: _Segment, ensembles: list[WeightedToys], logs: Floats) -> None:
        """`logs` has a row for each proposal, for the background, and for each kind and point."""
        settings, mu = self._settings, segment.mu
        counts = np.array([self._count(ensemble) for ensemble in ensembles])
        mixture = np.logaddexp.reduce(logs[: counts.size] + np.log(counts)[:, None])
        statistic = np.hstack(
            [
                interpolated_statistic(self._rows[e], e.knots, mu, settings.test_stat)
                for e in ensembles
            ]
        )
        worked = ~np.isnan(statistic).any(axis=0)
        weights = np.exp(logs[counts.size :] - mixture)[:, worked]
        background, signals = weights[:1], weights[1:].reshape(-1, mu.size, weights.shape[1])
        # Each stream starts in a group of replicas of its own.
        numbers = np.concatenate([2 * e.stream + np.arange(self._count(e)) for e in ensembles])
        observed, tie = self._observed_statistic(ensembles[0], mu), tie_tolerance(self._profiler)
        segment.tests, null = [], statistic[:, : counts[0]]
        segment.background_p = np.empty(null.shape)
        for point, values in enumerate(statistic):
            own = np.vstack([signals[:, point], background])
            sample = Sample(values[worked], own, np.ones(len(own)), numbers[worked])
            distributions = Distributions(sample, settings, tie, two_sided=self._two_sided)
            segment.tests.append(distributions.test(observed[point]))
            segment.background_p[point] = distributions.p_values(null[point])[0] + 0 * null[point]

    def _observed_statistic(self, like: WeightedToys, mu: Floats) -> Floats:
        """Interpolated as the toys' is, so that a toy that equals the data ties with them."""
        row = observed_row(self._observed, like.knots)
        found = interpolated_statistic(row, like.knots, mu, self._settings.test_stat)[:, 0]
        return np.where(np.isnan(found), -np.inf, found)  # a fit may fail far below the best one


def _halves(sigmas: float) -> float:
    """Rounded, so that nearly equal needs share their toys."""
    return round(2 * sigmas) / 2


def _tilt_for(tail: float) -> float:
    """The sigmas at which a tail of this probability begins."""
    return _halves(-float(special.ndtri(np.clip(tail, 1e-300, 1 - _LEAST_P))))
