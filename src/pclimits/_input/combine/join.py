"""From several workspaces or datacards to one checked workspace, with the edits made on it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pclimits._errors import InputError
from pclimits._input.catalogue.background import Background, Signal
from pclimits._input.catalogue.own_signal import read_yields
from pclimits._input.checks.places import Spec
from pclimits._input.combine.members import Member, open_members
from pclimits._input.combine.sharing import (
    Home,
    JoinRecord,
    in_several,
    same_data_notices,
    separated,
)
from pclimits._input.combine.workspaces import join_workspaces
from pclimits._input.common.notes import Notes
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.datacard import reader
from pclimits._input.formats.datacard.join import join_cards, parameters_of, rename_parameters
from pclimits._input.formats.pyhf_json import converted
from pclimits._options import CombineOptions, ModelOptions
from pclimits._origin import Origin
from pclimits._support.declaring import pick
from pclimits._support.patterns import as_flags, as_names


class Combination(NamedTuple):
    spec: Spec
    origin: Origin
    ledger: JoinRecord
    sources: list[str]


def join(sources: Sequence[Any], options: CombineOptions) -> Combination:
    members = open_members(sources, options)
    own = read_yields(options.yields, options.signal_uncertainty)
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
        *as_flags("--separate", as_names("separate", options.separate)),
        *(own.flags if own else ()),
    )
    edits = pick(ModelOptions, {**vars(options), "measurement": None, "poi": None})
    signal = Signal(label, None, "", own=own, flags=flags)
    spec, origin = Background.of(document, label).assemble(signal, edits)
    repeats = same_data_notices(spec, ledger.channels, names)
    if repeats and options.strict:
        raise InputError(f"{repeats[0].message} If they are not, leave out --strict.")
    return Combination(spec, replace(origin, notices=(*origin.notices, *repeats)), ledger, names)


def join_datacards(
    members: Sequence[Member], options: CombineOptions
) -> tuple[Conversion, JoinRecord]:
    for key in ("region", "signal", "measurement", "poi", "patch", "events"):
        if any(getattr(member.options, key) for member in members):
            raise InputError(
                f"datacards are joined whole, so --{key} has nothing to act on. Leave it out, or "
                "give it with the joined workspace."
            )
    cards, ledger = (
        [reader.open_card(member.source.documents[0]) for member in members],
        JoinRecord(),
    )
    renames = separated(
        members, list(map(parameters_of, cards)), as_names("separate", options.separate)
    )
    for index, (card, names) in enumerate(zip(cards, renames, strict=True)):
        rename_parameters(card, names)
        ledger.renamed += [(index, old, new) for old, new in names.items()]
    kinds = list(map(parameters_of, cards))
    ledger.shared = {name: kinds[owners[0]][name] for name, owners in in_several(kinds).items()}

    joined = join_cards(cards, [member.label for member in members])
    homes = (Home(i, channel.name) for i, card in enumerate(cards) for channel in card.channels)
    ledger.channels = dict(zip((channel.name for channel in joined.channels), homes, strict=True))
    return reader.convert(joined, next(iter(options.masses()), None), options), ledger
