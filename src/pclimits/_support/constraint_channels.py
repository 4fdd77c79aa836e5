"""Channels that a conversion adds to constrain a parameter. They hold no events of the search.

pyhf's JSON has no place to say so but the names of the channel and its samples.
"""

from collections.abc import Iterable, Mapping
from typing import Any

SAMPLE, OFFSET = "constraint", "constraint offset"
# The group of a datacard's free factors that are systematics: their bounds are their constraint.
FLAT_GROUP = "lnU"


def is_constraint(channel: Mapping[str, Any]) -> bool:
    samples = {sample["name"] for sample in channel["samples"]}
    return SAMPLE in channel["name"] and samples - {OFFSET} == {SAMPLE}


def search_channels(channels: Iterable[Mapping[str, Any]]) -> list[str]:
    """The names of all the others."""
    return [channel["name"] for channel in channels if not is_constraint(channel)]
