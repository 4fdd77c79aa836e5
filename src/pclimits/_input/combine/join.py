"""From the sources to one checked workspace, with the edits made on it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pclimits._errors import InputError
from pclimits._input.catalogue.background import Background, Signal
from pclimits._input.catalogue.own_signal import read_yields
from pclimits._input.checks.places import Spec
from pclimits._input.combine.cards import join_datacards
from pclimits._input.combine.members import open_members
from pclimits._input.combine.same_data import same_data_notices
from pclimits._input.combine.sharing import Ledger
from pclimits._input.combine.workspaces import join_workspaces
from pclimits._input.formats.pyhf_json import converted
from pclimits._input.toolkit.notes import Notes
from pclimits._options import CombineOptions, ModelOptions
from pclimits._origin import Origin
from pclimits._support.declaring import pick
from pclimits._support.patterns import as_names, spelt


class Combination(NamedTuple):
    spec: Spec
    origin: Origin
    ledger: Ledger
    sources: list[str]


def join(sources: Sequence[Any], options: CombineOptions) -> Combination:
    members, own = open_members(sources, options), read_yields(options.yields)
    names = [member.name for member in members]
    notes = Notes(" + ".join(names))
    if all(member.is_card for member in members):
        conversion, ledger = join_datacards(members, options)
    else:
        conversion, ledger = join_workspaces(members, options, notes)
    notices = (*conversion.notices, *notes.notices(strict=options.strict))
    [document] = converted(replace(conversion, notices=notices), notes.name, "combination")

    label = " + ".join(member.source.label or member.tag for member in members)
    flags = (
        *(f"--mass {mass:.15g}" for mass in options.masses()),
        *spelt("--separate", as_names("separate", options.separate)),
        *(own.flags if own else ()),
    )
    edits = pick(ModelOptions, {**vars(options), "measurement": None, "poi": None})
    signal = Signal(label, None, "", own=own, flags=flags)
    spec, origin = Background.of(document, label).assemble(signal, edits)
    repeats = same_data_notices(spec, ledger.channels, names)
    if repeats and options.strict:
        raise InputError(f"{repeats[0].message} If they are not, leave out --strict.")
    return Combination(spec, replace(origin, notices=(*origin.notices, *repeats)), ledger, names)
