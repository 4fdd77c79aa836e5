"""The parameter behind each name of a nuisance: its range, and the form that it takes in pyhf."""

import math
from collections import defaultdict

import numpy as np

from pclimits._input.common.notes import Notes
from pclimits._input.formats.datacard.card import POI, Card, Effect, Nuisance
from pclimits._input.formats.datacard.interpolation import combine_factor
from pclimits._input.formats.datacard.sample import Json, Region, Sample, constraint_region, setting

_REACH = 7.0
_SHAPE_REACH = 4.0
# The logarithm of the largest factor at one sigma that a normsys still follows closely.
_WIDE = 2.0
_UNEQUAL = (
    "A lnU with unequal values has no form in pyhf. It keeps its range, but gains a wide Gaussian "
    f"constraint (a factor of {math.exp(_WIDE):.1f} at 1σ), which lowers a limit by up to about "
    "1.3% for each 0.1 that it adds."
)


class Nuisances:
    """`regions` are the channels that constrain a gmN."""

    def __init__(self, card: Card, notes: Notes) -> None:
        self.settings: dict[str, Json] = {}
        self.regions: list[Region] = []
        # For a lnU with unequal values, the pull that stands for the end of its range.
        self._ends: dict[str, float] = {}
        lines: defaultdict[str, list[Nuisance]] = defaultdict(list)
        for nuisance in card.nuisances:
            if nuisance.effects:
                lines[nuisance.name].append(nuisance)
        _check_names(card, lines)
        for name, own in lines.items():
            effects = [effect for line in own for effect in line.effects.values()]
            kinds, events = {line.kind for line in own}, own[0].events
            if events is not None:
                start = events + 1.0
                reach = _REACH * (math.sqrt(start) + 3)
                self.settings[name] = setting(name, start, (0, start + reach))
                self.regions.append(constraint_region(name, events, {name: start}, 1.0))
            elif kinds == {"lnU"}:
                self.settings[name] = self._flat(own[0], effects, notes)
            elif kinds == {"trG"}:  # as far as no yield turns negative
                zeros = [-1 / effect.value for effect in effects if effect.value]
                low = max([-_REACH, *(zero for zero in zeros if zero < 0)])
                high = min([_REACH, *(zero for zero in zeros if zero > 0)])
                self.settings[name] = setting(name, 0, (low, high))
            else:
                reach = _SHAPE_REACH if kinds == {"shape"} else _REACH
                self.settings[name] = setting(name, 0, (-reach, reach))

    def add_factor(self, sample: Sample, nuisance: Nuisance, effect: Effect) -> None:
        """Put a lnN, a lnU or a gmN on a sample."""
        name = nuisance.name
        if name in self._ends:
            sample.add_norm(name, *np.power(effect.factors, 1 / self._ends[name]))
        elif nuisance.kind not in ("lnU", "gmN"):
            sample.add_norm(name, *effect.factors)
        elif name in sample.factors:
            raise effect.where.refusal(f"{name!r} is on {sample.place} twice. Remove one.")
        else:
            sample.factors[name] = self.settings[name]["inits"][0]

    @property
    def widened(self) -> set[str]:
        """The lnU that have become a normsys."""
        return set(self._ends)

    def _flat(self, nuisance: Nuisance, effects: list[Effect], notes: Notes) -> Json:
        name, values = nuisance.name, {effect.factors for effect in effects}
        if len(values) == 1:
            factors = combine_factor(*values.pop(), np.linspace(-1, 1, 201))
            return setting(name, 1, (factors.min(), factors.max()))
        end = self._ends[name] = float(np.abs(np.log(list(values))).max()) / _WIDE
        notes.approximated(
            _UNEQUAL, f"{name!r}, whose constraint adds up to {end**2:.2g} to -2 ln L"
        )
        return setting(name, 0, (-end, end))


def _check_names(card: Card, lines: dict[str, list[Nuisance]]) -> None:
    others = {name: gaussian.where for name, gaussian in card.gaussians.items()}
    for name, definition in card.definitions.items():
        others[name] = definition.where
    if POI in lines or POI in others:
        where = others.get(POI) or lines[POI][0].where
        raise where.refusal(f"{POI!r} is the name of the signal strength. Choose another.")
    for name, (first, *rest) in lines.items():
        if name in others:
            raise others[name].refusal(
                f"{name!r} is also a {first.kind}, in {first.where.place}. Rename one of the two."
            )
        for other in rest:
            is_alike = (other.kind, other.events) == (first.kind, first.events)
            if not is_alike and {other.kind, first.kind} & {"gmN", "lnU", "trG"}:
                raise other.where.refusal(
                    f"{name!r} has another type or N in {first.where.place}. Make them agree, or "
                    "rename one."
                )
