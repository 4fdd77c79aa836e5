"""A workspace in a few numbers and names. It fits the schema, but may be unsound."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from pclimits._extensions.spec import PER_BIN, arguments_of
from pclimits._input.catalogue.measurement import FREE, modifiers_in, settings_of
from pclimits._input.checks.places import Spec
from pclimits._support.conventions import whole_name


class Process(NamedTuple):
    """A sample with its parts. `events` are by bin."""

    events: list[float]
    is_signal: bool
    modifiers: set[tuple[str, str]]


def processes(channel: Spec, settings: Mapping[str, Spec], poi: str) -> dict[str, Process]:
    """The yields of a channel's processes.

    With the signal at strength 1, and the other plain factors at their starting values.
    """
    found: dict[str, Process] = {}
    for sample in channel["samples"]:
        events = list(map(_as_float, sample["data"]))
        for modifier in sample["modifiers"]:
            starts = settings.get(modifier["name"], {}).get("inits")
            if starts and modifier["name"] != poi and modifier["type"] in (*FREE, "lumi"):
                starts = starts if len(starts) == len(events) else starts[:1] * len(events)
                events = [y * _as_float(start) for y, start in zip(events, starts, strict=True)]
        for formula in sample.get("formulas", ()):
            factor = _at_start(formula, sample, settings, poi)
            events = [y * factor for y in events]
        modifiers = {(modifier["name"], modifier["type"]) for modifier in sample["modifiers"]}
        is_signal = any(name == poi for name, _ in modifiers)
        name = whole_name(sample["name"])
        earlier = found.get(name)
        if earlier and (earlier.is_signal, len(earlier.events)) == (is_signal, len(events)):
            events = [a + b for a, b in zip(earlier.events, events, strict=True)]
            modifiers |= earlier.modifiers
        elif earlier:
            name = sample["name"]
        found[name] = Process(events, is_signal, modifiers)
    return found


def outline_channels(spec: Spec, poi: str) -> list[dict[str, Any]]:
    observed = {observation["name"]: observation["data"] for observation in spec["observations"]}
    settings = settings_of(spec)
    channels = []
    for channel in spec["channels"]:
        found = processes(channel, settings, poi).values()
        signal = [y for process in found if process.is_signal for y in process.events]
        channels.append(
            {
                "name": channel["name"],
                "bins": len(channel["samples"][0]["data"]),
                "samples": [sample["name"] for sample in channel["samples"]],
                "observed": _total(observed.get(channel["name"])),
                "background": _total(y for p in found if not p.is_signal for y in p.events),
                "signal": _total(signal or None),
            }
        )
    return channels


def outline_parameters(spec: Spec) -> dict[str, dict[str, Any]]:
    types: dict[str, set[str]] = {}
    sizes: dict[str, int] = {}
    for channel in spec["channels"]:
        bins = len(channel["samples"][0]["data"])
        for name, kind in {(m["name"], m["type"]) for m in modifiers_in([channel])}:
            types.setdefault(name, set()).add(kind)
            earlier = sizes.get(name, 0) if kind == "staterror" else 0
            sizes[name] = earlier + bins if kind in PER_BIN else 1
    fixed = {name for name, entry in settings_of(spec).items() if entry.get("fixed")}
    return {
        name: {"name": name, "types": sorted(kinds), "size": sizes[name], "fixed": name in fixed}
        for name, kinds in types.items()
    }


def _at_start(formula: Any, sample: Spec, settings: Mapping[str, Spec], poi: str) -> float:
    import numpy as np  # only models with formulas need it

    from pclimits._extensions.functions import evaluate

    values = {
        label: np.array(
            [1.0 if name == poi else _as_float(*settings.get(name, {}).get("inits", [1])[:1])]
        )
        for label, name in arguments_of(sample).items()
    }
    with np.errstate(all="ignore"), suppress(KeyError, OverflowError):
        return float(evaluate(formula, values)[0])
    return math.nan


def _as_float(value: float) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.nan


def _total(values: Iterable[float] | None) -> float | None:
    """The sum, or None where there is no finite one."""
    try:
        total = math.nan if values is None else math.fsum(values)
    except (OverflowError, ValueError):
        return None
    return total if math.isfinite(total) else None
