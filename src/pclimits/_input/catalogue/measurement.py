"""The parameters of a workspace and their settings, as the edits need to see them."""

from collections.abc import Iterable, Iterator
from typing import Any

from pclimits._input.checks.places import Spec

PER_BIN = ("shapefactor", "shapesys", "staterror")
CONSTRAINED = {"histosys", "lumi", "normsys", "shapesys", "staterror"}
FREE = {"normfactor", "shapefactor"}
# What pyhf takes for each component if the measurement is silent.
_PULL = {"inits": 0.0, "bounds": [-5.0, 5.0], "auxdata": 0.0}
_FACTOR = {"inits": 1.0, "bounds": [0.0, 10.0]}
_GAMMA = {"inits": 1.0, "bounds": [1e-10, 10.0]}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "histosys": _PULL,
    "normsys": _PULL,
    "shapesys": _GAMMA,
    "staterror": {**_GAMMA, "auxdata": 1.0},
}


def config_of(spec: Spec) -> Spec:
    """Of the first measurement, which is the only one once it has been chosen."""
    config: Spec = spec["measurements"][0]["config"]
    return config


def settings_of(spec: Spec) -> dict[str, Spec]:
    return {entry["name"]: entry for entry in config_of(spec)["parameters"]}


def setting(entry: Spec, key: str, kind: str, size: int) -> list[Any]:
    """A fresh list with an item for each component, None where pyhf has no plain default."""
    return list(entry.get(key) or [_DEFAULTS.get(kind, _FACTOR).get(key)] * size)


def modifiers_in(channels: Iterable[Spec]) -> Iterator[Spec]:
    return (m for channel in channels for sample in channel["samples"] for m in sample["modifiers"])


def names_in(channels: Iterable[Spec]) -> set[str]:
    return {modifier["name"] for modifier in modifiers_in(channels)}
