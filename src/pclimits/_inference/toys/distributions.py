"""p-values and limits from the distributions of a test statistic in toys, plain or weighted.

Monte Carlo errors come from balanced repeated replication (McCarthy, 1969). Toys are taken in
pairs, and each *replica* moves weight from one toy of each pair to the other. That keeps
the correlations between values of mu and between ensembles, and it respects strata. A quantile's
replicas follow from those of the tail beyond it (Woodruff, JASA 47 (1952) 635).

In an array of `Replicas`, the first axis holds the estimate itself, and then its replicas.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pclimits._inference.power_constraint import Measured
from pclimits._inference.toys.quantiles import BAND_LEVELS, ROUNDING, exact_alpha
from pclimits._likelihood.protocol import Floats, Indices
from pclimits._settings import Settings

Replicas = Floats

_REPLICAS = 64  # an error is then itself uncertain by 9%
# Replicas fluctuate this many times as much as the estimate does. A limit's error then rests on
# the slope of its curve over a wider range, and a step of noise cannot make it small.
_EXAGGERATION = 2.0
_TINY = float(np.finfo(float).tiny)
_SPARE_COLUMNS = 3  # of the design: the constant one, and two for the grain of the tails
_GROUPS = _REPLICAS - _SPARE_COLUMNS


def _design() -> Floats:
    """A Hadamard matrix, under a row of zeros for the estimate itself."""
    matrix = np.ones((1, 1))
    while len(matrix) < _REPLICAS:
        matrix = np.block([[matrix, matrix], [matrix, -matrix]])
    return np.vstack([np.zeros(_REPLICAS), _EXAGGERATION * matrix])


_DESIGN = _design()


class Sample(NamedTuple):
    """The toys at one mu. Each row of `weights` makes them stand for one hypothesis.

    The last row is for the background, and those before it for each kind of signal ensemble.
    """

    statistic: Floats
    weights: Floats
    totals: Floats  # what each row of weights adds up to, on average
    numbers: Indices  # toys 2n and 2n + 1 are a pair; correlated toys share their number


def plain_sample(statistics: Sequence[Floats]) -> Sample:
    """Unweighted toys, given the statistics of each hypothesis' own ensemble. NaN is left out."""
    numbers = [np.flatnonzero(~np.isnan(values)) for values in statistics]
    sizes = [own.size for own in numbers]
    return Sample(
        np.concatenate([values[own] for values, own in zip(statistics, numbers, strict=True)]),
        np.repeat(np.eye(len(sizes)), sizes, axis=1),
        np.array(sizes, dtype=float),
        np.concatenate(numbers),
    )


