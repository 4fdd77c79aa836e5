"""p-values and limits read from sampled distributions of a test statistic."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from pclimits._inference.ensembles import BOOTSTRAP_STREAM
from pclimits._inference.tallies import (
    BAND_LEVELS,
    exact_alpha,
    fraction_below,
    limit_quantiles,
    spread,
)
from pclimits._likelihood.protocol import Floats, Indices
from pclimits._settings import Settings

_REPLICAS = 100


@dataclass(frozen=True)
class Reading:
    """All that the toys say. Curves have one entry for each scan point."""

    p_mu: Floats
    clb: Floats
    cls: Floats
    power: Floats
    expected_p_mu: Floats
    expected_cls: Floats
    lower: Floats
    unconstrained: Floats
    cls_limit: Floats
    mu_min: Floats
    bands: Floats
    cls_bands: Floats


class Weights(NamedTuple):
    """Of each toy. A signal ensemble has one row of weights, or a row for each scan point."""

    signals: list[Floats]
    background: Floats


class Weighting(Protocol):
    @property
    def least(self) -> float:
        """The smallest p-value that the toys can tell from zero."""

    def weights(self, generator: np.random.Generator | None = None) -> Weights:
        """As drawn; or, with a generator, those of a bootstrap replica."""

    def resolves(self, tail: float) -> bool:
        """Whether there are enough toys in a tail of this probability."""


class _Tails:
    """The fraction of a sample at or above each query, under any reweighting of the sample."""

    def __init__(
        self, sample: Floats, queries: Floats, tie: float, mid_p: bool, same_toys: bool
    ) -> None:
        """With `same_toys` the queries begin with the sample, and a toy is half in its own tail."""
        self._own_share = 0.5 if same_toys and not mid_p else 0.0
        self._order = np.argsort(sample, axis=1, kind="stable")
        ordered = np.take_along_axis(sample, self._order, axis=1)
        self._starts = [self._positions(ordered, queries - tie)]
        if mid_p:
            self._starts.append(self._positions(ordered, queries + tie))

    @staticmethod
    def _positions(ordered: Floats, queries: Floats) -> Indices:
        return np.array([np.searchsorted(*pair) for pair in zip(ordered, queries, strict=True)])

    def __call__(self, weights: Floats) -> Floats:
        weights = np.broadcast_to(weights, self._order.shape)
        tails = np.zeros(self._starts[0].shape)
        above = np.zeros(weights.shape[1] + 1)
        for point, order in enumerate(self._order):
            above[:-1] = np.cumsum(weights[point, order[::-1]])[::-1]
            tails[point] = np.mean([above[starts[point]] for starts in self._starts], axis=0)
            if self._own_share:
                tails[point, : order.size] -= self._own_share * weights[point]
            tails[point] /= above[0]
        return np.maximum(tails, 0.0)


class Sampled:
    """Each of `signals`, and `background`, has a row a toy and a column for each rising `mu`.

    The p-value is the largest that a signal ensemble gives. No mu above `ceiling` is possible.
    `same_toys` says that all are one set of toys, no two alike, which only the weights tell apart.
    """

    def __init__(
        self,
        mu: Floats,
        observed: Floats,
        signals: list[Floats],
        background: Floats,
        weighting: Weighting,
        settings: Settings,
        tie: float,
        *,
        two_sided: bool,
        same_toys: bool = False,
        ceiling: float = np.inf,
    ) -> None:
        self.mu, self._settings, self._two_sided, self._ceiling = mu, settings, two_sided, ceiling
        self.alpha = exact_alpha(settings.cl)
        self._weighting, self._weights = weighting, weighting.weights()
        # The data are judged as one more toy, in the last column.
        queries = np.vstack([background, observed]).T
        floor = -np.inf if settings.test_stat == "lep" else 0.0
        one_sided = np.maximum(queries, floor)
        self._p_one_sided = [
            _Tails(np.maximum(signal.T, floor), one_sided, tie, settings.mid_p, same_toys)
            for signal in signals
        ]
        self._clb = _Tails(one_sided[:, :-1], one_sided, tie, settings.mid_p, same_toys)
        self._p_two_sided = [
            _Tails(np.abs(signal.T), np.abs(queries), tie, settings.mid_p, same_toys)
            for signal in (signals if two_sided else ())
        ]
        self._orders = np.argsort(-queries[:, :-1], axis=1, kind="stable")

    def read(self) -> Reading:
        return self._read(self._weights)

    def toy_limits(self) -> Floats:
        """The unconstrained limit of each row of `background`."""
        tails = self._p_two_sided if self._two_sided else self._p_one_sided
        return self._last_accepted(self.mu, _largest(tails, self._weights))[:-1]

    def errors(self, replicas: int = _REPLICAS) -> Reading:
        """By bootstrap, which keeps the correlations between scan points and between ensembles."""
        generator = np.random.default_rng([self._settings.seed, BOOTSTRAP_STREAM])
        readings = [self._read(self._weighting.weights(generator)) for _ in range(replicas)]

        def error(values: Floats) -> float:
            defined = values[~np.isnan(values)]
            # A replica's limit beyond the scan is at least at its end.
            return (
                spread(np.where(np.isinf(defined), self.mu[-1], defined))
                if defined.size
                else np.nan
            )

        return Reading(
            *(
                np.apply_along_axis(error, 0, np.array([getattr(r, field.name) for r in readings]))
                for field in fields(Reading)
            )
        )

    def with_resolution(self, reading: Reading, errors: Reading) -> Reading:
        """Add half the spacing of the scan: an edge at a jump of p is known no better than that."""
        spacing = np.concatenate([[0.0], np.diff(self.mu), [0.0]])
        widened = {
            name: np.hypot(
                getattr(errors, name), spacing[np.searchsorted(self.mu, getattr(reading, name))] / 2
            )
            for name in ("lower", "unconstrained", "mu_min", "bands")
        }
        return replace(errors, **widened)

    def _band_toys(self, weights: Floats) -> Indices:
        """At each scan point, the toys that stand at the bands' quantiles."""
        wanted = np.maximum(BAND_LEVELS * weights.sum() * (1 - 1e-12), 0.5)
        return np.array([o[np.searchsorted(np.cumsum(weights[o]), wanted)] for o in self._orders])

    def _read(self, all_weights: Weights) -> Reading:
        weights = all_weights.background
        band_toys = self._band_toys(weights)
        one_sided, clb = _largest(self._p_one_sided, all_weights), self._clb(weights)
        p = _largest(self._p_two_sided, all_weights) if self._two_sided else one_sided
        with np.errstate(divide="ignore", invalid="ignore"):
            cls = np.where(clb > 0, np.minimum(one_sided / clb, 1.0), np.nan)
        limits, cls_limits = self._last_accepted(self.mu, p), self._last_accepted(self.mu, cls)
        lower = -self._last_accepted(-self.mu[::-1], p[::-1, -1:])[0]
        levels = np.append(BAND_LEVELS, self._settings.min_power)
        quantiles = limit_quantiles(limits[:-1], weights, levels)
        if self.mu.size > 1:
            power = fraction_below(limits[:-1], weights, self.mu)
        else:
            power = (p[:, :-1] < self.alpha) @ weights / weights.sum()
        return Reading(
            p_mu=p[:, -1].copy(),
            clb=clb[:, -1].copy(),
            cls=cls[:, -1].copy(),
            power=power,
            expected_p_mu=np.take_along_axis(p, band_toys, axis=1).T,
            expected_cls=np.take_along_axis(cls, band_toys, axis=1).T,
            lower=np.maximum(lower, 0.0),
            unconstrained=limits[-1],
            # CLs tends to 1 as mu -> 0, so it can be 0 only for want of toys.
            cls_limit=np.where(cls_limits[-1] > 0, cls_limits[-1], np.nan),
            mu_min=quantiles[-1],
            bands=quantiles[:-1],
            cls_bands=limit_quantiles(
                np.nan_to_num(cls_limits[:-1], posinf=np.inf), weights, BAND_LEVELS
            ),
        )

    def resolves_cls(self, clb: float) -> bool:
        """If not, a tail that is empty by chance would pass for a CLs below alpha."""
        return self._weighting.resolves(self.alpha * clb)

    def probit(self, p: Floats) -> Floats:
        """p-values in standard deviations, in which they are nearly linear in mu."""
        least = min(self._weighting.least, self.alpha / 2)
        return np.asarray(-special.ndtri(np.clip(p, least, 1 - least)))

    def _last_accepted(self, mu: Floats, p: Floats) -> Floats:
        """For each column, where p last falls through alpha: 0 if never above it, or infinite."""
        accepted = p >= self.alpha
        last = mu.size - 1 - np.argmax(accepted[::-1], axis=0)
        following, columns = np.minimum(last + 1, mu.size - 1), np.arange(p.shape[1])
        before, after = self.probit(p[last, columns]), self.probit(p[following, columns])
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (-special.ndtri(self.alpha) - before) / (after - before)
            limits = mu[last] + share * (mu[following] - mu[last])
        beyond = self._ceiling if mu[-1] > 0 else np.inf
        return np.where(accepted.any(axis=0), np.where(accepted[-1], beyond, limits), 0.0)


def _largest(tails: list[_Tails], weights: Weights) -> Floats:
    each = [tail(own) for tail, own in zip(tails, weights.signals, strict=True)]
    return each[0] if len(each) == 1 else np.max(each, axis=0)
