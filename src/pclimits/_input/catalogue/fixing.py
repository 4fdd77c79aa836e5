"""`--fix` and `--stat-only`: holding parameters, through the settings of the measurement."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

from pclimits._errors import InputError
from pclimits._extensions.spec import PER_BIN, constraint_of
from pclimits._input.catalogue.measurement import (
    config_of,
    modifiers_in,
    names_in,
    remove_channels,
    setting,
    settings_of,
)
from pclimits._input.checks.channels import LARGEST, Parameter
from pclimits._input.checks.places import Spec
from pclimits._input.sources.textfile import NUMBER
from pclimits._support.conventions import FLAT_GROUP, OFFSET, is_constraint
from pclimits._support.patterns import matching
from pclimits._support.wording import choices_hint, count, error_prefix

Groups = Mapping[str, Sequence[str]]
_COMPONENT = re.compile(r"(.*)\[([0-9]{1,9})\]", re.DOTALL)


def fix_parameters(
    spec: Spec,
    parameters: Mapping[str, Parameter],
    groups: Groups,
    wanted: Sequence[str],
    *,
    stat_only: bool,
) -> None:
    """Hold the parameters that `--fix` and `--stat-only` name.

    `spec` has passed the checks. Of two values for one parameter, the later one counts.
    """
    holder = _Holder(spec, parameters)
    for text in wanted:
        with error_prefix(f"--fix {text}"):
            pattern, value = (text, None) if text in parameters else _parsed(text)
            for name, index in _targets(pattern, parameters, groups, holder.poi):
                holder.hold(name, value, index)
    if stat_only:  # last, so that it leaves alone what has been given a value
        names = {name for name in parameters if holder.constraint(name) != "none"}
        names |= holder.measured.keys() | (parameters.keys() & set(groups.get(FLAT_GROUP, ())))
        with error_prefix("--stat-only"):
            for name in sorted(names - {holder.poi}):
                holder.hold(name)
    holder.finish()


def _parsed(text: str) -> tuple[str, float | None]:
    name, equals, value = text.rpartition("=")
    if not equals:
        return text, None
    if not NUMBER.fullmatch(value.strip()) or not abs(float(value)) < LARGEST:
        raise InputError(f"{value!r} is not a finite number. Give NAME or NAME=VALUE, as in jes=1.")
    return name.strip(), float(value)


def _targets(
    pattern: str, parameters: Mapping[str, Parameter], groups: Groups, poi: str
) -> list[tuple[str, int | None]]:
    """Each is a parameter's name, and the index of a component if only that is meant."""
    if pattern == poi:
        raise InputError(
            "this is the parameter of interest. To hold it, make another one that with --poi."
        )
    nuisances = parameters.keys() - {poi}
    part = _COMPONENT.fullmatch(pattern)
    names: Collection[str]
    if pattern in nuisances:
        names = [pattern]
    elif pattern in groups:
        if not (names := nuisances & set(groups[pattern])):
            raise InputError("no member of this group acts on the model. Leave it out.")
    elif part and part[1] in nuisances and parameters[part[1]].types.intersection(PER_BIN):
        if int(part[2]) >= (size := parameters[part[1]].size):
            raise InputError(f"{part[1]!r} has {count(size, 'component')}. Count them from 0.")
        return [(part[1], int(part[2]))]
    elif not (names := matching(pattern, nuisances)):
        raise InputError(
            f"no parameter {'or group ' if groups else ''}matches {pattern!r}. "
            f"{choices_hint(pattern, [*nuisances, *groups])} `pclimits inspect` lists them all."
        )
    return [(name, None) for name in sorted(names)]


