"""The parameters of a workspace and their settings, as the edits need to see them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from pclimits._extensions.spec import MC_ERROR
from pclimits._input.checks.places import Spec

FREE = {"normfactor", "shapefactor"}
# What pyhf takes for each component if the measurement is silent.
_PULL = {"inits": 0.0, "bounds": [-5.0, 5.0], "auxdata": 0.0}
_FACTOR = {"inits": 1.0, "bounds": [0.0, 10.0]}
_GAMMA = {"inits": 1.0, "bounds": [1e-10, 10.0]}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "histosys": _PULL,
    "normsys": _PULL,
    MC_ERROR: _PULL,
    "shapesys": _GAMMA,
    "staterror": {**_GAMMA, "auxdata": 1.0},
}


def config_of(spec: Spec) -> Spec:
    """The config of the first measurement, which is the only one once it has been chosen."""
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


def remove_channels(spec: Spec, dropped: Collection[str]) -> None:
    before, config = spec["channels"], config_of(spec)
    spec["channels"] = [channel for channel in before if channel["name"] not in dropped]
    spec["observations"] = [item for item in spec["observations"] if item["name"] not in dropped]
    idle = names_in(before) - names_in(spec["channels"])
    config["parameters"] = [entry for entry in config["parameters"] if entry["name"] not in idle]
    follow_channels(config["parameters"], before, {c["name"]: c["name"] for c in spec["channels"]})


def follow_channels(settings: list[Spec], before: list[Spec], names: Mapping[str, str]) -> None:
    """Keep each bin's settings with it, when channels get these new `names` and the rest go.

    A staterror has a component for each bin of its channels, in the order of their names. A list of
    the wrong length is left for the checks to find.
    """
    homes: dict[str, list[str]] = {}
    for channel in sorted(before, key=lambda channel: channel["name"]):
        for name in {m["name"] for m in modifiers_in([channel]) if m["type"] == "staterror"}:
            homes.setdefault(name, []).extend(
                [channel["name"]] * len(channel["samples"][0]["data"])
            )
    for number, entry in enumerate(settings):
        own = homes.get(entry["name"], [])
        order = sorted((names[home], index) for index, home in enumerate(own) if home in names)
        settings[number] = {
            key: [value[index] for _, index in order]
            if own and isinstance(value, list) and len(value) == len(own)
            else value
            for key, value in entry.items()
        }
