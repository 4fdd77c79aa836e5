"""What `pclimits inspect` reports: the contents of a source, and the outcome of the checks."""

import math
from dataclasses import asdict, replace
from typing import Any

from pclimits._errors import InputError
from pclimits._input.catalogue.background import Background, Signal
from pclimits._input.catalogue.edits import no_such_measurement
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._input.checks.places import Spec
from pclimits._input.checks.workspace import check_contents
from pclimits._options import ModelOptions, SourceOptions
from pclimits._origin import load_notices
from pclimits._settings import Settings
from pclimits._support.progress import progress_bar
from pclimits._support.wording import naming

# Checking a signal means building its model, so more than this are checked only on request.
CHECKED_UNASKED = 40


def inspect_source(options: SourceOptions) -> dict[str, Any]:
    """A document of plain JSON types. Faults in the models are listed in it, not raised."""
    catalogue = open_catalogue(options)
    region, signal, poi = options.region, options.signal, options.poi
    keys = catalogue.select_backgrounds(region)
    if signal is None:
        signals = [point for point in catalogue.signals if point.background in keys]
        if len(keys) == 1 and catalogue.is_own_signal(keys[0]):
            signals = [catalogue.select_one(region)]
    else:
        signals = catalogue.select(region, signal)
        keys = [key for key in keys if any(point.background == key for point in signals)]
    check = signal is not None or len(signals) <= CHECKED_UNASKED

    with progress_bar("Checking signals", len(signals), show=check and len(signals) > 1) as advance:
        regions = []
        for key in keys:
            points = [point for point in signals if point.background == key]
            entry: dict[str, Any] = {"name": catalogue.regions[key], "errors": []}
            entry |= {"measurements": [], "channels": [], "signals": [_listed(p) for p in points]}
            regions.append(entry)
            try:
                background = catalogue.background(key)
                entry |= _outline_background(background, poi)
                _check_background(background, points, options, alone=not (check and points))
            except InputError as error:
                entry["errors"].append(str(error))
                continue
            for point, found in zip(points, entry["signals"], strict=True):
                patched = _check(background, point, options, found) if check else None
                if patched is not None and len(points) == 1:
                    outline = _outline(patched, poi)
                    entry["channels"] = outline["channels"]
                    entry["measurements"] = entry["measurements"] or outline["measurements"]
                advance(1)
    entries = [item for entry in regions for item in (entry, *entry["signals"])]
    return {
        "format": "pclimits.inspect",
        "version": 1,
        "source": catalogue.name,
        "ok": not any(entry["errors"] for entry in entries),
        "regions": regions,
    }


def _outline_background(background: Background, poi: str | None) -> dict[str, Any]:
    spec = background.spec()
    if spec is None:
        return {}
    outline = _outline(spec, poi)
    if background.variants:
        outline["measurements"] = [
            measured
            for name, variant in background.variants.items()
            for measured in _outline(variant.spec() or spec, poi)["measurements"]
            if measured["name"] == name
        ]
    return outline


def _check_background(
    background: Background, points: list[Signal], options: ModelOptions, *, alone: bool
) -> None:
    """Faults that all `points` would share. If they are checked too, a patch may mend others."""
    spec, measurement = background.spec(), options.measurement
    if spec is None:
        return
    names = list(background.variants) or [m["name"] for m in spec["measurements"]]
    with naming(background.name):
        if measurement not in (None, *names) and not any(
            point.whole or any(b"measurements" in patch.raw for patch in point.patches)
            for point in points
        ):
            raise no_such_measurement(measurement, names)
        if alone:
            check_contents(spec)


def _listed(signal: Signal) -> dict[str, Any]:
    return {
        "name": signal.name,
        "labels": list(signal.labels),
        "values": list(signal.values),
        "checked": False,
        "parameters": None,
        "errors": [] if signal.problem is None else [signal.problem],
        "warnings": [],
    }


def _check(
    background: Background, signal: Signal, options: ModelOptions, found: dict[str, Any]
) -> Spec | None:
    """Record in `found` what the checks say, for each measurement. Returns a patched workspace."""
    from pclimits._input.checks.counts import low_count_notices
    from pclimits._input.checks.model import check_model

    found["checked"] = True
    patched, measurement = None, options.measurement
    for name in [measurement] if measurement is not None else _measurements(background, signal):
        try:
            workspace = background.workspace(signal, replace(options, measurement=name))
            patched = patched or workspace
            model = workspace.model()
            config = model.config
            found["parameters"] = found["parameters"] or config.npars
            notices, sparse = check_model(
                model,
                workspace.data(model),
                init_pars=config.suggested_init(),
                par_bounds=config.suggested_bounds(),
                fixed_params=config.suggested_fixed(),
                blind=False,
            )
        except InputError as error:
            if str(error) not in found["errors"]:
                found["errors"].append(str(error))
            continue
        notices += low_count_notices(sparse, Settings())
        for notice in map(asdict, (*load_notices(workspace), *notices)):
            if notice not in found["warnings"]:
                found["warnings"].append(notice)
    return patched


def _measurements(background: Background, signal: Signal) -> list[str | None]:
    try:
        own = Background.of(signal.whole.unparsed(), None) if signal.whole else background
    except InputError:
        return [None]  # building it reports the fault
    spec = own.spec()
    names = list(own.variants) or [m["name"] for m in (spec["measurements"] if spec else [])]
    return list(names) if len(names) > 1 else [None]


def _outline(spec: Spec, poi: str | None) -> dict[str, Any]:
    measurements = [
        {"name": m["name"], "poi": poi or m["config"]["poi"]} for m in spec["measurements"]
    ]
    poi = measurements[0]["poi"]
    observed = {observation["name"]: observation["data"] for observation in spec["observations"]}
    channels = []
    for channel in spec["channels"]:
        samples = channel["samples"]
        signal: list[float] = []
        rest: list[float] = []
        for sample in samples:
            is_signal = any(modifier["name"] == poi for modifier in sample["modifiers"])
            (signal if is_signal else rest).extend(sample["data"])
        channels.append(
            {
                "name": channel["name"],
                "bins": len(samples[0]["data"]),
                "samples": [sample["name"] for sample in samples],
                "observed": _total(observed.get(channel["name"])),
                "background": _total(rest),
                "signal": _total(signal or None),
            }
        )
    return {"measurements": measurements, "channels": channels}


def _total(values: list[float] | None) -> float | None:
    """The sum, or None where there is no finite one."""
    try:
        total = math.nan if values is None else math.fsum(values)
    except (OverflowError, ValueError):
        return None
    return total if math.isfinite(total) else None
