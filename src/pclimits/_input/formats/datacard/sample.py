"""A process while its pyhf sample is being put together, and the settings of its parameters."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pclimits._extensions.spec import Formula, Interpolation, Json, with_arguments
from pclimits._input.common.binned import Floats

Bounds = tuple[float, float]
# Combine bends an asymmetric lnN within half a sigma.
LOG_NORMAL = Interpolation(width=0.5)


@dataclass
class Sample:
    """`norms` and `shifts` are (down, up) by parameter, and `factors` names its normfactors.

    `errors` are those of the MC statistics, and `per_bin` the modifiers made from them. `start` is
    the product of its factors and formulas before any fit. `least` is Combine's floor on a bin.
    """

    name: str
    place: str
    yields: Floats
    errors: Floats
    is_signal: bool
    least: float
    start: float = 1.0
    norms: dict[str, tuple[float, float]] = field(default_factory=dict)
    shifts: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    widths: dict[str, float] = field(default_factory=dict)  # within which each shift is smoothed
    factors: list[str] = field(default_factory=list)
    formulas: list[Formula] = field(default_factory=list)
    per_bin: list[Json] = field(default_factory=list)
    floored: bool = False
    renormalised: bool = False
    logarithmic: bool = False

    def add_norm(self, name: str, down: float, up: float) -> None:
        low, high = self.norms.get(name, (1.0, 1.0))
        self.norms[name] = low * down, high * up

    def add_factor(self, formula: Formula, start: float) -> None:
        """Scale it by a parameter or a formula, whose value is `start` before any fit."""
        self.start *= start
        if isinstance(formula, str) and formula not in self.factors:
            self.factors.append(formula)
        else:
            self.formulas.append(formula)

    def scale(self, factor: float) -> None:
        self.yields, self.errors = self.yields * factor, self.errors * factor
        self.least *= factor
        self.shifts = {name: (d * factor, u * factor) for name, (d, u) in self.shifts.items()}

    def as_json(self) -> Json:
        modifiers = [modifier(name, "normfactor", None) for name in self.factors]
        for name, (down, up) in self.norms.items():
            if (down, up) != (1, 1):
                modifiers.append(modifier(name, "normsys", {"hi": float(up), "lo": float(down)}))
                if not _is_plain(down, up):
                    modifiers[-1]["interpolation"] = {"width": LOG_NORMAL.width}
        for name, shifts in self.shifts.items():
            low, high = ((self.yields + shift).tolist() for shift in shifts)
            modifiers.append(modifier(name, "histosys", {"hi_data": high, "lo_data": low}))
            if self.widths[name] != 1:
                modifiers[-1]["interpolation"] = {"width": self.widths[name]}
        extensions = {
            "floor": self.floored and self.least,
            "renormalised": self.renormalised,
            "logarithmic": self.logarithmic,
            "formulas": self.formulas,
        }
        return {
            "name": self.name,
            "data": self.yields.tolist(),
            "modifiers": modifiers + with_arguments(self.formulas) + self.per_bin,
            **{key: value for key, value in extensions.items() if value},
        }


def _is_plain(down: float, up: float) -> bool:
    """Whether pyhf's own normsys is within 1e-5 of Combine's, as for a symmetric one up to 2."""
    return bool(np.isclose(down * up, 1, rtol=1e-6, atol=0) and 0.5 <= up <= 2)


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


def gaussian(centre: float, width: float) -> Json:
    return {"constraint": "gaussian", "auxdata": [float(centre)], "sigmas": [float(width)]}


def poisson(count: float, factor: float) -> Json:
    return {"constraint": "poisson", "auxdata": [float(count)], "factors": [float(factor)]}
