"""One data set under study: its fits, and everything that the asymptotic formulae say of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pclimits._errors import ComputationError
from pclimits._inference.asymptotics.formulae import BaseTest, TwoSided
from pclimits._inference.asymptotics.inversion import (
    asimov_crossings,
    asimov_mu_min,
    lower_edges,
    make_tests,
    resolution,
    upper_edges,
)
from pclimits._inference.asymptotics.power_ranges import least_sensitive_truth
from pclimits._inference.ensembles import Runner
from pclimits._inference.experiments import signed_sqrt
from pclimits._inference.profile import Observed, Profile
from pclimits._likelihood.protocol import IMPOSSIBLE, Fits, Floats, Profiler, Search
from pclimits._results.base import BAND_SIGMAS
from pclimits._settings import Blinding, Settings, is_blind

SIGMAS = np.array(BAND_SIGMAS, dtype=float)

_FIRST_LOOK = np.array([0.7, 1.6, 3.0])  # in errors of mu, above its best fit
_AROUND = np.array([0.5, 0.8, 1.25])  # times a mu that is tested on its own
MOST_ROUNDS = 10

UNSTABLE = (
    "The result is not stable: fits at nearby values of mu keep ending in lower minima. "
    "Run `pclimits inspect`, and simplify the systematics that move yields one way only."
)
_FIT_REMEDY = (
    "Run `pclimits inspect` on the workspace, and look for a signal or a variation that can make a "
    "yield negative, or for starting values and bounds that leave events unpredicted."
)

_MOST_NAMED = 3
_COMPARABLE = 0.3  # a parameter is named if it has this part of the largest effect


@dataclass(frozen=True)
class Task:
    """What a study works with.

    `ranges` are the settings' power ranges, by the index of the parameter. `nominal` asks for the
    test of mu = 1 beside the limits. The `hidden` channels of a blind study hold Asimov data.
    `groups` are the source's names for sets of parameters.
    """

    profiler: Profiler
    settings: Settings
    run: Runner
    two_sided: bool = False
    ranges: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    hidden: tuple[str, ...] = ()
    nominal: bool = False
    groups: tuple[tuple[str, tuple[str, ...]], ...] = ()


class Band(NamedTuple):
    """Quantiles of a limit without signal. NaN stands for an edge whose fit failed."""

    minus_two: float
    minus_one: float
    median: float
    plus_one: float
    plus_two: float


class Expected(NamedTuple):
    unconstrained: Band
    cls: Band
    mu_min: float


class Study:
    """One data set with its fits, from which every calculator takes its test statistics.

    When blind, some or all `data` are the Asimov data of the background at `start`.
    """

    def __init__(self, task: Task, data: Floats, start: Floats) -> None:
        self.task, self.profiler, self.settings = task, task.profiler, task.settings
        self.blind = is_blind(task.settings)
        # Whether there are data to compare the model with, if only in the control regions.
        self.sees_data = not (self.blind and Blinding.of(task.settings).everything)
        self.tests = make_tests(task.settings, two_sided=task.two_sided)
        # The mu of each number that is reported, by the name of its fit.
        self._observed_at: dict[str, float] = {}
        self._asimov_at: dict[str, float] = {}
        self._edges: dict[str, float] = {}

        self._expected: Expected | None = None
        self._power_truth: Floats | None = None

        negative = task.settings.test_stat == "q"
        # Asimov data are fitted exactly by the parameters that made them.
        null, best = (
            None if self.sees_data else Fits(start[None].copy(), np.zeros(1), np.zeros(1))
            for _ in range(2)
        )
        self.observed = observed = Observed(
            self.profiler,
            data[None],
            start,
            Search.THOROUGH,
            negative=negative,
            null=null,
            best=best,
        )
        if not self.sees_data:
            return
        self.require(observed.null, "the background alone")
        self.require(observed.best, "the best value of mu")
        mu_hat = max(float(observed.mu_hat[0]), 0.0)
        first_look = np.append(mu_hat + self.sigma * _FIRST_LOOK, mu_hat / 2)
        observed.profile.fit(observed.rows, first_look, Search.SCREENED)
        self.reconcile()

    @property
    def null(self) -> Floats:
        """The parameters fitted at mu = 0."""
        pars: Floats = self.observed.null.pars[0]
        return pars

    @property
    def mu_hat(self) -> float | None:
        return None if self.blind else float(self.observed.mu_hat[0]) + 0.0

    @property
    def data_fits(self) -> dict[str, Floats]:
        """The fits to the data that the result rests on, for diagnostics."""
        if self.blind:
            return {"the fit at mu = 0": self.null} if self.sees_data else {}
        fits = {"the fit at mu = 0": self.null, "the free fit": self.observed.best.pars[0]}
        return fits | _fits_at(self.observed.profile, self._observed_at)

    @property
    def asimov_fits(self) -> dict[str, Floats]:
        return _fits_at(self.observed.asimov_profile, self._asimov_at)

    def require(self, fits: Fits, what: str) -> None:
        for pars in fits.pars[~(fits.deviance < IMPOSSIBLE)]:
            raise self.failure(what, pars)

    def checked(self, values: Floats, what: str) -> Floats:
        if np.isnan(values).any():
            raise self.failure(what)
        return values

    def failure(self, what: str, pars: Floats | None = None) -> ComputationError:
        """The error for a failed fit, which names the parameters that moved furthest.

        `pars` is where the fit ended; by default, where the latest one that failed did.
        """
        if pars is None:
            ends = self.observed.profile.failure, self.observed.asimov_profile.failure
            pars = next((end for end in ends if end is not None), self.null)
        names = furthest_moved(self.profiler, pars)
        cause = f"It ended far from its start in {names}. " if names else ""
        return ComputationError(f"A fit for {what} failed, from every start. {cause}{_FIT_REMEDY}")

    def reconcile(self) -> bool:
        """Share minima along mu, and forget the numbers that they outdate. True if any gained."""
        asimov = self.observed.asimov_profile
        moved = not self.blind and self.observed.reconcile()
        if asimov is not self.observed.asimov_profile or asimov.reconcile():
            moved = True
            self._expected = self._power_truth = None
        if moved:
            self._edges.clear()
        return moved

    def crossings(self, targets: Floats, search: Search = Search.THOROUGH) -> Floats:
        """The mu at which sqrt(q) on the Asimov data reaches each target."""
        asimov = self.observed.asimov_profile
        return asimov_crossings(self.profiler, asimov, targets, self.sigma, search)

    @cached_property
    def sigma(self) -> float:
        """The error of mu near the limit, for first guesses."""
        scale = float(self.profiler.start[self.profiler.poi])
        target, asimov = np.full(1, self.tests.one_sided.threshold), self.observed.asimov_profile
        mu = asimov_crossings(self.profiler, asimov, target, scale, Search.LOCAL)
        return float(mu[0] / target[0]) if np.isfinite(mu[0]) and mu[0] > 0 else scale

    @property
    def expected(self) -> Expected:
        """The expected limits and mu_min, from the Asimov data."""
        if self._expected is None:
            self._expected = self._find_expected()
        return self._expected

    def _find_expected(self) -> Expected:
        targets = [test.band_sqrt_qa(SIGMAS) for test in (self.tests.base, self.tests.cls)]
        every_target = np.concatenate([*targets, [self.tests.power_target]])
        distinct, inverse = np.unique(every_target.round(9), return_inverse=True)
        *bands, mu_min = np.split(self.crossings(distinct)[inverse], [SIGMAS.size, 2 * SIGMAS.size])
        self.checked(mu_min, "mu_min")
        unconstrained, cls = (Band(*band.tolist()) for band in bands)
        self._asimov_at["the Asimov fit at mu_min"] = mu_min[0]
        for name, mu in (("the median limit", cls.median), ("the +2 sigma limit", cls.plus_two)):
            self._asimov_at[f"the Asimov fit at {name}"] = mu
        if self.task.ranges:
            worst, target = self.power_truth[None], self.tests.power_target
            mu_min = asimov_mu_min(self.profiler, worst, target, self.sigma, Search.THOROUGH)
            self.checked(mu_min, "the power within the stated ranges")
        return Expected(unconstrained, cls, float(mu_min[0]))

    @property
    def power_truth(self) -> Floats:
        """The parameters at which the power is quoted."""
        if not self.task.ranges:
            return self.null
        if self._power_truth is None:
            self._power_truth = least_sensitive_truth(
                self.profiler, self.null, self.task.ranges, self.tests.power_target, self.sigma
            )
        return self._power_truth

    def upper_edge(self, test: BaseTest, name: str, guess: float | None = None) -> float:
        """The observed upper limit of a test.

        It is found again if `reconcile` has outdated it, or from a `guess`.
        """
        if guess is not None or name not in self._edges:
            first = None if guess is None else np.full(1, guess)
            least = self.observed.best.deviance[0]
            mu = self.checked(upper_edges(self.observed, test, self.sigma, first), name)
            if self.observed.best.deviance[0] < least:
                self._edges.clear()
            self._edges[name] = self._observed_at[f"the fit at {name}"] = float(mu[0])
        return self._edges[name]

    def lower_edge(self) -> float | None:
        if not isinstance(self.tests.base, TwoSided):
            return None
        mu = self.checked(lower_edges(self.observed, self.tests.base), "the lower edge")
        return float(mu[0])

    def settle_at(self, mu: float) -> None:
        """Make the fits at one mu as sure as those at a limit, whose neighbours are scanned."""
        self._observed_at = {"the fit at the tested mu": mu}
        self._asimov_at = {"the Asimov fit at the tested mu": mu}
        for _ in range(MOST_ROUNDS):
            self.curves(np.full(1, mu), Search.THOROUGH)
            self.curves(mu * _AROUND, Search.SCREENED)
            if not self.reconcile():
                return
        raise ComputationError(UNSTABLE)

    def _statistics(self, mu: Floats, search: Search) -> Floats:
        observed, rows = self.observed, np.zeros(mu.size, dtype=np.intp)
        values = np.zeros((2, mu.size))
        values[1] = np.sqrt(np.maximum(observed.asimov_profile.fit(rows, mu, search).deviance, 0))
        if self.blind:
            values[0] = values[1]
            return values
        # A one-sided statistic is 0 below the best fit, by definition.
        needed = self.task.two_sided | (mu > observed.mu_hat[0])
        fits = observed.profile.fit(rows[needed], mu[needed], search)
        values[0, needed] = signed_sqrt(observed.signed_ratio(rows[needed], fits), fits.slope)[0]
        return values

    def curves(self, mu: Floats, search: Search) -> Floats:
        """`sqrt_q` and `sqrt_qa` at each mu; NaN where a fit failed."""
        values = self._statistics(mu, search)
        # Where both are fit noise, scale them down from the first mu at which they are not.
        least = resolution(self.profiler)
        faint = values[1] < least / 8
        if faint.any():
            anchor = self.crossings(np.full(1, least), Search.SCREENED)
            if np.isfinite(anchor[0]):
                sqrt_q, sqrt_qa = self._statistics(anchor, search)[:, 0]
                scale = mu[faint] / anchor[0]
                values[1, faint] = sqrt_qa * scale
                if self.tests.one_sided.bounded and self.observed.mu_hat[0] == 0:
                    values[0, faint] = np.sqrt(
                        max(sqrt_q**2 - sqrt_qa**2, 0) * scale + values[1, faint] ** 2
                    )
        return values

    def asimov_power(self, mu: Floats, sqrt_qa: Floats) -> Floats:
        """The power at `mu`, given sqrt(q) on the ordinary Asimov data there."""
        if self.task.ranges:
            truth = np.tile(self.power_truth, (mu.size, 1))
            data = self.profiler.expected_data(truth)
            fits = self.profiler.conditional_fit(data, mu, truth, Search.SCREENED)
            sqrt_qa = np.sqrt(np.maximum(fits.deviance, 0.0))
        return self.tests.base.power(sqrt_qa)


def _fits_at(profile: Profile, places: Mapping[str, float]) -> dict[str, Floats]:
    return {name: profile.nearest(mu) for name, mu in places.items() if 0 < mu < np.inf}


def signal_absorbers(profiler: Profiler, far: Floats, null: Floats) -> str:
    """The parameters that hide the signal in the fit `far`: undoing them raises the rates most."""
    undone = np.tile(far, (far.size + 1, 1))
    undone[np.arange(far.size), np.arange(far.size)] = null
    undone[:, profiler.poi] = far[profiler.poi]
    rates = np.array([profiler.sample_yields(row[None])[0].sum(axis=0) for row in undone])
    return _largest(profiler, np.abs(rates[:-1] - rates[-1]).sum(axis=1), far)


def furthest_moved(profiler: Profiler, pars: Floats) -> str:
    """The parameters that a fit has taken furthest from their starting values."""
    distance = np.abs(pars - profiler.start) / profiler.width
    distance[profiler.poi] = 0.0
    return _largest(profiler, distance, pars)


def _largest(profiler: Profiler, score: Floats, pars: Floats) -> str:
    """Empty if no parameter has any score."""
    order = np.argsort(-np.nan_to_num(score), kind="stable")
    named = [index for index in order if score[index] > _COMPARABLE * score[order[0]]]
    text = ", ".join(f"{profiler.names[i]!r} (at {pars[i]:.3g})" for i in named[:_MOST_NAMED])
    return text + (f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else "")
