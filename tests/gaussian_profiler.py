"""An exact `Profiler` for one Gaussian measurement, to test inference with no fitter involved."""

from unittest import mock

import numpy as np

from pclimits._inference.coverage import coverage_result
from pclimits._inference.ensembles import runner_here
from pclimits._inference.procedures import hypotest_result, set_limits
from pclimits._inference.study import Study, Task
from pclimits._likelihood.protocol import Fits
from pclimits._likelihood.sampling import sample
from pclimits._results.base import Header, Provenance
from pclimits._settings import settings_from


class GaussianProfiler:
    poi, noise, discrete, names = 0, 1e-12, False, ("mu",)

    def __init__(self, sigma=1.0):
        self.sigma, self.start, self.width = sigma, np.array([sigma]), np.array([sigma])
        self.data_sigma, self.interpolated = np.array([sigma]), np.array([False])

    def fit(self, data, start, search, *, negative=False):
        mu = data[:, 0] if negative else np.maximum(data[:, 0], 0)
        return GaussianProfiler.conditional_fit(self, data, mu, start, search)

    def conditional_fit(self, data, mu, start, search):
        pull = (mu - data[:, 0]) / self.sigma
        return Fits(np.array(mu)[:, None], pull**2, 2 * pull / self.sigma)

    def expected_data(self, pars):
        return pars.copy()

    def at_bound(self, pars):
        return []

    def rough(self):
        return self

    def simplified(self, change):
        return None

    def draw(self, pars, seed, stream, toys):
        return sample(pars, np.array([self.sigma]), seed, stream, toys)


def study(x, profiler=None, *, two_sided=False, **options):
    profiler = profiler or GaussianProfiler()

    task = Task(profiler, settings_from(options), runner_here(profiler), two_sided)
    return Study(task, np.array([float(x)]), profiler.start)


def limits(x, profiler=None, **options):
    return set_limits(study(x, profiler, **options))


def _header(case):
    return Header("mu", case.settings, Provenance({}, "exact", ""))


def hypotest(case, mu):
    with mock.patch(
        "pclimits._inference.procedures.data_notices", return_value=[]
    ):  # they need bins
        return hypotest_result(case, _header(case), mu)


def coverage(case, mu, inner_toys):
    return coverage_result(case, _header(case), mu, inner_toys)
