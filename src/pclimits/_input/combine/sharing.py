"""Which names the sources have in common, and the record of what became of them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pclimits._input.combine.members import Member
from pclimits._support.patterns import selected


class Home(NamedTuple):
    """Of a channel: the index of its source, and its name there."""

    member: int
    name: str


@dataclass
class Ledger:
    """`shared` has each parameter's type, and `renamed` a source's index and two names."""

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
