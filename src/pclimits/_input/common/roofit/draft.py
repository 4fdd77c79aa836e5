"""A pyhf workspace while it is being written."""

from dataclasses import dataclass
from typing import Any

from pclimits._input.common.binned import Floats
from pclimits._input.common.roofit.model import Model

Json = dict[str, Any]


@dataclass(frozen=True)
class Link:
    """A RooFit variable with the value x is the component `index` at (x - offset) / scale.

    Where the conversion is approximate, the two models agree only at x = `only_at`.
    """

    variable: str
    parameter: str
    index: int = 0
    offset: float = 0.0
    scale: float = 1.0
    only_at: float | None = None


class Draft:
    def __init__(self, model: Model) -> None:
        self.parameters: dict[str, Json] = {}
        self.links: list[Link] = []
        self._channels: dict[str, dict[str, Json]] = {}
        self._observed: dict[str, Floats | None] = {}
        # pyhf keeps this name for its own modifier.
        self._taken = {"lumi"}
        for channel in model.channels:
            self.add_channel(channel.name, channel.observed)
            for sample in channel.samples:
                self.add_sample(channel.name, sample.name, sample.nominal)

    def claim(self, wanted: str, fallback: str | None = None) -> str:
        """A name not yet in use: pyhf has one name space where ROOT has prefixes."""
        name = wanted if wanted not in self._taken or fallback is None else fallback
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def add_channel(self, wanted: str, observed: Floats | None) -> str:
        name = wanted
        while name in self._channels:
            name += "_"
        self._channels[name], self._observed[name] = {}, observed
        return name

    def add_sample(self, channel: str, name: str, nominal: Floats) -> None:
        self._channels[channel][name] = {"name": name, "data": nominal.tolist(), "modifiers": []}

    def add_modifier(
        self, channel: str, sample: str, name: str, kind: str, data: Any = None
    ) -> None:
        modifier = {"name": name, "type": kind, "data": data}
        self._channels[channel][sample]["modifiers"].append(modifier)

    def configure(self, name: str, **settings: Any) -> None:
        self.parameters.setdefault(name, {"name": name}).update(settings)

    def workspace(self, measurement: str, poi: str) -> Json:
        """Channels without data are given zeros."""
        observations = []
        for name, samples in self._channels.items():
            observed = self._observed[name]
            zeros = [0.0] * len(next(iter(samples.values()))["data"])
            observations.append(
                {"name": name, "data": zeros if observed is None else observed.tolist()}
            )
        config = {"poi": poi, "parameters": list(self.parameters.values())}
        return {
            "channels": [
                {"name": name, "samples": list(samples.values())}
                for name, samples in self._channels.items()
            ],
            "observations": observations,
            "measurements": [{"name": measurement, "config": config}],
            "version": "1.0.0",
        }
