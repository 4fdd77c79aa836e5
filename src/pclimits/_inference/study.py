"""One data set under study: its fits, and everything that the asymptotic formulae say of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from pclimits._errors import ComputationError, Notice
from pclimits._inference.asymptotic import (
    Curves,
    asimov_crossings,
    lower_edges,
    make_tests,
    resolution,
    upper_edges,
)
from pclimits._inference.ensembles import Runner
from pclimits._inference.experiments import Experiments
from pclimits._inference.formulae import BaseTest, TwoSided
from pclimits._inference.worst_case import least_sensitive
from pclimits._likelihood.protocol import Fits, Floats, Profiler, Search
from pclimits._results.base import BAND_SIGMAS
from pclimits._settings import Settings

SIGMAS = np.array(BAND_SIGMAS, dtype=float)

_FREE_FIT_STARTS = np.array([0.7, 1.6, 3.0])  # in errors of mu

_FIT_REMEDY = (
    "Run `pclimits inspect` on the workspace, and look for a signal or a variation that can make a "
    "yield negative, or for starting values and bounds that leave events unpredicted."
)


@dataclass(frozen=True)
class Task:
    """`ranges` are the settings' power ranges, by the index of the parameter."""

    profiler: Profiler
    settings: Settings
    run: Runner
    two_sided: bool = False
    ranges: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    with_errors: bool = True  # the bootstrap is wasted on the limit of a toy


def checked(values: Floats, what: str) -> Floats:
    if np.isnan(values).any():
        raise ComputationError(f"A fit for {what} failed, from every start. {_FIT_REMEDY}")
    return values


