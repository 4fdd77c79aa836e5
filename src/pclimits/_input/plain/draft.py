"""A workspace of one measurement, while it is being made plain."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from pclimits._errors import InputError
from pclimits._extensions.functions import Floats
from pclimits._extensions.spec import PULLS, Json, constraint_of
from pclimits._input.common.notes import Notes
from pclimits._support.conventions import OFFSET, SAMPLE

# A share of a yield below which two models count as the same.
_EXACT = 1e-4
_REMEDY = (
    "Give pclimits the original file, which it reads exactly, or keep that likelihood with --exact."
)


class PlainDraft:
    def __init__(self, workspace: Json, notes: Notes) -> None:
        self._workspace, self.notes = workspace, notes
        self.channels: list[Json] = workspace["channels"]
        self._config = workspace["measurements"][0]["config"]
        self.poi: str = self._config["poi"]
        self.settings: dict[str, Json] = {e["name"]: e for e in self._config["parameters"]}
        self._differences: defaultdict[str, list[tuple[float, str]]] = defaultdict(list)

    def samples(self) -> Iterator[tuple[Json, str]]:
        """Each sample, with its place for a message."""
        for channel in self.channels:
            for sample in list(channel["samples"]):
                yield sample, f"{sample['name']!r} in channel {channel['name']!r}"

    def uses(self) -> dict[str, list[tuple[Json, Json, Json]]]:
        """By parameter, the channel, the sample and the modifier of each use."""
        found = defaultdict(list)
        for channel in self.channels:
            for sample in channel["samples"]:
                for modifier in sample["modifiers"]:
                    found[modifier["name"]].append((channel, sample, modifier))
        return found

    def start(self, name: str) -> float:
        """Of a factor."""
        return 1.0 if name == self.poi else float(self.settings.get(name, {}).get("inits", [1])[0])

    def starting_yields(self, sample: Json) -> Floats:
        factors = [m["name"] for m in sample["modifiers"] if m["type"] in ("normfactor", "lumi")]
        yields: Floats = np.array(sample["data"]) * np.prod([self.start(name) for name in factors])
        return yields

    def add_constraint(
        self,
        name: str,
        counts: list[float],
        slopes: list[float],
        modifiers: list[Json],
        offset: float = 0.0,
    ) -> None:
        """A channel that observes `counts`, and expects `offset` + `slopes` times its factors."""
        while any(channel["name"] == name for channel in self.channels):
            name += "_"
        samples = [{"name": SAMPLE, "data": slopes, "modifiers": modifiers}]
        if offset:
            samples.append({"name": OFFSET, "data": [offset], "modifiers": []})
        self.channels.append({"name": name, "samples": samples})
        self._workspace["observations"].append({"name": name, "data": counts})

    def differs(self, cause: str, share: float, place: str) -> None:
        """Record a difference from the exact model, as a share of a sample's yield."""
        if share > _EXACT:
            self._differences[cause].append((share, place))

    def refusal(self, what: str) -> InputError:
        return self.notes.refusal(f"{what} cannot be expressed in plain pyhf JSON. {_REMEDY}")

    def finished(self) -> Json:
        for cause, found in self._differences.items():
            for share, place in sorted(found, reverse=True):
                size = f"{place}, by up to {100 * share:.2g}% of its yield"
                self.notes.approximated(f"{cause} {_REMEDY}", size)
        self._config["parameters"] = list(self.settings.values())
        return self._workspace


def modifier(name: str, kind: str, data: Any = None) -> Json:
    return {"name": name, "type": kind, "data": data}


def of_type(sample: Json, kind: str) -> list[Json]:
    return [item for item in sample["modifiers"] if item["type"] == kind]


def shifts_of(sample: Json, histosys: Json) -> Floats:
    """The changes of the yields at -1 and at +1."""
    data = histosys["data"]
    shifts: Floats = np.array([data["lo_data"], data["hi_data"]], dtype=float) - sample["data"]
    return shifts


def histosys(name: str, yields: Floats, shifts: Floats) -> Json:
    low, high = (yields + shifts).tolist()
    return modifier(name, "histosys", {"hi_data": high, "lo_data": low})


def set_yields(sample: Json, yields: Floats, stretch: float = 1.0) -> None:
    """Give a sample other nominal yields. Its shifts and errors are multiplied by `stretch`."""
    for item in sample["modifiers"]:
        if item["type"] == "histosys":
            item["data"] = histosys("", yields, stretch * shifts_of(sample, item))["data"]
        elif isinstance(item["data"], list):
            item["data"] = [abs(stretch) * error for error in item["data"]]
    if "floor" in sample:
        sample["floor"] *= stretch
    sample["data"] = yields.tolist()


def scale(sample: Json, factor: float) -> None:
    set_yields(sample, factor * np.array(sample["data"], dtype=float), factor)


def add_linear(draft: PlainDraft, sample: Json, place: str, name: str, changes: Floats) -> None:
    """Stand in for a factor that is linear in a pull, and changes the yields so at -1 and +1."""
    yields = np.array(sample["data"], dtype=float)
    others = [side for item in of_type(sample, "histosys") for side in shifts_of(sample, item)]
    others += [
        item["data"]
        for item in sample["modifiers"]
        if item["type"] in PULLS and isinstance(item["data"], list)
    ]
    relative = np.abs(np.divide(changes, yields, out=0 * changes, where=yields != 0)).max(axis=0)
    overlap = np.max([(np.abs(other) * relative).sum() for other in others], initial=0.0)
    draft.differs(
        "A factor became a histosys. It now adds to the other shapes and MC errors of its sample, "
        "which it multiplied. The sizes are for two pulls of 1σ.",
        overlap / np.abs(yields).sum(),
        f"{name!r} on {place}",
    )
    for earlier in (item for item in of_type(sample, "histosys") if item["name"] == name):
        changes = changes + shifts_of(sample, earlier)
        sample["modifiers"].remove(earlier)
    sample["modifiers"].append(histosys(name, yields, changes))


def gaussian_of(types: set[str], entry: Json, index: int = 0) -> tuple[float, float] | None:
    """The centre and the width of a constraint, or of the Gaussian that is nearest to it."""
    kind = constraint_of(types, entry)
    if kind == "poisson":
        factor = entry["factors"][index]
        return entry["auxdata"][index] / factor, max(entry["auxdata"][index], 1) ** 0.5 / factor
    if kind == "gaussian":
        return entry.get("auxdata", [0.0])[index], entry.get("sigmas", [1.0])[index]
    return None


def drop_constraint(entry: Json) -> None:
    for key in ("constraint", "auxdata", "sigmas", "factors"):
        entry.pop(key, None)
