"""Joining datacards, before they are converted: a formula in one may use a variable of another."""

from collections.abc import Sequence

from pclimits._errors import InputError
from pclimits._input.combine.members import Member
from pclimits._input.combine.sharing import Home, Ledger, in_several, separated
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.datacard import doors
from pclimits._input.formats.datacard.join import join_cards, parameters_of, rename_parameters
from pclimits._options import CombineOptions
from pclimits._support.patterns import as_names


def join_datacards(members: Sequence[Member], options: CombineOptions) -> tuple[Conversion, Ledger]:
    for key in ("region", "signal", "measurement", "poi", "patch"):
        if any(getattr(member.options, key) for member in members):
            raise InputError(
                f"datacards are joined whole, so --{key} has nothing to act on. Leave it out, or "
                "give it with the joined workspace."
            )
    cards, ledger = [doors.open_card(member.source.documents[0]) for member in members], Ledger()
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
    return doors.convert(joined, next(iter(options.masses()), None), options), ledger
