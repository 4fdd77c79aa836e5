"""What constrains each parameter: one of pyhf's terms, or a channel that stands in for one."""

from typing import NamedTuple

import numpy as np

from pclimits._likelihood.differentiable import Differentiable
from pclimits._likelihood.protocol import Flags, Floats, Indices
from pclimits._support.conventions import SAMPLE, is_constraint


class ConstraintTerms(NamedTuple):
    """The constraint on each parameter, from which its pull is measured.

    `centre` and `width` are NaN for a free or a fixed parameter.
    """

    centre: Floats
    width: Floats
    searched: Flags  # the bins that hold events of the search, and so no constraint
    joint: Indices  # the bins that constrain a product of parameters
    joint_shifts: Floats  # for each, a column: a change of the parameters that moves it one width
    idle: Flags  # the bins that constrain only what is held

    def pulls(self, pars: Floats) -> Floats:
        return (pars - self.centre) / self.width

    def variations(self) -> Floats:
        """A column for each constraint."""
        return np.hstack([np.diag(np.nan_to_num(self.width))[:, self.width > 0], self.joint_shifts])


def count_width(counts: Floats) -> Floats:
    """An auxiliary count of 0 is as wide as one of 1."""
    return np.sqrt(np.where(counts > 0, counts, 1.0))


def constraint_terms(engine: Differentiable, data: Floats) -> ConstraintTerms:
    parameters = engine.parameters
    constrained = (parameters.datum >= 0) & ~parameters.fixed
    auxiliary = np.where(constrained, data[parameters.datum], np.nan)
    poisson = parameters.tau > 0
    factor = np.where(poisson, parameters.tau, 1.0)
    centre = auxiliary / factor
    width = np.where(poisson, count_width(auxiliary) / factor, parameters.sigma)
    width[~constrained] = np.nan

    searched = _searched(engine)
    bins = np.flatnonzero(~searched)
    if not bins.size:
        return ConstraintTerms(centre, width, searched, bins, np.zeros((width.size, 0)), ~searched)
    # Such a channel is linear in each of its factors, so one step gives the exact slope.
    free = np.flatnonzero((parameters.datum < 0) & ~parameters.fixed)
    steps = np.diag(engine.width)[free]
    rates = engine.predict(np.vstack([engine.start, engine.start + steps]))[:, bins]
    changes, widths = rates[1:] - rates[0], count_width(data[bins])
    alone = np.count_nonzero(changes, axis=0) == 1
    for row, column in np.argwhere((changes != 0) & alone):
        index = free[row]
        slope = changes[row, column] / engine.width[index]
        centre[index] = engine.start[index] + (data[bins[column]] - rates[0, column]) / slope
        width[index] = widths[column] / abs(slope)
    joint = changes.any(axis=0) & ~alone
    shifts = steps.T @ np.linalg.pinv((changes / widths).T)[:, joint]
    idle = ~searched
    idle[bins[changes.any(axis=0)]] = False
    return ConstraintTerms(centre, width, searched, bins[joint], shifts, idle)


def _searched(engine: Differentiable) -> Flags:
    """An engine has no specification, so a channel's samples are those that have a yield in it."""
    parameters = engine.parameters
    searched = np.ones(parameters.bins, dtype=bool)
    if SAMPLE not in parameters.samples:
        return searched
    probes = np.array([engine.start, engine.start + engine.width])
    present = np.abs(engine.sample_yields(probes)).sum(axis=0) > 0
    channels = np.array(parameters.bin_channels)
    for name in dict.fromkeys(parameters.bin_channels):
        own = channels == name
        rows = np.flatnonzero(present[:, own].any(axis=1))
        samples = [{"name": parameters.samples[row]} for row in rows]
        # A factor that is held at 0 leaves its sample without a yield.
        searched[own] = not is_constraint({"name": name, "samples": samples or [{"name": SAMPLE}]})
    return searched
