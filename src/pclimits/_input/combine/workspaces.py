"""Joining workspaces. Parameters of one name become one, if their settings allow it."""

from collections.abc import Mapping, Sequence
from typing import Any

from pclimits._errors import InputError, Notice
from pclimits._extensions.spec import MC_ERROR
from pclimits._input.catalogue.edits import add_floors
from pclimits._input.catalogue.measurement import (
    config_of,
    follow_channels,
    modifiers_in,
    names_in,
    setting,
    settings_of,
)
from pclimits._input.checks.channels import Parameter, check_channels
from pclimits._input.checks.places import Spec
from pclimits._input.combine.members import KEEP_NAMES, Member, load_members
from pclimits._input.combine.sharing import (
    Home,
    JoinRecord,
    in_several,
    lumi_as_factor,
    merged_settings,
    separated,
    unused,
)
from pclimits._input.common.notes import Notes
from pclimits._input.formats.conversion import Conversion
from pclimits._options import CombineOptions
from pclimits._support.conventions import is_constraint, search_channels
from pclimits._support.patterns import as_names

# They are the statistical errors of particular bins, so an equal name is an accident.
_NEVER_SHARED = {"shapesys", "staterror", MC_ERROR}


def join_workspaces(
    members: Sequence[Member], options: CombineOptions, notes: Notes
) -> tuple[Conversion, JoinRecord]:
    specs, origins, groups = zip(*load_members(members), strict=True)
    ledger = JoinRecord()
    renames, poi = _new_names(members, specs, as_names("separate", options.separate), notes)
    members_of: dict[str, tuple[str, ...]] = {}
    for index, (spec, names, own) in enumerate(zip(specs, renames, groups, strict=True)):
        _rename(spec, names)
        if origins[index].clip:
            add_floors(spec)
        ledger.renamed += [(index, old, new) for old, new in names.items()]
        for key, group in own.items():
            members_of[key] = (*members_of.get(key, ()), *(names.get(n, n) for n in group))

    channels, observations = _channels(members, specs, ledger)
    for index, spec in enumerate(specs):
        names = {home.name: new for new, home in ledger.channels.items() if home.member == index}
        follow_channels(config_of(spec)["parameters"], spec["channels"], names)
    parameters = [check_channels(spec["channels"]) for spec in specs]
    entries = [settings_of(spec) for spec in specs]
    settings: dict[str, Spec] = {}
    for found, own_entries in reversed(list(zip(parameters, entries, strict=True))):
        # Published models have settings for parameters that they lack, which another may have.
        settings |= {name: entry for name, entry in own_entries.items() if name in found}
    for name, owners in in_several(parameters).items():
        if name != poi:
            uses = [
                (members[i].name, parameters[i][name], entries[i].get(name, {})) for i in owners
            ]
            settings[name] = merged_settings(name, uses, notes)
            ledger.shared[name] = " and ".join(sorted({t for use in uses for t in use[1].types}))

    config = {"poi": poi, "parameters": [settings[name] for name in sorted(settings)]}
    workspace = {
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "combination", "config": config}],
        "version": "1.0.0",
    }
    notices = tuple(
        Notice(notice.code, f"{member.name}: {notice.message}")
        for member, origin in zip(members, origins, strict=True)
        for notice in origin.notices
    )
    return Conversion(workspace, notices=notices, groups=members_of), ledger


def _new_names(
    members: Sequence[Member], specs: Sequence[Spec], patterns: Sequence[str], notes: Notes
) -> tuple[list[dict[str, str]], str]:
    """For each source, and the one name that all their parameters of interest get."""
    found = [check_channels(spec["channels"]) for spec in specs]
    pois: list[str] = [config_of(spec)["poi"] for spec in specs]
    signals = [index for index, poi in enumerate(pois) if poi in found[index]]
    poi = pois[signals[0] if signals else 0]
    nuisances: list[Mapping[str, Parameter]] = [
        {name: parameter for name, parameter in own.items() if name != pois[index]}
        for index, own in enumerate(found)
    ]
    for index, own in enumerate(nuisances):
        for name in sorted(own.keys() & {poi, *(pois[i] for i in signals)}):
            other = next(members[i].name for i in (*signals, 0) if pois[i] == name)
            raise InputError(
                f"{name!r} is the parameter of interest of {other}, but a nuisance parameter of "
                f"{members[index].name}. If it is the signal there too, say so with --poi; if "
                "not, rename it."
            )
    per_bin = {name for own in nuisances for name, p in own.items() if p.types & _NEVER_SHARED}
    renames = separated(members, nuisances, patterns, per_bin)
    _keep_constants_apart(members, specs, nuisances, renames, notes)
    # pyhf allows one lumi, and that one stays exact.
    for own, spec, names in zip(nuisances, specs, renames, strict=True):
        if "lumi" in names and "lumi" in own["lumi"].types and not _held_at(spec, own, "lumi"):
            del names["lumi"]
            break
    for index in signals:
        if pois[index] != poi:
            renames[index][pois[index]] = poi
            notes.noted(
                f"The parameters of interest have different names, and all become {poi!r}. Check "
                "that a strength of 1 means the same signal in each.",
                f"{pois[index]!r} in {members[index].name}",
            )
    return renames, poi


