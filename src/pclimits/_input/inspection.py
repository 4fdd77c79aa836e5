"""What `pclimits inspect` reports: the contents of a source, and the outcome of the checks."""

from dataclasses import asdict, replace
from typing import Any

from pclimits._errors import InputError
from pclimits._input.catalogue.background import Background, Signal
from pclimits._input.catalogue.blinding import hidden
from pclimits._input.catalogue.edits import no_such_measurement
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._input.catalogue.measurement import config_of
from pclimits._input.catalogue.outline import outline_channels, outline_parameters
from pclimits._input.checks.places import Spec
from pclimits._input.checks.workspace import check_contents
from pclimits._options import ModelOptions, SourceOptions
from pclimits._origin import load_notices
from pclimits._support.conventions import search_channels
from pclimits._support.patterns import matching_any, selected
from pclimits._support.progress import progress_bar
from pclimits._support.wording import error_prefix, natural_key

# Checking a signal means building its model, so more than this are checked only on request.
CHECKED_UNASKED = 40


def inspect_source(options: SourceOptions) -> dict[str, Any]:
    """A document of plain JSON types. Faults in the models are listed in it, not raised."""
    catalogue = open_catalogue(options)
    region, signal = options.region, options.signal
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
        channels: set[str] = set()  # that --blind may name
        for key in keys:
            points = [point for point in signals if point.background == key]
            entry: dict[str, Any] = {"name": catalogue.regions[key], "errors": []}
            entry |= {"measurements": [], "channels": [], "signals": [_listed(p) for p in points]}
            entry |= {"parameters": {}, "groups": {}}
            regions.append(entry)
            try:
                background = catalogue.background(key)
                entry |= _outline_background(background, options)
                channels.update(search_channels((background.spec() or {}).get("channels", ())))
                _check_background(background, points, options, alone=not (check and points))
            except InputError as error:
                entry["errors"].append(str(error))
                continue
            parameters: dict[str, Any] = {}
            for point, found in zip(points, entry["signals"], strict=True):
                patched = _check(background, point, options, found) if check else None
                if patched is not None:
                    outline = _outline(patched, options)
                    parameters |= outline["parameters"]
                    channels.update(search_channels(patched["channels"]))
                    if len(points) == 1:
                        entry["channels"] = outline["channels"]
                        entry["measurements"] = entry["measurements"] or outline["measurements"]
                advance(1)
            entry["parameters"] = parameters or entry["parameters"]
    if channels:  # a misspelt name must not show what it was to hide
        with error_prefix(catalogue.name):
            selected("--blind", options.blinding().patterns, "channel", channels)
    for entry in regions:
        listed = entry["parameters"]
        entry["parameters"] = [listed[name] for name in sorted(sorted(listed), key=natural_key)]
    entries = [item for entry in regions for item in (entry, *entry["signals"])]
    return {
        "format": "pclimits.inspect",
        "version": 1,
        "source": catalogue.name,
        "ok": not any(entry["errors"] for entry in entries),
        "regions": regions,
    }


def _outline_background(background: Background, options: ModelOptions) -> dict[str, Any]:
    spec = background.spec()
    if spec is None:
        return {}
    outline = _outline(spec, options)
    outline["groups"] = {name: list(members) for name, members in background.groups.items()}
    if background.variants:
        outline["measurements"] = [
            measured
            for name, variant in background.variants.items()
            for measured in _outline(variant.spec() or spec, options)["measurements"]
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
    with error_prefix(background.name):
        if measurement not in (None, *names) and not any(
            point.whole or any(b"measurements" in patch.raw for patch in point.patches)
            for point in points
        ):
            raise no_such_measurement(measurement, names)
        if alone:
            check_contents(hidden(spec, options.blinding()))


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
    for name in (
        [measurement] if measurement is not None else _measurements(background, signal, options)
    ):
        try:
            workspace = background.workspace(signal, replace(options, measurement=name))
            patched = patched or workspace
            model = workspace.model()
            config = model.config
            found["parameters"] = found["parameters"] or config.npars
            blinded = options.blinding().hidden(search_channels(workspace["channels"]))
            blind = [c in blinded for c in config.channels for _ in range(config.channel_nbins[c])]
            notices, sparse = check_model(
                model,
                workspace.data(model),
                init_pars=config.suggested_init(),
                par_bounds=config.suggested_bounds(),
                fixed_params=config.suggested_fixed(),
                blind=blind,
            )
        except InputError as error:
            if str(error) not in found["errors"]:
                found["errors"].append(str(error))
            continue
        notices += low_count_notices(sparse)
        for notice in map(asdict, (*load_notices(workspace), *notices)):
            if notice not in found["warnings"]:
                found["warnings"].append(notice)
    return patched


def _measurements(
    background: Background, signal: Signal, options: ModelOptions
) -> list[str | None]:
    own = background
    try:
        if signal.whole:
            own = Background.of(signal.whole.unparsed(), None, blind=options.blinding())
    except InputError:
        return [None]  # building it reports the fault
    spec = own.spec()
    names = list(own.variants) or [m["name"] for m in (spec["measurements"] if spec else [])]
    return list(names) if len(names) > 1 else [None]


def _outline(spec: Spec, options: ModelOptions) -> dict[str, Any]:
    """`spec` may be a background, on which the edits have not been made."""
    spec = hidden(spec, options.blinding())
    measurements = [
        {"name": m["name"], "poi": options.poi or m["config"]["poi"]} for m in spec["measurements"]
    ]
    chosen = [m for m in spec["measurements"] if m["name"] == options.measurement]
    names = search_channels(spec["channels"])
    dropped, blinded = matching_any(options.dropped(), names), options.blinding().hidden(names)
    spec = {
        **spec,
        "channels": [channel for channel in spec["channels"] if channel["name"] not in dropped],
        "measurements": chosen or spec["measurements"],
    }
    channels = outline_channels(spec, options.poi or config_of(spec)["poi"])
    for channel in channels:
        channel["blind"] = channel["name"] in blinded
        channel["observed"] = None if channel["blind"] else channel["observed"]
    parameters = outline_parameters(spec)
    return {"measurements": measurements, "channels": channels, "parameters": parameters}
