"""A model's spec with lists and numbers in place of any arrays or tensors."""

from typing import Any

import numpy as np

from pclimits._input.checks.places import Spec
from pclimits._input.checks.structure import MODIFIER_TYPES

_NUMBER = frozenset({int, float})


def tensor_free_channels(spec: Spec) -> list[Spec]:
    """The channels, in pyhf's order."""
    return [
        {"name": channel["name"], "samples": [_sample(sample) for sample in channel["samples"]]}
        for channel in sorted(spec["channels"], key=lambda channel: channel["name"])
    ]


def tensor_free_settings(spec: Spec) -> list[Spec]:
    return [_as_lists(entry) for entry in spec.get("parameters", [])]


def _sample(sample: Spec) -> Spec:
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
