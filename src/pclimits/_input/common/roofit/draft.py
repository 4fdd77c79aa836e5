"""A pyhf workspace while it is being written."""

from dataclasses import dataclass
from typing import Any

from pclimits._input.common.binned import Floats
from pclimits._input.common.roofit.model import Model

Json = dict[str, Any]


@dataclass(frozen=True)
class Link:
    """Where a RooFit variable went: to the component `index` of a parameter."""

    variable: str
    parameter: str
    index: int = 0


class Draft:
    def __init__(self, model: Model) -> None:
        self.parameters: dict[str, Json] = {}
        self.links: list[Link] = []
        self.inexact: set[str] = set()  # variables for which the models agree only at 0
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

    def sample(self, channel: str, name: str) -> Json:
        return self._channels[channel][name]

    def constrain(self, name: str, kind: str, centres: list[float], widths: list[float]) -> None:
        """State a constraint that the parameter's modifiers do not imply."""
        if kind == "gaussian":
            self.configure(name, constraint=kind, auxdata=centres, sigmas=widths)
        else:
            factors = [width**-2 for width in widths]
            counts = [centre * factor for centre, factor in zip(centres, factors, strict=True)]
            self.configure(name, constraint=kind, auxdata=counts, factors=factors)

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