class Tails:
    """Estimates the probability that the statistic reaches a threshold, under each hypothesis.

    Statistics within `tie` of a threshold belong to its tail, or half of them with `mid_p`.
    Those below `floor` count as equal to it.
    """

    def __init__(
        self, sample: Sample, tie: float, *, mid_p: bool = False, floor: float = -np.inf
    ) -> None:
        self._tie, self._mid_p, self._floor = tie, mid_p, floor
        order = np.argsort(-sample.statistic, kind="stable")
        self.values, numbers = sample.statistic[order], sample.numbers[order]
        self._rising = -self.values
        weights, totals = sample.weights[:, order], sample.totals[:, None]
        self._groups = _SPARE_COLUMNS + numbers // 2 % _GROUPS
        self._signed = weights * (1 - 2 * (numbers % 2)) / totals

        sums, squares = np.zeros((2, len(weights), order.size + 1))
        np.cumsum(weights, axis=1, out=sums[:, 1:])
        np.cumsum(weights**2, axis=1, out=squares[:, 1:])
        self._typical_weight = squares / np.maximum(sums * totals, _TINY)
        # Weights miss their total by chance. The heavy toys are to blame, and make up for it.
        self._blame = squares / np.maximum(squares[:, -1:], _TINY)
        corrected = (sums + self._blame * (totals - sums[:, -1:])) / totals
        # By hypothesis, the probability of the first so many toys.
        self.cumulative = np.minimum(np.maximum.accumulate(corrected, axis=1), 1.0)

    def size(self, thresholds: Floats, *, ties: bool = True) -> Indices:
        """How many toys lie in each tail."""
        if ties:
            least = np.where(thresholds <= self._floor + self._tie, -np.inf, thresholds - self._tie)
        else:
            least = np.maximum(thresholds, self._floor) + self._tie
        return self._rising.searchsorted(-least, side="right")

    def at(self, thresholds: Floats) -> Floats:
        """The tail probabilities, with the hypothesis as a new first axis."""
        tails: Floats = self.cumulative[:, self.size(thresholds)]
        if self._mid_p:
            tails = (tails + self.cumulative[:, self.size(thresholds, ties=False)]) / 2
        return tails

    def fluctuations(self, thresholds: Floats) -> Floats:
        """How each replica's tails differ from `at`: by hypothesis, replica and threshold."""
        sizes = self.size(thresholds)
        if self._mid_p:
            sizes = np.append(sizes, self.size(thresholds, ties=False))
        edges = np.sort(np.append(sizes, self.values.size))
        cells = np.repeat(_REPLICAS * np.arange(edges.size), np.diff(edges, prepend=0))
        cells += self._groups
        sums = np.array([np.bincount(cells, row, edges.size * _REPLICAS) for row in self._signed])
        sums = sums.reshape(len(sums), edges.size, _REPLICAS).cumsum(axis=1)
        blame = self._blame[:, sizes]
        by_group = sums[:, np.searchsorted(edges, sizes)] - blame[..., None] * sums[:, -1:]
        # Pairs can all agree by chance, but no tail is known better than to half a toy.
        next_toy = np.abs(self._signed[:, np.minimum(sizes, self.values.size - 1)])
        grain = 0.5 * np.maximum(self._typical_weight[:, sizes], next_toy) * (blame < 1)
        by_group[:-1, :, 1], by_group[-1, :, 2] = grain[:-1], grain[-1]
        # einsum stays out of BLAS, whose sums depend on its number of threads.
        found = np.einsum("htg,rg->hrt", by_group, _DESIGN)
        return np.asarray(np.mean(np.split(found, 2, axis=2), axis=0) if self._mid_p else found)

    def background_quantiles(self, levels: Floats) -> Indices:
        """For each level, the toy at which the background's tail first holds that probability."""
        wanted = np.maximum(levels * ROUNDING, _TINY)
        return np.minimum(np.searchsorted(self.cumulative[-1, 1:], wanted), self.values.size - 1)


class PValues(NamedTuple):
    """What toys say of one mu; or of several, along a last axis.

    The expected values have an axis for the five bands. `p_at_min_power` is the p-value of an
    experiment at that quantile without signal: it falls below alpha where the power is reached.
    `cls_quantiles` are the bands of CLs itself, which need not fall as the statistic rises.
    """

    p_mu: Replicas
    clb: Replicas
    cls: Replicas
    power: Replicas
    expected_p_mu: Replicas
    expected_cls: Replicas
    p_at_min_power: Replicas
    cls_quantiles: Replicas


