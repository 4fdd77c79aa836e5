"""`autoMCStats`, with a number of modifiers that does not grow with the number of bins.

Combine adds x·√Σ(Ce)² to a bin, where each process has the error e and the factors C. A term
x·C·e for each process profiles to the same likelihood. A staterror is such a term on a sample
that no histosys moves, so a process with shapes hands part of its yield to a second sample, which
has the same factors and carries the staterror.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.formats.datacard.card import McStats
from pclimits._input.formats.datacard.sample import Json, Region, Sample, modifier
from pclimits._support.conventions import part_name

_REACH = 7.0
_SPLIT = (
    "autoMCStats has one parameter for each process in a bin, where Combine has one for their sum. "
    "The likelihood is the same, but the Asimov data are not quite: CLs and expected limits "
    "typically move by less than 1%, and the outer bands by up to 3% with a noisy signal."
)
_CLIPPED = (
    "--clip would cut off the MC errors of autoMCStats, and make limits too strong by several "
    "percent. Leave it out: the total of each bin is held at zero or above in any case. To "
    "learn whether a negative yield matters, copy the card without its autoMCStats lines, and "
    "compare its limits with and without --clip. If they differ, merge that bin with a neighbour, "
    "or that process with a larger one."
)


def add_mc_stats(
    regions: list[tuple[Region, McStats]], taken: Collection[str], notes: Notes, *, clipped: bool
) -> list[Json]:
    """Returns the settings of the new parameters, none of which has a name that is `taken`."""
    names: dict[tuple[str, ...], str] = {}

    def name_for(*parts: str) -> str:
        if parts not in names:
            name = re.sub(r"\W+", "_", "_".join(("prop_bin", *parts))).rstrip("_")
            while name in taken or name in bounds:
                name += "_"
            names[parts] = name
        return names[parts]

    bounds: defaultdict[str, list[list[float]]] = defaultdict(list)
    # A process has one staterror for all channels. pyhf orders its parameters by their names.
    for region, options in sorted(regions, key=lambda item: item[0].name):
        summed, separate = _kinds_of_bin(region.samples, options)
        if (summed & (sum(sample.errors > 0 for sample in region.samples) > 1)).any():
            notes.approximated(_SPLIT, f"channel {region.name!r}")
        for sample in list(region.samples):
            events = np.where(separate, _poisson_events(sample, options), 0.0)
            errors = np.where((summed | separate) & (events == 0), sample.errors, 0.0)
            if events.any():
                name, widths = name_for(region.name, sample.name), _ratio(1.0, np.sqrt(events))
                sample.per_bin.append(modifier(name, "shapesys", (sample.yields * widths).tolist()))
                bounds[name] += [[1e-10, 2 + _REACH * w * (1 + 3 * w)] for w in widths.tolist()]
            if not errors.any():
                continue
            if clipped:
                raise notes.refusal(_CLIPPED)
            carrier = sample
            if sample.shifts or (errors[sample.yields <= 0] > 0).any():
                carrier = _split_off(sample, errors)
                region.samples.append(carrier)
            name = name_for(carrier.name)
            carrier.per_bin.append(modifier(name, "staterror", errors.tolist()))
            reach = _REACH * _ratio(errors, carrier.yields)
            bounds[name] += [[1 - w, 1 + w] if w else [0.0, 2.0] for w in reach.tolist()]
    return [{"name": name, "bounds": ranges} for name, ranges in bounds.items()]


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
            total += sample.start * sample.yields
            variance += (sample.start * sample.errors) ** 2
    many = _effective_events(total, variance) > options.threshold
    kinds: Floats = (variance > 0) & np.array([many, ~many])
    return kinds


def _poisson_events(sample: Sample, options: McStats) -> Floats:
    """The count of a Poisson constraint, and 0 where the constraint is Gaussian."""
    events = _effective_events(sample.yields, sample.errors**2)
    return np.where(
        (sample.yields >= 0.999 * sample.errors) & (events <= options.threshold), events, 0
    )


def _split_off(sample: Sample, errors: Floats) -> Sample:
    """The size of the share changes nothing. This one keeps both parts positive where it can."""
    share = np.where(sample.yields > 0, np.clip(sample.yields / 2, errors / 10, 5 * errors), errors)
    sample.yields = sample.yields - share
    return replace(sample, name=part_name(sample.name, "MC"), yields=share, shifts={}, per_bin=[])
