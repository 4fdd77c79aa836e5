"""The sources that are to be joined: their labels, and the model that each stands for."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

from pclimits._errors import InputError
from pclimits._input.catalogue.fixing import Groups
from pclimits._input.catalogue.listing import Catalogue, open_catalogue
from pclimits._input.checks.places import Spec
from pclimits._input.formats.table import DATACARD, format_of
from pclimits._input.sources import unpack
from pclimits._input.sources.documents import Source
from pclimits._input.sources.locate import open_source
from pclimits._options import CombineOptions, SourceOptions
from pclimits._origin import Origin, origin_of
from pclimits._support.wording import count, repeated

KEEP_NAMES = "."
_LABEL = re.compile(r"\.|[\w-]+")
_CHOICES = ("region", "signal", "measurement", "poi", "patch", "events")


@dataclass(frozen=True)
class Member:
    """One of the sources that are to be joined.

    `label` is the caller's. `tag` is always there, for the names that must be told apart.
    """

    source: Source
    label: str | None
    tag: str
    options: SourceOptions
    # The choices that were made for all the sources at once.
    common: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def takes_mass(self) -> bool:
        entry = None if self.source.is_collection else format_of(self.source.documents[0])
        return entry is not None and "mass" in entry.takes

    @property
    def is_card(self) -> bool:
        return not self.source.is_collection and format_of(self.source.documents[0]) is DATACARD


def open_members(sources: Sequence[Any], options: CombineOptions) -> list[Member]:
    if len(sources) < 2:
        raise InputError(f"combine joins two or more sources, and is given {len(sources)}.")
    labels, sources = zip(*_labelled(sources, options.labels), strict=True)
    if sum(isinstance(source, str) and source == "-" for source in sources) > 1:
        raise InputError("'-' is given twice, but standard input holds one file. Name the other.")
    chosen = {key: _as_list(getattr(options, key)) for key in _CHOICES}
    for key, values in chosen.items():
        if len(values) not in (1, len(sources)):
            raise InputError(
                f"--{key} is given {len(values)} times for {len(sources)} sources. Give it once "
                "for all, or once for each, with '' where it is not needed."
            )
    common = tuple(key for key, values in chosen.items() if len(values) == 1 and values[0])
    opened = [_open(source, number) for number, source in enumerate(sources, start=1)]
    members = []
    for index, tag in enumerate(_tags(opened, labels)):
        own: dict[str, Any] = {
            key: given[index % len(given)] or None for key, given in chosen.items()
        }
        reading = SourceOptions(sources[index], strict=options.strict, **own)
        member = Member(opened[index], labels[index], tag, reading, common)
        if member.takes_mass:
            member = replace(member, options=replace(reading, mass=options.mass))
        members.append(member)
    if len(options.masses()) > 1:
        raise InputError("a workspace is for one mass. Give --mass one value.")
    if options.mass is not None and not any(member.takes_mass for member in members):
        raise InputError(
            "--mass is for a datacard or an alea model, and no source is one. Leave it out."
        )
    return members


def load_members(members: Sequence[Member]) -> list[tuple[Spec, Origin, Groups]]:
    """A choice for all is passed over by the sources that do not offer it, unless none does."""
    catalogues = [open_catalogue(member.options, member.source) for member in members]
    offers = [_offered(catalogue) for catalogue in catalogues]
    loaded: list[tuple[Spec, Origin, Groups]] = []
    for member, catalogue, offered in zip(members, catalogues, offers, strict=True):
        idle = set().union(*offers).intersection(member.common) - offered
        unset: dict[str, Any] = dict.fromkeys(idle)
        options = replace(member.options, **unset)
        signal = catalogue.select_one(options.region, options.signal)
        background = catalogue.background(signal.background)
        spec, origin = background.assemble(signal, options)
        loaded.append((spec, origin_of(options.source) or origin, background.groups))
    return loaded


def _offered(catalogue: Catalogue) -> set[str]:
    offered = {"region"} if any(catalogue.regions.values()) else set()
    if len(catalogue.signals) > 1 or any(signal.patches for signal in catalogue.signals):
        offered.add("signal")
    if len(catalogue.files) == 1:
        background = catalogue.background(next(iter(catalogue.files)))
        if not background.variants and len((background.spec() or {}).get("measurements", ())) == 1:
            return offered
    return offered | {"measurement"}


def _as_list(given: Any) -> list[Any]:
    """A JSON patch is one thing, though it is a list."""
    if isinstance(given, list | tuple) and given:
        return [given] if isinstance(given[0], Mapping) and "op" in given[0] else list(given)
    return [given]


def _labelled(
    sources: Sequence[Any], labels: Iterable[str | None] | None
) -> list[tuple[str | None, Any]]:
    given = [None] * len(sources) if labels is None else list(labels)
    if isinstance(labels, str) or len(given) != len(sources):
        raise InputError(f"labels is {labels!r}. Give a list of {count(len(sources), 'label')}.")
    pairs = []
    for label, source in zip(given, sources, strict=True):
        pair = label, source
        if label is None and isinstance(source, str) and not os.path.lexists(source):
            prefix, _, rest = source.partition("=")
            pair = (prefix, rest) if rest and _LABEL.fullmatch(prefix) else pair
        elif label is not None and not (isinstance(label, str) and _LABEL.fullmatch(label)):
            raise InputError(f"{label!r} cannot be a label. Use letters, digits, - and _.")
        pairs.append(pair)
    if twice := repeated(label for label, _ in pairs if label and label != KEEP_NAMES):
        raise InputError(f"two sources have the label {twice!r}. Give each its own.")
    return pairs


def _open(source: Any, number: int) -> Source:
    if (origin := origin_of(source)) and origin.clip:
        raise InputError(
            f"workspace {number} was loaded with clip, which can hold only for a whole model. Join "
            "them without it, and then call load(joined, clip=True)."
        )
    return open_source(source, role=f"workspace number {number}")


def _tags(sources: Sequence[Source], labels: Sequence[str | None]) -> list[str]:
    names = (unpack.stem(PurePath(source.label or "").name) for source in sources)
    stems = [re.sub(r"\W+", "_", re.sub(r"\.[A-Za-z]+$", "", name)) for name in names]
    tags = [
        stem if label in (None, KEEP_NAMES) else str(label)
        for stem, label in zip(stems, labels, strict=True)
    ]
    return [
        tag if tag == label or (tag and tags.count(tag) == 1) else f"ws{number}"
        for number, (tag, label) in enumerate(zip(tags, labels, strict=True), start=1)
    ]
