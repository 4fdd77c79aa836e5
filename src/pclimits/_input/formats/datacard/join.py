"""Several cards as one, as combineCards.py joins them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pclimits._errors import InputError
from pclimits._input.formats.datacard.card import Card, Column
from pclimits._input.formats.datacard.edits import rename_parameter
from pclimits._input.formats.datacard.parse import add_gaussian
from pclimits._support.wording import repeated


def parameters_of(card: Card) -> dict[str, str]:
    """The type of each, as the card has it."""
    kinds = dict.fromkeys(card.definitions, "rateParam")
    kinds |= dict.fromkeys(card.gaussians, "param")
    return kinds | {item.name: item.kind for item in card.nuisances if item.effects}


def rename_parameters(card: Card, names: Mapping[str, str]) -> None:
    """The groups follow. No new name is in use."""
    for old, new in names.items():
        rename_parameter(card, old, new)
    card.frozen -= names.keys()
    card.groups = {key: [names.get(n, n) for n in group] for key, group in card.groups.items()}


def join_cards(cards: Sequence[Card], labels: Sequence[str | None] | None = None) -> Card:
    """Parameters of one name become one. Each card must have been read for itself.

    A card's label is `ch1`, `ch2` and so on unless it is given. It names the card's only channel,
    or is put before the name of each. The label `.` leaves the names as they are.
    """
    joined = Card(" + ".join(card.name for card in cards), [])
    for number, (card, given) in enumerate(zip(cards, labels or [None] * len(cards), strict=True)):
        label = given or f"ch{number + 1}"
        for channel in card.channels:
            name = label if len(card.channels) == 1 else f"{label}_{channel.name}"
            joined.channels.append(channel if label == "." else replace(channel, name=name))
        joined.nuisances += card.nuisances
        joined.frozen |= card.frozen
        joined.remarks += card.remarks
        for name, definition in card.definitions.items():
            joined.definitions.setdefault(name, definition)
        for name, gaussian in card.gaussians.items():
            add_gaussian(joined, name, gaussian)
        for name, members in card.groups.items():
            joined.groups.setdefault(name, []).extend(members)
    if twice := repeated(channel.name for channel in joined.channels):
        raise InputError(
            f"{joined.name}: two channels would be named {twice!r}. Give each card its own label."
        )
    first: dict[str, Column] = {}
    for column in (column for channel in joined.channels for column in channel.columns):
        if (other := first.setdefault(column.process, column)).is_signal != column.is_signal:
            raise column.where.refusal(
                f"{column.process!r} is a signal in only one of this card and {other.where.file}. "
                "Number it alike in both, or rename it."
            )
    return joined
