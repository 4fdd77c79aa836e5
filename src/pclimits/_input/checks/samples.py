"""A model's samples in plain lists, with their modifiers sorted by type for the checks."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from pclimits._input.checks.places import Spec
from pclimits._input.checks.structure import MODIFIER_TYPES
from pclimits._input.checks.yields import Array

_NUMBER = frozenset({int, float})


@dataclass(frozen=True)
class Sample:
    name: str
    yields: list[float]
    by_type: dict[str, list[Spec]]
    is_signal: bool
    floor: float | None = None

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
    """Sort the modifiers of each sample by type.

    `channels` have passed `check_channels`. They are returned in pyhf's order.
    """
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
    return Sample(sample["name"], sample["data"], by_type, is_signal, sample.get("floor"))


def tensor_free_channels(spec: Spec) -> list[Spec]:
    """The channels, in pyhf's order."""
    return [
        {
            "name": channel["name"],
            "samples": [_plain_sample(sample) for sample in channel["samples"]],
        }
        for channel in sorted(spec["channels"], key=lambda channel: channel["name"])
    ]


def tensor_free_settings(spec: Spec) -> list[Spec]:
    return [_as_lists(entry) for entry in spec.get("parameters", [])]


def _plain_sample(sample: Spec) -> Spec:
    modifiers = [
        # The data of a custom modifier can be anything, and are not looked at.
        {**modifier, "data": _as_lists(modifier.get("data"))}
        if modifier["type"] in MODIFIER_TYPES and not _has_no_tensors(modifier.get("data"))
        else modifier
        for modifier in sample["modifiers"]
    ]
    return {"name": sample["name"], "data": _as_lists(sample["data"]), "modifiers": modifiers}


def _has_no_tensors(value: Any) -> bool:
    if type(value) is dict:
        return all(map(_has_no_tensors, value.values()))
    if type(value) is list:
        return _NUMBER.issuperset(map(type, value))
    return value is None or type(value) in _NUMBER


def _as_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_lists(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_lists(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    # TensorFlow's tensors have no tolist.
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
