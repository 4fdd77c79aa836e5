"""The lines with a value for each column, such as lnN: their parameters, and their factors."""

import math
from collections import defaultdict

import numpy as np

from pclimits._extensions.functions import normsys_factors
from pclimits._extensions.spec import Json
from pclimits._input.formats.datacard.card import POI, Card, Effect, Nuisance
from pclimits._input.formats.datacard.sample import LOG_NORMAL, Sample, gaussian, poisson, setting

# Combine's ranges, in sigmas.
_REACH, _SHAPE_REACH, _GMM_REACH = 7.0, 4.0, 5.0
_LEAST_GMM = 0.01


class Nuisances:
    """The settings of a card's nuisance parameters, by name."""

    def __init__(self, card: Card) -> None:
        lines: defaultdict[str, list[Nuisance]] = defaultdict(list)
        for nuisance in card.nuisances:
            if nuisance.effects:
                lines[nuisance.name].append(nuisance)
        _check_names(card, lines)
        self.settings = {name: _settings(name, own) for name, own in lines.items()}

    def add_factor(self, sample: Sample, nuisance: Nuisance, effect: Effect) -> None:
        """Put a line that is not a shape on a sample."""
        name, entry = nuisance.name, self.settings[nuisance.name]
        if nuisance.kind == "trG":
            sample.add_factor(["add", 1.0, ["mul", effect.value, name]], 1.0)
        elif entry["inits"] == [0]:  # a pull, and not a factor
            sample.add_norm(name, *effect.factors)
        else:
            sample.add_factor(name, entry["inits"][0])


def _settings(name: str, lines: list[Nuisance]) -> Json:
    effects = [effect for line in lines for effect in line.effects.values()]
    kinds, events = {line.kind for line in lines}, lines[0].events
    values = {effect.factors for effect in effects}
    if events is not None:
        start = events + 1.0
        return setting(name, start, (0, start + _REACH * (math.sqrt(start) + 3))) | poisson(
            events, 1
        )
    if kinds == {"gmM"}:
        if len(values) > 1 or effects[0].value >= 1:
            raise effects[-1].where.refusal("a gmM takes one value, below 1, for all its columns.")
        reach, count = _GMM_REACH * effects[0].value, effects[0].value ** -2
        return setting(name, 1, (max(_LEAST_GMM, 1 - reach), 1 + reach)) | poisson(count - 1, count)
    if kinds == {"lnU"} and len(values) == 1:  # it is then a free factor, which plain JSON has
        down, up = np.array(values.pop())[:, None]
        factors = normsys_factors(LOG_NORMAL, down, up, np.linspace(-1, 1, 201)[None])
        return setting(name, 1, (factors.min(), factors.max()))
    if kinds == {"lnU"}:
        return setting(name, 0, (-1, 1)) | {"constraint": "none"}
    if kinds == {"trG"}:  # as far as no yield turns negative
        zeros = [-1 / effect.value for effect in effects if effect.value]
        low = max([-_REACH, *(zero for zero in zeros if zero < 0)])
        high = min([_REACH, *(zero for zero in zeros if zero > 0)])
        return setting(name, 0, (low, high)) | gaussian(0, 1)
    reach = _SHAPE_REACH if kinds == {"shape"} else _REACH
    return setting(name, 0, (-reach, reach))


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
            if not is_alike and {other.kind, first.kind} & {"gmN", "gmM", "lnU", "trG"}:
                raise other.where.refusal(
                    f"{name!r} has another type or N in {first.where.place}. Make them agree, or "
                    "rename one."
                )
