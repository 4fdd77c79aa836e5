"""Signal points as a pyhf patchset."""

import re
from typing import Any

from pclimits._input.coordinates import coordinates, default_labels
from pclimits._input.digests import digest
from pclimits._input.toolkit.notes import Notes

Json = dict[str, Any]
Values = tuple[float | str, ...]
# The schema demands an INSPIRE record, which an analysis has only once it is published.
_NO_RECORD = "ins0000000"
_DIGITS = re.compile(r"\d+(?:[.p]\d+)?", re.ASCII)


def write_patchset(
    workspace: Json,
    samples: dict[str, dict[int, Json]],
    given: dict[str, Values],
    labels: tuple[str, ...],
    notes: Notes,
) -> Json:
    """`samples` has, for each signal, its sample by the index of the channel."""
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
