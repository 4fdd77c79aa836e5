"""`autoMCStats`: the parameters for the MC errors of each bin, as Combine chooses them.

A bin with enough simulated events has one Gaussian pull for the sum of its processes. Any other
has a parameter for each process: a Poisson factor if that has few events, and otherwise a pull.
"""

import re
from collections.abc import Collection

import numpy as np

from pclimits._extensions.spec import MC_ERROR, Json
from pclimits._input.common.binned import Floats
from pclimits._input.formats.datacard.card import McStats
from pclimits._input.formats.datacard.sample import Region, Sample, modifier

_REACH = 7.0  # in sigmas
_ONE_EVENT = 0.999  # of its error: Combine's test of whether a yield holds a whole simulated event


def add_mc_stats(regions: list[tuple[Region, McStats]], taken: Collection[str]) -> list[Json]:
    """Give the samples their modifiers, and return the settings of the new parameters."""
    settings: dict[str, Json] = {}

    def declare(bounds: list[list[float]], *parts: str) -> str:
        name = re.sub(r"\W+", "_", "_".join(("prop_bin", *parts))).rstrip("_")
        while name in taken or name in settings:
            name += "_"
        settings[name] = {"name": name, "bounds": bounds}
        return name

    for region, options in regions:
        summed, separate = _kinds_of_bin(region.samples, options)
        pulls = [[-_REACH, _REACH] for _ in summed]
        shared = declare(pulls, region.name) if summed.any() else ""
        for sample in region.samples:
            if (errors := np.where(summed, sample.errors, 0.0)).any():
                sample.per_bin.append(modifier(shared, MC_ERROR, errors.tolist()))
            if (events := np.where(separate, _poisson_events(sample, options), 0.0)).any():
                widths = _ratio(1.0, np.sqrt(events))
                bounds = [[1e-10, 2 + _REACH * w * (1 + 3 * w)] for w in widths.tolist()]
                name = declare(bounds, region.name, sample.name)
                sample.per_bin.append(modifier(name, "shapesys", (sample.yields * widths).tolist()))
            if (errors := np.where(separate & (events == 0), sample.errors, 0.0)).any():
                name = declare(pulls, region.name, sample.name, "pull")
                sample.per_bin.append(modifier(name, MC_ERROR, errors.tolist()))
    return list(settings.values())


def _ratio(top: Floats | float, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.zeros_like(bottom), where=bottom > 0)
    return ratio


def _effective_events(yields: Floats, variances: Floats) -> Floats:
    return np.floor(_ratio(yields**2, variances) + 0.5)


def _kinds_of_bin(samples: list[Sample], options: McStats) -> Floats:
    """Where Combine has one parameter for the sum, and where one for each process."""
    total, variance = np.zeros((2, samples[0].yields.size))
    for sample in samples:
        if options.counts_signal or not sample.is_signal:
            total += sample.start * sample.yields.clip(min=0)
            variance += (sample.start * sample.errors) ** 2
    many = _effective_events(total, variance) > options.threshold
    kinds: Floats = (variance > 0) & np.array([many, ~many])
    return kinds


def _poisson_events(sample: Sample, options: McStats) -> Floats:
    """The count of a Poisson constraint, and 0 where the constraint is Gaussian."""
    events = _effective_events(sample.yields, sample.errors**2)
    is_few = (sample.yields >= _ONE_EVENT * sample.errors) & (events <= options.threshold)
    return np.where(is_few, events, 0)
