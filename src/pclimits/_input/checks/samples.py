"""A model's samples with their modifiers sorted by type, so that each check reads only its own."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from pclimits._input.checks.places import Spec
from pclimits._input.checks.yields import Array


@dataclass(frozen=True)
class Sample:
    name: str
    yields: list[float]
    by_type: dict[str, list[Spec]]
    is_signal: bool

    def modifiers(self, *types: str) -> list[Spec]:
        return [modifier for kind in types for modifier in self.by_type.get(kind, ())]

    @cached_property
    def variations(self) -> dict[str, Array]:
        """Under 'hi_data' and 'lo_data', the yields by histosys and bin."""
        histosys, bins = self.modifiers("histosys"), len(self.yields)
        return {
            side: np.fromiter(
                chain.from_iterable([modifier["data"][side] for modifier in histosys]), float
            ).reshape(len(histosys), bins)
            for side in ("hi_data", "lo_data")
        }


@dataclass(frozen=True)
class Channel:
    name: str
    samples: list[Sample]

    @property
    def bins(self) -> int:
        return len(self.samples[0].yields)

    @property
    def backgrounds(self) -> list[Sample]:
        return [sample for sample in self.samples if not sample.is_signal]


def sort_modifiers(channels: list[Spec], poi: str) -> list[Channel]:
    """`channels` have passed `check_channels`. They are returned in pyhf's order."""
    return [
        Channel(channel["name"], [_sample(sample, poi) for sample in channel["samples"]])
        for channel in sorted(channels, key=lambda channel: channel["name"])
    ]


def _sample(sample: Spec, poi: str) -> Sample:
    by_type = defaultdict(list)
    is_signal = False
    for modifier in sample["modifiers"]:
        by_type[modifier["type"]].append(modifier)
        if modifier["name"] == poi:
            is_signal = True
    return Sample(sample["name"], sample["data"], by_type, is_signal)
