"""The power of the asymptotic test, from the limits of background-only toys."""

from dataclasses import dataclass

import numpy as np

from pclimits._inference.asymptotics.formulae import BaseTest
from pclimits._inference.asymptotics.inversion import upper_edges
from pclimits._inference.ensembles import (
    BACKGROUND_STREAM,
    each_toy,
    failure_notices,
    without_failures,
)
from pclimits._inference.experiments import Experiments
from pclimits._inference.power_constraint import Measured, as_floats
from pclimits._inference.study import Study
from pclimits._inference.toys.quantiles import (
    BAND_LEVELS,
    binomial_error,
    fraction_below,
    limit_quantiles,
    quantile_error,
)
from pclimits._likelihood.protocol import Floats, Profiler, Search
from pclimits._results.limit import Toys

_SAME_LIMIT = 1e-4  # a toy with the counts of the data has their limit, to within its search


@dataclass(frozen=True)
class ToyLimits:
    """The asymptotic, unconstrained limit of each toy drawn at `truth`."""

    key: str
    seed: int
    truth: Floats
    test: BaseTest
    sigma: float
    negative: bool

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        def limits(data: Floats, search: Search) -> Floats:
            experiments = Experiments(profiler, data, self.truth, search, negative=self.negative)
            return upper_edges(experiments, self.test, self.sigma)

        data = profiler.draw(self.truth, self.seed, BACKGROUND_STREAM, toys)
        return each_toy(profiler, data, limits)


class ToyPower:
    """The power and mu_min, from the asymptotic limits of background-only toys.

    With power ranges, a second ensemble at the least sensitive point gives the power.
    """

    def __init__(self, study: Study, observed_limit: float | None) -> None:
        settings = self._settings = study.settings
        name = "upper edges" if study.task.two_sided else "limits"
        truths = {name: study.null}
        if study.task.ranges:
            worst = (f"{i}={study.power_truth[i]:.6g}" for i in sorted(study.task.ranges))
            truths[f"{name} at {' '.join(worst)}"] = study.power_truth
        ensembles = [
            ToyLimits(
                key, settings.seed, truth, study.tests.base, study.sigma, study.observed.negative
            )
            for key, truth in truths.items()
        ]
        results = study.task.run([(ensemble, settings.toys) for ensemble in ensembles])
        limits = [without_failures(rows)[:, 0] for rows in results]
        if study.profiler.discrete and observed_limit is not None:
            # A toy that equals the data has the same limit, whatever the root search rounded.
            for sample in limits:
                sample[np.isclose(sample, observed_limit, rtol=_SAME_LIMIT, atol=0)] = (
                    observed_limit
                )
        self._limits, self._power_limits = limits[0], limits[-1]
        drawn = settings.toys * len(limits)
        failed = drawn - sum(map(len, limits))
        self.toys = Toys(drawn, failed, as_floats(self._limits))
        self.notices = failure_notices(failed, drawn)

    def mu_min(self) -> Measured:
        found = _quantiles(self._power_limits, np.array([self._settings.min_power]))
        return Measured(found.value[0], found.error[0])

    def bands(self) -> Measured:
        return _quantiles(self._limits, BAND_LEVELS)

    def power(self, mu: Floats) -> Measured:
        limits = self._power_limits
        fraction = fraction_below(limits, mu)
        return Measured(fraction, binomial_error(fraction, limits.size))


def _quantiles(limits: Floats, levels: Floats) -> Measured:
    values = limit_quantiles(limits, levels)
    return Measured(values, np.array([quantile_error(limits, level) for level in levels]))


def quantile_tails(min_power: float) -> dict[str, float]:
    """The tail probabilities that mu_min and the bands rest on."""
    tails = {"the 2 sigma bands": float(BAND_LEVELS[0])}
    return {"mu_min": min(min_power, 1 - min_power), **tails} if min_power > 0 else tails
