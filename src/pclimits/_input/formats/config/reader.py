"""Reading a config: from its plan to a workspace, with a patchset if it has several signals."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from pclimits._input.common.expected_yields import fill_with_expected
from pclimits._input.common.notes import Notes
from pclimits._input.common.root_files import RootFiles
from pclimits._input.coordinates import coordinates, default_labels
from pclimits._input.digests import digest
from pclimits._input.formats.config.gather import Gathered, gather
from pclimits._input.formats.config.plan import plan
from pclimits._input.formats.config.planned import PlannedChannel
from pclimits._input.formats.config.samples import Json, SampleWriter
from pclimits._input.formats.config.schema import read_schema
from pclimits._input.formats.config.store import FileStore, Store
from pclimits._input.formats.conversion import Conversion
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions
from pclimits._settings import SEEING, Blinding

Values = tuple[float | str, ...]
# The schema demands an INSPIRE record, which an analysis has only once it is published.
_NO_RECORD = "ins0000000"
_DIGITS = re.compile(r"\d+(?:[.p]\d+)?", re.ASCII)


def read(document: Document, options: FormatOptions) -> Conversion:
    from pclimits._input.common.config_text import read_config

    assert document.file
    content = read_config(document.file)
    return convert_config(content, document.file, strict=options.strict, blind=options.blinding())


def convert_config(
    content: Any, path: Path, *, strict: bool, blind: Blinding = SEEING
) -> Conversion:
    """Build the workspace that a config describes.

    `content` is the parsed config. Its relative paths start from the folder of `path`.
    """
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


def write_patchset(
    workspace: Json,
    samples: dict[str, dict[int, Json]],
    given: dict[str, Values],
    labels: tuple[str, ...],
    notes: Notes,
) -> Json:
    """Write the signals as a pyhf patchset.

    `samples` has, for each signal, its sample by the index of the channel.
    """
    values, labels = _coordinates(given, labels, notes)
    names = {name: _identifier(name) for name in samples}
    if len(set(names.values())) < len(names) or {"name", "values"} & set(names.values()):
        raise notes.refusal(
            "a patch is named with letters, digits and _ only, and not `name` or `values`. The "
            "names of the signals do not stay distinct that way: rename them."
        )
    ends = [len(channel["samples"]) for channel in workspace["channels"]]
    patches = [
        {
            "metadata": {"name": names[name], "values": list(values[name])},
            "patch": [
                {"op": "add", "path": f"/channels/{index}/samples/{ends[index]}", "value": sample}
                for index, sample in by_channel.items()
            ],
        }
        for name, by_channel in samples.items()
    ]
    metadata = {
        "description": "Signal points, converted by pclimits",
        "digests": {"sha256": digest(workspace)},
        "labels": [_identifier(label) for label in labels],
        "references": {"hepdata": _NO_RECORD},
    }
    return {"metadata": metadata, "patches": patches, "version": "1.0.0"}


def _identifier(name: str) -> str:
    return re.sub(r"\W", "_", re.sub(r"(?<=\d)\.(?=\d)", "p", name), flags=re.ASCII)


def _coordinates(
    given: dict[str, Values], labels: tuple[str, ...], notes: Notes
) -> tuple[dict[str, Values], tuple[str, ...]]:
    """The values as given, or else the numbers in the names, or else the names themselves."""
    found = coordinates(list(given))
    if len(set(found)) < len(found) or any(
        len(point) != len(labels or found[0]) for point in found
    ):
        # As in m500n100, where no number stands apart.
        found = [tuple(float(n.replace("p", ".")) for n in _DIGITS.findall(name)) for name in given]
    values: dict[str, Values] = {
        name: own or numbers for (name, own), numbers in zip(given.items(), found, strict=True)
    }
    explicit = bool(labels) or any(given.values())
    count = len(labels) or len(next(iter(values.values())))
    seen: dict[Values, str] = {}
    for name, point in values.items():
        if point and len(point) == count and seen.setdefault(point, name) == name:
            continue
        if not explicit:
            return {name: (name,) for name in given}, ("name",)
        raise notes.refusal(
            f"the signal {name!r} has the values {list(point)}. Each signal needs {count or 'some'}"
            ", one for each of the `labels`, and no two the same. Set its `values`."
        )
    whole = {
        name: tuple(int(v) if isinstance(v, float) and v.is_integer() else v for v in point)
        for name, point in values.items()
    }
    return whole, labels or default_labels(count)
