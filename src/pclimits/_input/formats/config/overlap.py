"""Observed events that two channels share. A likelihood takes its channels as independent."""

from collections import Counter
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from pclimits._input.formats.config.lookup import locate
from pclimits._input.formats.config.planned import PlannedChannel
from pclimits._input.formats.config.store import Store
from pclimits._input.toolkit.binned import Floats
from pclimits._input.toolkit.notes import Notes

Mask = NDArray[np.bool_]
# Equal counts are taken for a copy if independent ones would agree less often than this.
_COINCIDENCE = 1e-6


class Overlaps:
    """The number of shared events, for each pair of channels."""

    def __init__(self) -> None:
        self._shared: Counter[tuple[str, str]] = Counter()

    def add(self, used: dict[str, Mask], events: Floats | None = None) -> None:
        """`used` says by channel which of some events it counts, or of cells that hold `events`."""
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
