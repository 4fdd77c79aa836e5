"""`--drop-channel`: a workspace without some channels, and without what only they needed."""

from collections.abc import Collection

from pclimits._errors import InputError
from pclimits._input.catalogue.measurement import config_of, modifiers_in, names_in
from pclimits._input.checks.places import Spec
from pclimits._support.constraint_channels import is_constraint, search_channels
from pclimits._support.patterns import selected


def drop_channels(spec: Spec, patterns: Collection[str]) -> None:
    """The contents are not yet checked, so that a faulty channel can be dropped."""
    channels, poi = spec["channels"], config_of(spec)["poi"]
    # A signal's patch may have removed the channel already, and left its observation.
    gone = {item["name"] for item in spec["observations"]} - {c["name"] for c in channels}
    dropped = selected("--drop-channel", patterns, "channel", {*search_channels(channels), *gone})
    kept = [c for c in channels if c["name"] not in dropped and not is_constraint(c)]
    if not kept:
        raise InputError("--drop-channel leaves no channel. Keep at least one.")
    used = names_in(kept)
    if poi not in used and poi in names_in(channels):
        raise InputError(
            f"--drop-channel leaves no channel with the signal, {poi!r}. Keep one, or hide the "
            "signal regions with --blind."
        )
    dropped |= {c["name"] for c in channels if is_constraint(c) and not names_in([c]) & used}
    remove_channels(spec, dropped)


def remove_channels(spec: Spec, dropped: Collection[str]) -> None:
    before, config = spec["channels"], config_of(spec)
    spec["channels"] = [channel for channel in before if channel["name"] not in dropped]
    spec["observations"] = [item for item in spec["observations"] if item["name"] not in dropped]
    idle = names_in(before) - names_in(spec["channels"])
    # A staterror has a component for each bin of its channels, in the order of their names.
    stays: dict[str, list[bool]] = {}
    for channel in sorted(before, key=lambda channel: channel["name"]):
        flags = [channel["name"] not in dropped] * len(channel["samples"][0]["data"])
        for name in {m["name"] for m in modifiers_in([channel]) if m["type"] == "staterror"}:
            stays.setdefault(name, []).extend(flags)
    config["parameters"] = [
        _sliced(entry, stays.get(entry["name"]))
        for entry in config["parameters"]
        if entry["name"] not in idle
    ]


def _sliced(entry: Spec, stays: list[bool] | None) -> Spec:
    """A list of the wrong length is left for the checks to find."""
    return {
        key: [item for item, is_kept in zip(value, stays, strict=True) if is_kept]
        if stays and isinstance(value, list) and len(value) == len(stays)
        else value
        for key, value in entry.items()
    }
