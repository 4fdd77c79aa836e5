"""What the sources have in common: names, the settings of shared parameters, and events."""

import math
import reprlib
import shlex
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

from pclimits._errors import InputError, Notice
from pclimits._extensions.spec import constraint_of
from pclimits._input.catalogue.measurement import config_of, modifiers_in, setting, settings_of
from pclimits._input.catalogue.outline import processes
from pclimits._input.checks.channels import Parameter
from pclimits._input.checks.places import Spec
from pclimits._input.combine.members import Member
from pclimits._input.common.notes import Notes
from pclimits._support.patterns import selected
from pclimits._support.wording import abbreviate

_Use = tuple[str, Parameter, Spec]  # the source's name, and what it says of the parameter
# Equal counts are taken for a copy if independent channels would give a pair less often than this.
_COINCIDENCE = 0.02


class Home(NamedTuple):
    """Where a channel came from: the index of its source, and its name there."""

    member: int
    name: str


@dataclass
class JoinRecord:
    """The record of which parameters a join has shared or renamed.

    `shared` has each parameter's type, and `renamed` a source's index and two names.
    """

    channels: dict[str, Home] = field(default_factory=dict)
    shared: dict[str, str] = field(default_factory=dict)
    renamed: list[tuple[int, str, str]] = field(default_factory=list)


def in_several(names: Iterable[Iterable[str]]) -> dict[str, list[int]]:
    """The indices of the sources that have each name, if there are two or more."""
    owners: defaultdict[str, list[int]] = defaultdict(list)
    for index, own in enumerate(names):
        for name in own:
            owners[name].append(index)
    return {name: indices for name, indices in owners.items() if len(indices) > 1}


def separated(
    members: Sequence[Member],
    names: Sequence[Collection[str]],
    patterns: Collection[str],
    never_shared: Collection[str] = (),
) -> list[dict[str, str]]:
    """For each source, the new names of the parameters that it is to keep to itself."""
    common, taken = in_several(names), {name for own in names for name in own}
    apart = selected("--separate", patterns, "shared parameter", common) | set(never_shared)
    renames: list[dict[str, str]] = [{} for _ in members]
    for name in sorted(apart & common.keys()):
        for index in common[name]:
            renames[index][name] = unused(f"{name}_{members[index].tag}", taken)
    return renames


def unused(name: str, taken: set[str]) -> str:
    """The name, or one like it, which is then taken too."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def merged_settings(name: str, uses: Sequence[_Use], notes: Notes) -> Spec:
    """Merge the settings of a parameter that several workspaces share.

    It is fixed in all or none. It starts as in the first, and may go wherever any lets it.
    """
    first, parameter, entry = uses[0]
    ours = _likelihood_terms(parameter, entry)
    for source, other, other_entry in uses[1:]:
        theirs = _likelihood_terms(other, other_entry)
        for key in ours:
            if not _agree(ours[key], theirs[key]):
                raise InputError(
                    f"{name!r} cannot be shared: its {key} is {reprlib.repr(ours[key])} in {first} "
                    f"and {reprlib.repr(theirs[key])} in {source}. Make them agree, or keep them "
                    f"apart with --separate {shlex.quote(name)}."
                )
    ranges = [setting(e, "bounds", p.kind, p.size) for _, p, e in uses]
    if all(own == ranges[0] for own in ranges):
        return {**entry, "name": name}
    notes.noted(
        "The sources give a shared parameter different bounds, and it gets the widest.", repr(name)
    )
    widest = [
        [min(low for low, _ in pairs), max(high for _, high in pairs)]
        for pairs in zip(*ranges, strict=True)
    ]
    return {**entry, "name": name, "bounds": widest}


def _likelihood_terms(parameter: Parameter, entry: Spec) -> dict[str, Any]:
    kind, size = parameter.kind, parameter.size
    fixed = bool(entry.get("fixed"))
    return {
        "type": "normsys or histosys" if kind in ("normsys", "histosys") else kind,
        "number of bins": size,
        "constraint": None if fixed else constraint_of(parameter.types, entry),
        "scale of the constraint (factors)": None if fixed else entry.get("factors"),
        "centre (auxdata)": None if fixed else setting(entry, "auxdata", kind, size),
        "width (sigmas)": None if fixed else entry.get("sigmas"),
    }


def _agree(first: Any, second: Any) -> bool:
    """Numbers that have passed through a float32 differ in their eighth digit."""
    if isinstance(first, list) and isinstance(second, list):
        return all(map(_agree, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=1e-6)
    return bool(first == second)


def lumi_as_factor(spec: Spec) -> None:
    """Make the lumi a normfactor with its constraint, since only one can have the type lumi."""
    modifiers = [m for m in modifiers_in(spec["channels"]) if m["type"] == "lumi"]
    for modifier in modifiers:
        modifier["type"] = "normfactor"
    if modifiers and (entry := settings_of(spec)["lumi"]).get("fixed"):
        del entry["auxdata"], entry["sigmas"]
    elif modifiers:
        entry["constraint"] = "gaussian"


def same_data_notices(
    spec: Spec, homes: Mapping[str, Home], sources: Sequence[str]
) -> list[Notice]:
    """Few events agree by chance, so such channels must also share their name or background."""
    counts = {item["name"]: tuple(item["data"]) for item in spec["observations"]}
    channels = [channel for channel in spec["channels"] if channel["name"] in homes]
    settings, poi = settings_of(spec), config_of(spec)["poi"]

    def background(channel: Spec) -> list[list[float]]:
        found = processes(channel, settings, poi).values()
        return sorted(process.events for process in found if not process.is_signal)

    sizes = Counter(len(counts[channel["name"]]) for channel in channels)
    alike: defaultdict[tuple[float, ...], list[Spec]] = defaultdict(list)
    for channel in channels:
        alike[counts[channel["name"]]].append(channel)
    places = []
    for events, group in alike.items():
        # Two Poisson counts of mean n agree once in about sqrt(4 pi n) tries.
        chance = math.exp(-0.5 * sum(math.log1p(4 * math.pi * abs(n)) for n in events))
        is_rare = chance * math.comb(sizes[len(events)], 2) < _COINCIDENCE
        for pair in combinations(group, 2):
            first, second = (homes[channel["name"]] for channel in pair)
            if first.member != second.member and (
                is_rare
                or (first.name == second.name and sum(events) >= 1)
                or background(pair[0]) == background(pair[1])
            ):
                named = (f"{c['name']!r} of {sources[homes[c['name']].member]}" for c in pair)
                places.append(" and ".join(named))
    if not places:
        return []
    message = (
        f"The same data seem to be in two sources: {abbreviate(places)}. Events that count twice "
        "make the limits too strong. If they are the same, leave one out with --drop-channel NAME."
    )
    return [Notice("same-data", message)]
