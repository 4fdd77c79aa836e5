"""The names by which plain pyhf JSON marks a constraint's channel, or a part of a sample."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

SAMPLE, OFFSET = "constraint", "constraint offset"
# The group of a datacard's free factors that are systematics: their bounds are their constraint.
FLAT_GROUP = "lnU"

_PART = re.compile(r" \[[^\]]+ part\]$")


def is_constraint(channel: Mapping[str, Any]) -> bool:
    samples = {sample["name"] for sample in channel["samples"]}
    return SAMPLE in channel["name"] and samples - {OFFSET} == {SAMPLE}


def search_channels(channels: Iterable[Mapping[str, Any]]) -> list[str]:
    """The names of all the others."""
    return [channel["name"] for channel in channels if not is_constraint(channel)]


def part_name(whole: str, role: str) -> str:
    return f"{whole} [{role} part]"


def is_part(sample: str) -> bool:
    return _PART.search(sample) is not None


def whole_name(sample: str) -> str:
    return _PART.sub("", sample)