class Distributions:
    """The distributions of the statistic at one mu, with and without that signal.

    The statistic is the LEP ratio, or the signed ratio of `ensembles.statistic`. Of several kinds
    of signal ensemble, the one with the largest p-value counts.
    """

    def __init__(self, sample: Sample, settings: Settings, tie: float, *, two_sided: bool) -> None:
        self._settings, self._two_sided = settings, two_sided
        floor = -np.inf if settings.test_stat == "lep" else 0.0
        self._one_sided = self._base = Tails(sample, tie, mid_p=settings.mid_p, floor=floor)
        if two_sided:
            folded = sample._replace(statistic=np.abs(sample.statistic))
            self._base = Tails(folded, tie, mid_p=settings.mid_p)

    def _fold(self, statistic: Floats) -> Floats:
        return np.abs(statistic) if self._two_sided else statistic

    def p_values(self, statistic: Floats) -> tuple[Floats, Floats]:
        """p_mu and CLs of experiments with these statistics, without errors."""
        p_mu = self._base.at(self._fold(statistic))[:-1].max(axis=0)
        return p_mu, _cls(self._one_sided.at(statistic))

    def test(self, observed: float) -> PValues:
        one_sided, base = self._one_sided, self._base
        levels = np.concatenate([BAND_LEVELS, [self._settings.min_power], self._cls_levels()])
        # The signal toys' p-value of each toy, from the most extreme on.
        rising_p = base.at(base.values)[:-1].max(axis=0)
        alpha = exact_alpha(self._settings.cl)
        critical = base.values[min(np.searchsorted(rising_p, alpha), rising_p.size - 1)]
        quantiles = one_sided.values[one_sided.background_quantiles(levels)]
        thresholds = np.array([observed, *quantiles, critical])
        shifts = one_sided.fluctuations(thresholds)
        base_shifts = base.fluctuations(np.abs(thresholds)) if self._two_sided else shifts

        moved_levels = levels - shifts[-1, :, 1:-1]
        toys = one_sided.background_quantiles(moved_levels)
        thresholds = np.column_stack([np.full(len(toys), observed), one_sided.values[toys]])
        overshoot = np.zeros((len(shifts), *thresholds.shape))
        overshoot[..., 1:] = self._overshoot(toys, moved_levels)
        tails = np.clip(one_sided.at(thresholds) + shifts[..., :-1] - overshoot, 0.0, 1.0)
        base_tails = tails
        if self._two_sided:
            base_tails = base.at(np.abs(thresholds)) + base_shifts[..., :-1] - overshoot
        p, cls = np.clip(base_tails[:-1].max(axis=0), 0.0, 1.0), _cls(tails)

        kind = np.argmax(base.at(np.array([critical]))[:-1])
        rejected = np.searchsorted(rising_p, np.maximum(alpha - base_shifts[kind, :, -1], _TINY))
        mildest = np.where(rejected > 0, base.values[rejected - 1], np.inf)
        power = one_sided.cumulative[-1, np.searchsorted(-one_sided.values, -mildest, "right")]
        power = np.clip(power + shifts[-1, :, -1], 0.0, 1.0)
        bands, at_min_power = slice(1, 1 + BAND_LEVELS.size), 1 + BAND_LEVELS.size
        return PValues(
            p[:, 0], tails[-1, :, 0], cls[:, 0], power, p[:, bands], cls[:, bands],
            p[:, at_min_power], cls[:, at_min_power + 1 :],
        )  # fmt: skip

    def _cls_levels(self) -> Floats:
        """The quantiles of the statistic, without signal, at which CLs has its own bands."""
        tails = self._one_sided
        background = tails.cumulative[-1]
        order = np.argsort(_cls(tails.at(tails.values)), kind="stable")
        below = np.append(0.0, np.cumsum(np.diff(background)[order]))
        ranks = np.minimum(np.searchsorted(below[1:], BAND_LEVELS * ROUNDING), order.size - 1)
        return np.asarray(background[order[ranks]] + BAND_LEVELS - below[ranks])

    def _overshoot(self, toys: Indices, levels: Floats) -> Floats:
        """The part of each quantile's own toy that lies beyond its level, by hypothesis.

        Where one set of toys stands for both hypotheses, counting all of it would bias the
        p-value upwards. Ties are another matter: they are real, and count in full.
        """
        tails = self._one_sided
        alone = tails.size(tails.values[toys]) - tails.size(tails.values[toys], ties=False) == 1
        steps = tails.cumulative[:, toys + 1] - tails.cumulative[:, toys]
        shared = alone & (steps[0] > 0) & (steps[-1] > 0)
        part = (tails.cumulative[-1, toys + 1] - levels) / np.where(shared, steps[-1], np.inf)
        return np.asarray(steps * (np.clip(part, 0.0, 1.0) - 0.5 * shared * self._settings.mid_p))


def _cls(tails: Floats) -> Floats:
    """NaN where no background toy lies in the tail."""
    ratio: Floats = tails[:-1].max(axis=0) / np.where(tails[-1] > 0, tails[-1], np.nan)
    return np.minimum(ratio, 1.0)


