"""What a card says, before any histogram is read."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pclimits._input.formats.datacard.words import Word

POI = "r"
UNBOUNDED = (-math.inf, math.inf)
SHAPES = ("shape", "shapeN", "shape?", "shapeN?")
# The types with a value for each column.
PER_COLUMN = ("lnN", "lnU", "gmN", "gmM", "trG", *SHAPES)


@dataclass(frozen=True)
class Shapes:
    """A `shapes` line, as it applies to one process in one channel of the card in `folder`."""

    file: Word
    nominal: Word
    varied: Word | None
    folder: Path
    channel: str
    process: str


@dataclass(eq=False)
class Column:
    """A process in a channel. `factors` names its rateParams, and `where` is its rate."""

    process: str
    is_signal: bool
    rate: float
    where: Word
    shapes: Shapes | None = None
    factors: list[str] = field(default_factory=list)


class McStats(NamedTuple):
    threshold: float
    counts_signal: bool
    morphs_raw: bool


@dataclass
class Channel:
    """A counting channel has no `shapes`. An `observed` of None is left to the histogram.

    The count stays a word until it is known not to be blinded.
    """

    name: str
    observed: Word | None
    where: Word
    columns: list[Column] = field(default_factory=list)
    shapes: Shapes | None = None
    mc_stats: McStats | None = None


class Effect(NamedTuple):
    """`down` is set for a value written as down/up. A renamed shape keeps its `histogram`."""

    value: float
    down: float | None
    where: Word
    histogram: str

    @property
    def factors(self) -> tuple[float, float]:
        """At -1 and +1, if it is read as a lnN."""
        return 1 / self.value if self.down is None else self.down, self.value


@dataclass
class Nuisance:
    """One line. Lines of one name share their parameter. `events` is the N of a gmN."""

    name: str
    kind: str
    where: Word
    effects: dict[Column, Effect] = field(default_factory=dict)
    events: int | None = None


@dataclass(frozen=True)
class Variable:
    """A rateParam with a value, or an extArg."""

    start: float
    bounds: tuple[float, float]
    where: Word
    is_constant: bool = False


@dataclass(frozen=True)
class Formula:
    where: Word
    arguments: tuple[str, ...]


@dataclass(frozen=True)
class Gaussian:
    """A `param` line."""

    mean: float
    below: float
    above: float
    bounds: tuple[float, float]
    where: Word = field(compare=False)


@dataclass
class Card:
    """`remarks` are (message, place), for what Combine would pass over in silence."""

    name: str
    channels: list[Channel]
    nuisances: list[Nuisance] = field(default_factory=list)
    definitions: dict[str, Variable | Formula] = field(default_factory=dict)
    gaussians: dict[str, Gaussian] = field(default_factory=dict)
    flat: set[str] = field(default_factory=set)  # the names on `flatParam` lines
    frozen: set[str] = field(default_factory=set)
    groups: dict[str, list[str]] = field(default_factory=dict)
    remarks: list[tuple[str, str]] = field(default_factory=list)

    @property
    def needs_mass(self) -> bool:
        rules = [column.shapes for channel in self.channels for column in channel.columns]
        rules += [channel.shapes for channel in self.channels]
        words = [word for rule in rules if rule for word in (rule.file, rule.nominal, rule.varied)]
        formulae = [item for item in self.definitions.values() if isinstance(item, Formula)]
        return any(word and "$MASS" in word.text for word in words) or (
            "MH" not in self.definitions and any("MH" in item.arguments for item in formulae)
        )
