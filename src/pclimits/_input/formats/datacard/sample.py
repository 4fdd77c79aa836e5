"""A pyhf sample while it is being put together, and the parameters' settings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._support.conventions import OFFSET, SAMPLE

Json = dict[str, Any]
Bounds = tuple[float, float]


@dataclass
class Sample:
    """`norms` and `shifts` are (down, up) by parameter, and `factors` has the normfactors' starts.

    `errors` are those of the MC statistics, and `per_bin` the modifiers made from them.
    """

    name: str
    place: str
    yields: Floats
    errors: Floats
    is_signal: bool = False
    norms: dict[str, tuple[float, float]] = field(default_factory=dict)
    shifts: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)
    per_bin: list[Json] = field(default_factory=list)

    @property
    def start(self) -> float:
        return float(np.prod(list(self.factors.values())))

    def add_norm(self, name: str, down: float, up: float) -> None:
        low, high = self.norms.get(name, (1.0, 1.0))
        self.norms[name] = low * down, high * up

    def add_shift(self, name: str, down: Floats, up: Floats) -> None:
        low, high = self.shifts.get(name, (0.0, 0.0))
        self.shifts[name] = low + down, high + up

    def scale(self, factor: float) -> None:
        self.yields, self.errors = self.yields * factor, self.errors * abs(factor)
        self.shifts = {name: (d * factor, u * factor) for name, (d, u) in self.shifts.items()}

    def as_json(self) -> Json:
        modifiers = [modifier(name, "normfactor", None) for name in self.factors]
        for name, (down, up) in self.norms.items():
            modifiers.append(modifier(name, "normsys", {"hi": float(up), "lo": float(down)}))
        for name, shifts in self.shifts.items():
            low, high = ((self.yields + shift).tolist() for shift in shifts)
            modifiers.append(modifier(name, "histosys", {"hi_data": high, "lo_data": low}))
        return {
            "name": self.name,
            "data": self.yields.tolist(),
            "modifiers": modifiers + self.per_bin,
        }


@dataclass
class Region:
    """A pyhf channel."""

    name: str
    counts: Floats
    samples: list[Sample]


def modifier(name: str, kind: str, data: Any) -> Json:
    return {"name": name, "type": kind, "data": data}


def setting(name: str, start: float, bounds: Bounds) -> Json:
    return {"name": name, "inits": [float(start)], "bounds": [[float(end) for end in bounds]]}


def constraint_region(
    name: str, count: float, factors: dict[str, float], slope: float, offset: float = 0.0
) -> Region:
    """A channel of one bin that observes `count`, and expects `offset + slope * factors`."""
    samples = [Sample(SAMPLE, name, np.array([slope]), np.zeros(1), factors=factors)]
    if offset:
        samples.append(Sample(OFFSET, name, np.array([offset]), np.zeros(1)))
    return Region(f"{name} constraint", np.array([count], dtype=float), samples)