class ToyScan:
    """The p-values along a scan of mu, and the limits at which they fall through alpha.

    `least` is the smallest p-value that the toys can tell from zero. No mu above `ceiling` is
    possible. A limit is 0 if no point is accepted, and `ceiling` if the last one is.
    """

    def __init__(
        self,
        mu: Floats,
        tests: Sequence[PValues],
        settings: Settings,
        least: float,
        ceiling: float = np.inf,
    ) -> None:
        self.mu, self.alpha, self._ceiling = mu, exact_alpha(settings.cl), ceiling
        self._least = min(least, self.alpha / 2)
        self.curves = curves = PValues(*(np.stack(c, axis=-1) for c in zip(*tests, strict=True)))
        self.unconstrained = self.limits(curves.p_mu)
        self.mu_min = self.limits(curves.p_at_min_power) * (settings.min_power > 0)
        self.bands = self.limits(curves.expected_p_mu)
        # Where the limit hardly depends on a deficit, noise could put an edge out of order.
        self.cls_bands = _ordered_from_median(self.limits(curves.cls_quantiles))
        # CLs tends to 1 as mu -> 0, so its limit can be 0 only for want of toys.
        cls_limit = self.limits(curves.cls)
        self.cls_limit = np.where(cls_limit > 0, cls_limit, np.nan)
        self.lower = np.maximum(-self._last_accepted(-mu[::-1], curves.p_mu[:, ::-1], np.inf), 0.0)
        # Half the gap between points, where an edge may lie at a jump of p between them.
        self.resolution = np.zeros(mu.size + 1)

    @property
    def pcl(self) -> Replicas:
        return np.maximum(self.unconstrained, self.mu_min)

    def limits(self, p: Floats) -> Floats:
        """The upper limit of each curve of p-values, which run along the last axis."""
        return self._last_accepted(self.mu, p, self._ceiling)

    def probit(self, p: Floats) -> Floats:
        """p-values in standard deviations, in which they are nearly linear in mu."""
        return np.asarray(-special.ndtri(np.clip(p, self._least, 1 - self._least)))

    def _last_accepted(self, mu: Floats, p: Floats, beyond: float) -> Floats:
        accepted = p >= self.alpha
        last = mu.size - 1 - np.argmax(accepted[..., ::-1], axis=-1)
        following = np.minimum(last + 1, mu.size - 1)
        before, after = (
            self.probit(np.take_along_axis(p, index[..., None], axis=-1)[..., 0])
            for index in (last, following)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (-special.ndtri(self.alpha) - before) / (after - before)
            limits = mu[last] + share * (mu[following] - mu[last])
        return np.where(accepted.any(axis=-1), np.where(accepted[..., -1], beyond, limits), 0.0)

    def bracket(self, p: Floats, limit: float) -> tuple[float, float, float]:
        """The points on either side of a curve's limit, and its kink there in standard deviations.

        A smooth curve departs from its chord by an eighth of the kink, a jump by up to a half.
        """
        right = int(np.searchsorted(self.mu, limit))
        slopes = np.diff(self.probit(p)) / np.diff(self.mu)
        bend = np.nan_to_num(np.abs(slopes[max(right - 2, 0) : right + 1] - slopes[right - 1]))
        low, high = self.mu[right - 1 : right + 1].tolist()
        return low, high, float(bend.max() * (high - low))

    def allow_for_jumps(self) -> None:
        """Say that p_mu is a sawtooth, so that an edge is known no better than the points' gap."""
        self.resolution[1:-1] = np.diff(self.mu) / 2

    def measured(self, limit: Replicas, *, of_cls: bool = False) -> Measured:
        """A limit with its error. A replica's limit beyond the scan is at least at its end."""
        error = measured(np.where(np.isinf(limit), self.mu[-1], limit)).error
        if not of_cls:
            error = np.hypot(error, self.resolution[np.searchsorted(self.mu, limit[0])])
        return Measured(limit[0], error)


def _ordered_from_median(bands: Replicas) -> Replicas:
    middle = bands.shape[1] // 2
    below = np.minimum.accumulate(bands[:, middle::-1], axis=1)
    return np.hstack([below[:, :0:-1], np.maximum.accumulate(bands[:, middle:], axis=1)])


def measured(replicas: Replicas) -> Measured:
    """An estimate with its error, which is NaN if no replica has a value."""
    defined = ~np.isnan(replicas[1:])
    count = np.where(defined.any(axis=0), defined.sum(axis=0), np.nan)
    # Measured from the largest, so that equal values give exactly zero.
    shifts = np.where(defined, replicas[1:] - np.fmax.reduce(replicas[1:]), 0.0)
    variance = (shifts**2).sum(axis=0) / count - (shifts.sum(axis=0) / count) ** 2
    return Measured(replicas[0], np.sqrt(np.maximum(variance, 0.0)) / _EXAGGERATION)
