"""The observed data: one experiment, whose fits all belong to one profile."""

from functools import cached_property

import numpy as np

from pclimits._inference.experiments import Experiments, Follower
from pclimits._inference.profile import Profile
from pclimits._likelihood.protocol import Fits, Floats, Indices, Profiler, Search


def asimov_profile(profiler: Profiler, truth: Floats) -> Profile:
    data = profiler.expected_data(truth[None])[0]
    return Profile(profiler, data, Fits(truth[None].copy(), np.zeros(1), np.zeros(1)))


class Observed(Experiments):
    """One data set whose fits are all kept, so that they can share their minima."""

    _asimov_profile: Profile | None = None  # until it is needed, or when `null` has moved

    @classmethod
    def of(cls, toys: Experiments, row: int) -> "Observed":
        """One of a batch of toys, to be treated as data are. It keeps the fits that it has."""
        null, best = (
            Fits(fits.pars[[row]], fits.deviance[[row]], fits.slope[[row]])
            for fits in (toys.null, toys.best)
        )
        arguments = toys.profiler, toys.data[[row]], toys.null.pars[row], toys.search
        return cls(*arguments, negative=toys.negative, null=null, best=best)

    @cached_property
    def profile(self) -> Profile:
        profile = Profile(self.profiler, self.data[0], self.null)
        profile.record(self.best, Search.THOROUGH)
        return profile

    @property
    def asimov_profile(self) -> Profile:
        if self._asimov_profile is None:
            self._asimov_profile = asimov_profile(self.profiler, self.null.pars[0])
        return self._asimov_profile

    def follow(self, rows: Indices) -> Follower:
        return self.profile

    def follow_asimov(self, rows: Indices) -> Follower:
        return self.asimov_profile

    def reconcile(self) -> bool:
        """Reconcile the profile, and with it the free fit and the fit at mu = 0.

        True if any fit has been lowered since the last call.
        """
        profile, slack = self.profile, 100 * self.profiler.noise
        moved = False
        while True:
            profile.record(self.best, Search.SCREENED)
            moved |= profile.reconcile()
            starts = profile.dips()
            starts = starts[starts[:, self.profiler.poi] != self.mu_hat[0]]
            if not len(starts):
                break
            rows = np.zeros(len(starts), dtype=np.intp)
            free = self.profiler.fit(self.data[rows], starts, Search.LOCAL, negative=self.negative)
            least = self.best.deviance[0]
            self.ratio(rows, free)
            if not self.best.deviance[0] < least - slack:
                break
            moved = True
        null = profile.fit(self.rows, np.zeros(1), Search.LOCAL)
        if null.deviance[0] < self.null.deviance[0] - slack:
            self.null.overwrite(self.rows, null, slice(None))
            self._asimov_profile = None
            moved = True
        moved |= bool(self.revised[0])
        self.revised[0] = False
        return moved
