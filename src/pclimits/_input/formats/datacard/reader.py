"""Reading datacards of CMS Combine: one card, a card at several masses, or a folder of them."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pclimits._errors import InputError, Notice
from pclimits._input.common.notes import NOTED
from pclimits._input.coordinates import coordinates
from pclimits._input.formats.conversion import Conversion, ConvertedPoint
from pclimits._input.formats.datacard.build import convert_card
from pclimits._input.formats.datacard.card import Card
from pclimits._input.formats.datacard.histograms import mass_text
from pclimits._input.formats.datacard.parse import read_card
from pclimits._input.formats.recognition import OPENING_BYTES, is_card
from pclimits._input.sources.documents import Document
from pclimits._input.sources.textfile import NUMBER
from pclimits._options import FormatOptions
from pclimits._support.wording import repeated


def read(document: Document, options: FormatOptions) -> Conversion:
    mass = options.one_mass(document.name)
    return convert(open_card(document), mass, options)


def open_card(document: Document) -> Card:
    path = document.file or Path(document.name)  # a compressed card has no `file`
    if not path.is_file():
        raise InputError(f"{document.name}: a datacard is read only from its file. Give its path.")
    return read_card(path)


def convert(card: Card, mass: float | None, options: FormatOptions) -> Conversion:
    return convert_card(card, mass, strict=options.strict, blinding=options.blinding())


def at_masses(document: Document, options: FormatOptions) -> Iterator[ConvertedPoint]:
    card = open_card(document)
    if not card.needs_mass:
        raise InputError(
            f"{document.name}: the card has no $MASS, so every mass gives the same model. Leave "
            "out --mass, or give a folder with one card for each."
        )
    for mass in options.masses():
        yield ConvertedPoint(
            f"mass_{mass_text(mass)}", card.name, _outcome(card, mass, options), mass
        )


def in_folder(folder: Path, options: FormatOptions) -> Iterator[ConvertedPoint]:
    """A point is named by its path, so 125/card.txt and card_125.txt both have a coordinate."""
    paths = _cards_in(folder)
    names = ["_".join(_without_suffix(path.relative_to(folder)).parts) for path in paths]
    if twice := repeated(names):
        raise InputError(f"{folder}: two cards would be named {twice!r}. Rename or remove one.")
    masses = options.masses()
    for path, name, numbers in zip(paths, names, coordinates(names), strict=True):
        try:
            card = read_card(path)
        except InputError as error:
            yield ConvertedPoint(name, str(path), error)
            continue
        if NUMBER.fullmatch(path.parent.name):
            numbers = (float(path.parent.name),)
        if not card.needs_mass:
            yield ConvertedPoint(name, card.name, _outcome(card, None, options))
        elif masses:
            for mass in masses:
                own = f"{name}_{mass_text(mass)}" if len(masses) > 1 else name
                yield ConvertedPoint(own, card.name, _outcome(card, mass, options))
        else:
            yield ConvertedPoint(name, card.name, _at_own_mass(card, numbers, options))


def _without_suffix(path: Path) -> Path:
    """The .5 of card_125.5 is no suffix."""
    return path.with_suffix("") if path.suffix[1:].isalpha() else path


def _cards_in(folder: Path) -> list[Path]:
    cards = []
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        for name in files:
            path = Path(parent, name)
            is_clutter = name.startswith((".", "#")) or name.endswith(("~", ".bak", ".orig"))
            if not is_clutter and path.suffix not in (".md", ".py", ".sh") and path.is_file():
                with path.open("rb") as stream:
                    if is_card(stream.read(OPENING_BYTES)):
                        cards.append(path)
    return sorted(cards)


def _outcome(card: Card, mass: float | None, options: FormatOptions) -> Conversion | InputError:
    try:
        return convert(card, mass, options)
    except InputError as error:
        return error


def _at_own_mass(
    card: Card, numbers: tuple[float, ...], options: FormatOptions
) -> Conversion | InputError:
    outcome = _outcome(card, float(numbers[0]) if len(numbers) == 1 else None, options)
    if isinstance(outcome, InputError):
        return outcome
    notice = Notice(NOTED, "$MASS is taken from the name of the card's folder, or else its own.")
    return replace(outcome, notices=(*outcome.notices, notice))
