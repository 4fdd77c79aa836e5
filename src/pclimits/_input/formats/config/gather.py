"""Reading or filling every histogram of a plan, and noticing events that two channels share."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pclimits._input.common.binned import Binned, Floats, require_same_bins
from pclimits._input.common.notes import Notes
from pclimits._input.formats.config.planned import PlannedChannel
from pclimits._input.formats.config.source import Source
from pclimits._input.formats.config.store import Location, Store, locate
from pclimits._input.size_limits import ALL_HISTOGRAM_BINS
from pclimits._support.wording import error_prefix

if TYPE_CHECKING:
    from pclimits._input.formats.config.events import Filling


Mask = NDArray[np.bool_]
# Equal counts are taken for a copy if independent ones would agree less often than this.
_COINCIDENCE = 1e-6

# By the name of the channel, and the source.
Gathered = dict[tuple[str, Source], Binned]


class Overlaps:
    """The number of shared events, for each pair of channels."""

    def __init__(self) -> None:
        self._shared: Counter[tuple[str, str]] = Counter()

    def add(self, used: dict[str, Mask], events: Floats | None = None) -> None:
        """Count the events that channels share.

        `used` says by channel which of some events it counts, or of cells that hold `events`.
        """
        for (first, ours), (second, theirs) in combinations(used.items(), 2):
            both = ours & theirs
            self._shared[first, second] += round(
                both.sum() if events is None else events[both].sum()
            )

    def add_histograms(self, channels: list[PlannedChannel], store: Store) -> None:
        groups: dict[object, tuple[Floats, dict[str, Mask]]] = {}
        for channel in channels:
            if channel.data is None or not channel.data.source.histograms:
                continue
            for file, name in locate(channel.data.source, store):
                histogram = store.histogram(file, name)
                counts = np.nan_to_num(histogram.values, posinf=0.0, neginf=0.0)
                chance = -0.5 * np.log1p(4 * np.pi * abs(counts)).sum()
                is_unique = chance < np.log(_COINCIDENCE)
                key = (
                    (counts.shape, counts.tobytes()) if is_unique else (store.identity(file), name)
                )
                _, used = groups.setdefault(key, (counts, {}))
                used[channel.spec.name] = channel.spec.binning.cells_used(histogram)
        for counts, used in groups.values():
            self.add(used, counts)

    def note(self, notes: Notes) -> None:
        for (first, second), events in self._shared.most_common():
            if events > 0:
                notes.noted(
                    "Channels count the same observed events, so the limit is too strong. Give "
                    "each its own histogram, as with `histogram: '{channel}/{sample}'`, or cuts "
                    "that exclude each other.",
                    f"{events:,} in both {first!r} and {second!r}",
                )


def gather(channels: list[PlannedChannel], store: Store, notes: Notes) -> Gathered:
    """The histograms, scaled and in the final bins of their channels."""
    overlaps = Overlaps()
    raw = _read_histograms(channels, store) | _fill_from_trees(channels, store, overlaps)
    gathered: Gathered = {}
    for channel in channels:
        name, binning = channel.spec.name, channel.spec.binning
        first = None
        for source, place in _wanted(channel):
            with error_prefix(place):
                found = raw[name, source]
                if binning.drops_unasked(found):
                    notes.noted(
                        "Entries in the underflow or overflow were dropped. Say what you want "
                        "with `flow` (or --flow): drop, fold, underflow or overflow.",
                        f"channel {name!r}",
                    )
                found = binning.apply(found.scaled(source.scale))
                first = first or found
                require_same_bins(first, found)
                found.contents()
            gathered[name, source] = found
    overlaps.add_histograms(channels, store)
    overlaps.note(notes)
    return gathered


def _wanted(channel: PlannedChannel) -> Iterator[tuple[Source, str]]:
    """Each source of a channel, and its place in the config."""
    for sample in channel.inputs:
        yield sample.source, f"{sample.spec.place} in channel {channel.spec.name!r}"
        for modifier in sample.modifiers:
            place = f"{modifier.spec.place} on {sample.name!r} in channel {channel.spec.name!r}"
            yield from ((side, place) for side in modifier.sides if isinstance(side, Source))


def _read_histograms(channels: list[PlannedChannel], store: Store) -> Gathered:
    """File by file, since not all files can be open at once."""
    wanted = []
    for channel in channels:
        for source, place in _wanted(channel):
            if source.histograms:
                with error_prefix(place):
                    wanted.append(((channel.spec.name, source), place, locate(source, store)))
    places: dict[Location, str] = {}
    for _, place, locations in wanted:
        for location in locations:
            places.setdefault(location, place)
    read = {}
    for location in sorted(places, key=lambda location: location[0]):
        with error_prefix(places[location]):
            read[location] = store.histogram(*location)
    sums = {}
    for key, place, locations in wanted:
        with error_prefix(place):
            sums[key] = reduce(Binned.plus, (read[location] for location in locations))
    return sums


def _fill_from_trees(channels: list[PlannedChannel], store: Store, overlaps: Overlaps) -> Gathered:
    wanted = {
        (channel.spec.name, source): (channel.spec.binning.bins, place)
        for channel in channels
        for source, place in _wanted(channel)
        if source.trees
    }
    if not wanted:
        return {}
    from pclimits._input.formats.config import events  # loads awkward, boost-histogram and a parser

    fillings: dict[tuple[str, Source], Filling] = {}
    by_tree: dict[Location, list[Filling]] = {}
    spellings: dict[str, str] = {}
    observed = {(c.spec.name, c.data.source): c.spec for c in channels if c.data}
    cells = 0
    for key, (bins, place) in wanted.items():
        ALL_HISTOGRAM_BINS.check(cells := cells + math.prod(map(len, bins)), place)
        with error_prefix(place):
            fillings[key] = events.Filling(key[1], bins, place)
            if key in observed and len(observed) > 1:
                fillings[key].watch(observed[key])
            for file, name in locate(key[1], store):
                file = spellings.setdefault(store.identity(file), file)
                by_tree.setdefault((file, name), []).append(fillings[key])
    for (file, name), group in by_tree.items():
        with error_prefix(group[0].place):
            tree = store.tree(file, name)
        events.fill_all(tree, f"{name!r} in {store.path(file)}", group, overlaps)
    return {
        key: filling.result(f"the tree {key[1].trees[0]!r}") for key, filling in fillings.items()
    }
