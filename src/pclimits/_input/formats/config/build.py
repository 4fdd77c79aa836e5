"""From a config to a workspace, with a patchset if it has several signals."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pclimits._input.formats.config.gather import Gathered, gather
from pclimits._input.formats.config.patchset import write_patchset
from pclimits._input.formats.config.plan import plan
from pclimits._input.formats.config.planned import PlannedChannel
from pclimits._input.formats.config.samples import Json, SampleWriter
from pclimits._input.formats.config.schema import read_schema
from pclimits._input.formats.config.store import FileStore, Store
from pclimits._input.formats.conversion import Conversion
from pclimits._input.toolkit.expected_yields import fill_with_expected
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.root_files import RootFiles
from pclimits._settings import SEEING, Blinding


def convert_config(
    content: Any, path: Path, *, strict: bool, blind: Blinding = SEEING
) -> Conversion:
    """`content` is the parsed config. Its relative paths start from the folder of `path`."""
    with RootFiles(highest_cycles=True) as files:
        return build(content, str(path), FileStore(path.parent, files), strict=strict, blind=blind)


def build(
    content: Any, name: str, store: Store, *, strict: bool, blind: Blinding = SEEING
) -> Conversion:
    """The data of the channels that are `blind` are not read, and become zeros."""
    config = read_schema(content, name)
    notes = Notes(name)
    channels = plan(config, store, notes)
    hidden = blind.hidden([channel.spec.name for channel in channels])
    channels = [replace(c, data=None) if c.spec.name in hidden else c for c in channels]
    gathered = gather(channels, store, notes)
    store.note_cycles(notes)
    writer = SampleWriter(gathered, config.poi, notes)
    backgrounds: list[Json] = []
    signals: dict[str, dict[int, Json]] = {}
    for index, channel in enumerate(channels):
        backgrounds.append({"name": channel.spec.name, "samples": []})
        for sample in channel.samples:
            written = writer.write(sample, channel.spec.name)
            if sample.is_signal:
                signals.setdefault(sample.name, {})[index] = written
            else:
                backgrounds[index]["samples"].append(written)

    settings = {
        **writer.parameters,
        **({config.poi: config.poi_settings} if config.poi_settings else {}),
    }
    parameters = [{"name": key, **value} for key, value in settings.items()]
    workspace = {
        "channels": backgrounds,
        "observations": [
            {"name": channel.spec.name, "data": _observed(channel, written, gathered)}
            for channel, written in zip(channels, backgrounds, strict=True)
        ],
        "measurements": [
            {"name": config.measurement, "config": {"poi": config.poi, "parameters": parameters}}
        ],
        "version": "1.0.0",
    }
    first = _with_signal(workspace, next(iter(signals.values())))
    if config.data is None:
        fill_with_expected(first, name, with_signal=False)
        notes.noted(
            f"The observations are the expected background, at {config.poi} = 0, so observed "
            "limits are expected ones."
        )
    if len(signals) == 1:
        return Conversion(first, notices=notes.notices(strict=strict))
    values = {s.name: s.spec.values for channel in channels for s in channel.samples if s.is_signal}
    patchset = write_patchset(workspace, signals, values, config.labels, notes)
    return Conversion(workspace, patchset, notes.notices(strict=strict))


def _observed(channel: PlannedChannel, written: Json, gathered: Gathered) -> list[float]:
    if channel.data is None:
        return [0.0] * len(written["samples"][0]["data"])
    counts: list[float] = gathered[channel.spec.name, channel.data.source].contents().tolist()
    return counts


def _with_signal(workspace: Json, samples: dict[int, Json]) -> Json:
    """Shares the observations and the measurements with `workspace`."""
    channels = [
        {**channel, "samples": channel["samples"] + ([samples[index]] if index in samples else [])}
        for index, channel in enumerate(workspace["channels"])
    ]
    return {**workspace, "channels": channels}