class Study:
    """When blind, `data` are the Asimov data of the nominal background, and `start` its truth."""

    def __init__(self, task: Task, data: Floats, start: Floats) -> None:
        self.task, self.profiler, self.settings = task, task.profiler, task.settings
        self.blind = task.settings.expected == "apriori"
        self.tests = make_tests(task.settings, two_sided=task.two_sided)
        self.notices: list[Notice] = []
        # The fits that the result rests on, for diagnostics.
        self.data_fits: dict[str, Floats] = {}
        self.asimov_fits: dict[str, Floats] = {}

        negative = task.settings.test_stat == "q"
        self.observed = Experiments(
            self.profiler, data[None], start, Search.THOROUGH, negative=negative
        )
        if self.blind:
            self.observed.null = Fits(start[None].copy(), np.zeros(1), np.zeros(1))
            self.observed.best = Fits(start[None].copy(), np.zeros(1), np.zeros(1))
        checked(self.observed.null.deviance, "the background alone")
        checked(self.observed.best.deviance, "the best value of mu")
        self.null: Floats = self.observed.null.pars[0]
        if not self.blind:
            self.observed.refit_from(self.sigma * _FREE_FIT_STARTS)
            self.data_fits["the fit at mu = 0"] = self.null
            self.data_fits["the free fit"] = self.observed.best.pars[0]

    @property
    def mu_hat(self) -> float | None:
        return None if self.blind else float(self.observed.mu_hat[0]) + 0.0

    def crossings(self, targets: Floats, search: Search = Search.THOROUGH) -> tuple[Floats, Floats]:
        """The mu at which sqrt(q) on the Asimov data reaches each target, and the fits there."""
        rows = np.zeros(targets.size, dtype=np.intp)
        return asimov_crossings(self.profiler, self.null[None], rows, targets, self.sigma, search)

    @cached_property
    def sigma(self) -> float:
        """The error of mu near the limit, for first guesses."""
        scale = float(self.profiler.start[self.profiler.poi])
        row, target = np.zeros(1, dtype=np.intp), np.full(1, self.tests.plain.threshold)
        truth = self.null[None]
        mu, _ = asimov_crossings(self.profiler, truth, row, target, scale, Search.SCREENED)
        return float(mu[0] / target[0]) if np.isfinite(mu[0]) and mu[0] > 0 else scale

    @cached_property
    def _power_target(self) -> Floats:
        return self.tests.base.band_asimov(special.ndtri(np.array([self.settings.min_power])))

    @cached_property
    def expected(self) -> tuple[Floats, Floats, float]:
        """The unconstrained band, the CLs band and mu_min, from the Asimov data."""
        targets = np.concatenate(
            [
                self.tests.base.band_asimov(SIGMAS),
                self.tests.cls.band_asimov(SIGMAS),
                self._power_target,
            ]
        )
        distinct, inverse = np.unique(targets.round(9), return_inverse=True)
        mu, pars = (array[inverse] for array in self.crossings(distinct))
        checked(mu, "the expected limits")
        for name, index in (("mu_min", 10), ("the median limit", 7), ("the +2 sigma limit", 9)):
            if 0 < mu[index] < np.inf:
                self.asimov_fits[f"the Asimov fit at {name}"] = pars[index]
        mu_min = self._worst_mu_min(self.power_truth[None])[0] if self.task.ranges else mu[10]
        return mu[:5], mu[5:10], float(mu_min)

    def _worst_mu_min(self, truths: Floats, target: Floats | None = None) -> Floats:
        targets = np.resize(self._power_target if target is None else target, len(truths))
        rows = np.arange(len(truths))
        mu = asimov_crossings(self.profiler, truths, rows, targets, self.sigma, Search.THOROUGH)[0]
        return checked(mu, "the power within the stated ranges")

    @cached_property
    def power_truth(self) -> Floats:
        """The parameters at which the power is quoted."""
        if not self.task.ranges:
            return self.null
        # If the Asimov mu_min is 0 everywhere, rank by a limit that is not.
        target = np.maximum(self._power_target, 0.1)
        return least_sensitive(
            self.null, self.task.ranges, lambda truths: self._worst_mu_min(truths, target)
        )

    def upper_edge(self, test: BaseTest, name: str, guess: float | None = None) -> float:
        first = None if guess is None else np.full(1, guess)
        mu, pars = upper_edges(self.observed, test, self.sigma, first)
        checked(mu, name)
        if 0 < mu[0] < np.inf:
            self.data_fits[f"the fit at {name}"] = pars[0]
        return float(mu[0])

    def lower_edge(self) -> float | None:
        if not isinstance(self.tests.base, TwoSided):
            return None
        return float(checked(lower_edges(self.observed, self.tests.base), "the lower edge")[0])

    def _other_minimum(self) -> Floats | None:
        """The fit at the CLs limit, if it is in a minimum that the best fit does not lead to."""
        pars = self.data_fits.get("the fit at the CLs limit")
        if pars is None:
            return None
        data, starts = self.observed.data[[0, 0]], np.array([pars, self.observed.best.pars[0]])
        mu = np.full(2, pars[self.profiler.poi])
        there, usual = self.profiler.conditional_fit(data, mu, starts, Search.SCREENED).deviance
        return pars if there < usual - 1e-3 else None

    def curves(self, mu: Floats, search: Search) -> Floats:
        """`root` and `asimov` at each mu; NaN where a fit failed."""
        curves = Curves(self.observed, np.zeros(mu.size, dtype=np.intp))
        values = curves.at(np.arange(mu.size), mu, search)[0]
        if search != Search.THOROUGH and (start := self._other_minimum()) is not None:
            curves.observed.pars[:] = start
            other = curves.at(np.arange(mu.size), mu, search)[0][0]
            values[0] = np.where(np.abs(other) < np.abs(values[0]), other, values[0])
        if search == Search.THOROUGH:  # a number that is reported, not a point of a scan
            self.asimov_fits["the Asimov fit at the tested mu"] = curves.expected.pars[0].copy()
            if not self.blind:
                self.data_fits["the fit at the tested mu"] = curves.observed.pars[0].copy()
        # Where both are fit noise, scale them down from the first mu at which they are not.
        least = resolution(self.profiler)
        faint = values[1] < least / 8
        if faint.any():
            anchor = self.crossings(np.full(1, least), Search.SCREENED)[0]
            if np.isfinite(anchor[0]):
                root, asimov = curves.at(np.zeros(1, dtype=np.intp), anchor, search)[0][:, 0]
                scale = mu[faint] / anchor[0]
                values[1, faint] = asimov * scale
                if self.tests.plain.bounded and self.observed.mu_hat[0] == 0:
                    values[0, faint] = np.sqrt(
                        max(root**2 - asimov**2, 0) * scale + values[1, faint] ** 2
                    )
        return values

    def asimov_power(self, mu: Floats, asimov: Floats) -> Floats:
        """The power at `mu`, given sqrt(q) on the ordinary Asimov data there."""
        if self.task.ranges:
            truth = np.tile(self.power_truth, (mu.size, 1))
            data = self.profiler.expected_data(truth)
            fits = self.profiler.conditional_fit(data, mu, truth, Search.SCREENED)
            asimov = np.sqrt(np.maximum(fits.deviance, 0.0))
        return self.tests.base.power(asimov)
