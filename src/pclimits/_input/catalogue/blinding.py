"""Taking the counts of blinded channels out of a workspace, before any check can quote them."""

from contextlib import suppress
from typing import Any

from pclimits._settings import Blinding
from pclimits._support.conventions import is_constraint


def hidden(spec: Any, blinding: Blinding) -> Any:
    """A shallow copy with zeros for those counts. `spec` need not fit the schema."""
    if not blinding:
        return spec
    constraints = set()
    with suppress(KeyError, TypeError):
        constraints = {channel["name"] for channel in spec["channels"] if is_constraint(channel)}
    try:
        observations = spec["observations"]
        named = {item["name"] for item in observations if _is_observation(item)}
    except (KeyError, TypeError):
        return spec
    names = blinding.hidden(named - constraints)
    if not names:
        return spec
    return {
        **spec,
        "observations": [
            {**item, "data": [0.0] * len(item["data"]) if isinstance(item["data"], list) else 0.0}
            if _is_observation(item) and item["name"] in names
            else item
            for item in observations
        ],
    }


def _is_observation(item: Any) -> bool:
    return isinstance(item, dict) and isinstance(item.get("name"), str) and "data" in item