class _Holder:
    """`measured` has the channel that constrains each parameter, for those that have one."""

    def __init__(self, spec: Spec, parameters: Mapping[str, Parameter]) -> None:
        self._spec, self._parameters, self._entries = spec, parameters, settings_of(spec)
        self.poi: str = config_of(spec)["poi"]
        self._constraints = list(filter(is_constraint, spec["channels"]))
        self.measured: dict[str, Spec] = {}
        # A channel that constrains a parameter alone comes last, and so counts.
        for channel in sorted(self._constraints, key=lambda item: -len(names_in([item]))):
            self.measured |= dict.fromkeys(names_in([channel]), channel)

    def constraint(self, name: str) -> str:
        return constraint_of(self._parameters[name].types, self._entries.get(name, {}))

    def hold(self, name: str, value: float | None = None, index: int | None = None) -> None:
        entry = self._entries.setdefault(name, {"name": name})
        if value is None and entry.get("fixed"):
            return
        kind, size = self._parameters[name].kind, self._parameters[name].size
        if kind == "shapesys" and value is not None and value <= 0:
            raise InputError(f"{name!r} has a Poisson constraint. Give a value above 0.")
        starts, bounds = (setting(entry, key, kind, size) for key in ("inits", "bounds"))
        values = [value] * size if value is not None else self._centres(name, kind, starts)
        for i in range(size) if index is None else [index]:
            low, high = bounds[i]
            held = starts[i] = min(max(values[i], low), high) if value is None else value
            # pyhf's JSON can fix a set only as a whole. Equal bounds hold one component.
            bounds[i] = [min(low, held), max(high, held)] if index is None else [held, held]
        for key, new in (("inits", starts), ("bounds", bounds)):
            if new != setting(entry, key, kind, size):
                entry[key] = new
        if index is None:
            entry["fixed"] = True

    def finish(self) -> None:
        """A constraint on what is held is a constant, and as a channel it would count as a bin."""
        config_of(self._spec)["parameters"] = list(self._entries.values())
        held = {name for name, entry in self._entries.items() if entry.get("fixed")}
        if idle := {c["name"] for c in self._constraints if names_in([c]) <= held}:
            remove_channels(self._spec, idle)

    def _centres(self, name: str, kind: str, starts: list[float]) -> list[float]:
        """Where the constraint peaks, or the starting values if there is none."""
        entry, size = self._entries[name], len(starts)
        if name in self.measured:
            return self._measured_centres(name)
        if entry.get("constraint") == "poisson":
            return [
                n / factor for n, factor in zip(entry["auxdata"], entry["factors"], strict=True)
            ]
        if kind == "shapesys" and entry.keys() & {"auxdata", "factors"}:
            counts = self._shapesys_counts(name)
            pairs = zip(entry.get("auxdata", counts), entry.get("factors", counts), strict=True)
            return [datum / factor for datum, factor in pairs]
        if kind == "shapesys":
            return [1.0] * size
        return setting(entry, "auxdata", kind, size) if self.constraint(name) != "none" else starts

    def _shapesys_counts(self, name: str) -> list[float]:
        [(yields, errors)] = [
            (sample["data"], modifier["data"])
            for channel in self._spec["channels"]
            for sample in channel["samples"]
            for modifier in sample["modifiers"]
            if modifier["name"] == name
        ]
        pairs = zip(yields, errors, strict=True)
        return [((y / e) * (y / e) if min(y, e) > 0 else 0) or 1.0 for y, e in pairs]

    def _measured_centres(self, name: str) -> list[float]:
        channel = self.measured[name]
        if len(list(modifiers_in([channel]))) > 1:
            raise InputError(
                f"the channel {channel['name']!r} constrains a product of parameters, so {name!r} "
                "has no value of its own to be held at. Give each its value with --fix NAME=VALUE."
            )
        counts = next(o["data"] for o in self._spec["observations"] if o["name"] == channel["name"])
        samples = {sample["name"]: sample["data"] for sample in channel["samples"]}
        offsets = samples.pop(OFFSET, [0.0] * len(counts))
        [slopes] = samples.values()
        centres = [
            (n - offset) / slope if slope else math.nan
            for n, offset, slope in zip(counts, offsets, slopes, strict=True)
        ]
        return [centre if math.isfinite(centre) else 1.0 for centre in centres]
