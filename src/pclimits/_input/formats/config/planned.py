"""The samples of each channel, once the patterns of a config are expanded."""

from dataclasses import dataclass, field

from pclimits._input.formats.config.schema import ChannelSpec, ModifierSpec, SampleSpec, Side
from pclimits._input.formats.config.source import Source


@dataclass(frozen=True)
class Applied:
    """A modifier on one sample, with its variations spelt out."""

    spec: ModifierSpec
    name: str
    sides: tuple[Side, ...]


@dataclass
class Planned:
    """A sample in one channel."""

    spec: SampleSpec
    name: str
    source: Source
    is_signal: bool = False
    modifiers: list[Applied] = field(default_factory=list)


@dataclass
class PlannedChannel:
    spec: ChannelSpec
    data: Planned | None
    samples: list[Planned]

    @property
    def inputs(self) -> list[Planned]:
        """The samples and the data."""
        return self.samples + ([self.data] if self.data else [])