def _keep_constants_apart(
    members: Sequence[Member],
    specs: Sequence[Spec],
    nuisances: Sequence[Mapping[str, Parameter]],
    renames: list[dict[str, str]],
    notes: Notes,
) -> None:
    """To share what only one source holds fixed would change the model of one of them."""
    taken = {name for spec in specs for name in names_in(spec["channels"])}
    taken.update(name for names in renames for name in names.values())
    for name, owners in in_several(nuisances).items():
        values = {index: _held_at(specs[index], nuisances[index], name) for index in owners}
        if name in renames[owners[0]] or len(set(values.values())) == 1:
            continue
        for index in filter(values.get, owners):
            renames[index][name] = unused(f"{name}_{members[index].tag}", taken)
            notes.noted(
                "A parameter is fixed in one source, and floats or has another value in another. "
                "The fixed one stays so, under a new name, and is not shared.",
                f"{name!r} in {members[index].name}",
            )


def _held_at(spec: Spec, parameters: Mapping[str, Parameter], name: str) -> tuple[float, ...]:
    """Empty if it floats."""
    entry, parameter = settings_of(spec).get(name, {}), parameters[name]
    starts = setting(entry, "inits", parameter.kind, parameter.size)
    return tuple(starts) if entry.get("fixed") else ()


def _rename(spec: Spec, names: Mapping[str, str]) -> None:
    used, config = names_in(spec["channels"]), config_of(spec)
    config["parameters"] = [entry for entry in config["parameters"] if entry["name"] in used]
    if "lumi" in names:
        lumi_as_factor(spec)
    for item in (*modifiers_in(spec["channels"]), *config["parameters"]):
        item["name"] = names.get(item["name"], item["name"])


def _channels(
    members: Sequence[Member], specs: Sequence[Spec], ledger: JoinRecord
) -> tuple[list[Spec], list[Spec]]:
    """A name gets its source's label, or its tag if another source has that name too."""
    wanted = [
        {
            name: name if member.label in (None, KEEP_NAMES) else f"{member.label}_{name}"
            for name in search_channels(spec["channels"])
        }
        for member, spec in zip(members, specs, strict=True)
    ]
    clashes = in_several(own.values() for own in wanted)
    taken = {name for own in wanted for name in own.values()}
    constraints: dict[frozenset[str], tuple[str, Any]] = {}
    channels, observations = [], []
    for index, (member, spec) in enumerate(zip(members, specs, strict=True)):
        counts = {item["name"]: item["data"] for item in spec["observations"]}
        for channel in spec["channels"]:
            old = channel["name"]
            if is_constraint(channel):
                if _is_known(channel, counts[old], member.name, constraints):
                    continue
                name = unused(f"{member.tag}_{old}" if old in taken else old, taken)
            else:
                name = wanted[index][old]
                name = unused(f"{member.tag}_{old}", taken) if name in clashes else name
                ledger.channels[name] = Home(index, old)
            channels.append({**channel, "name": name})
            observations.append({"name": name, "data": counts[old]})
    return channels, observations


def _is_known(
    channel: Spec, counts: list[float], source: str, known: dict[frozenset[str], tuple[str, Any]]
) -> bool:
    """The constraint of a shared parameter must count once."""
    key, content = frozenset(names_in([channel])), (channel["samples"], counts)
    if key not in known:
        known[key] = source, content
        return False
    if known[key][1] != content:
        raise InputError(
            f"{min(key)!r} has different constraints in {known[key][0]} and {source}. Make them "
            f"agree, or keep them apart with --separate {min(key)}."
        )
    return True
