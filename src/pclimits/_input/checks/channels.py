"""Faults in the channels that the schema allows, and that pyhf mostly builds without a word."""

import math
import reprlib
from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from pclimits._errors import InputError
from pclimits._extensions.spec import (
    ARGUMENT,
    MC_ERROR,
    PER_BIN,
    SAMPLE_KEYS,
    arguments_of,
    labels_in,
)
from pclimits._input.checks.places import Spec, place
from pclimits._input.checks.structure import MODIFIER_TYPES
from pclimits._support.wording import count, error_prefix, repeated

# pyhf squares yields and uncertainties, and the squares must stay finite.
LARGEST = 1e150


@dataclass
class Parameter:
    """A named set of parameters: the modifier types that use it, and how many values it has."""

    types: set[str] = field(default_factory=set)
    size: int = 1

    @property
    def kind(self) -> str:
        """The type that gives its defaults."""
        return min(self.types - {ARGUMENT} or self.types)


def check_channels(channels: list[Spec], checked: Container[Spec] = ()) -> dict[str, Parameter]:
    """Raise `InputError` at the first fault, or return the parameters by name.

    The samples in `checked` have passed `check_sample` before.
    """
    if (name := repeated(channel["name"] for channel in channels)) is not None:
        raise InputError(f"{place(name)} appears more than once. Give each channel its own name.")
    uses: defaultdict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for channel in channels:
        _check_sample_list(channel)
        for sample in channel["samples"]:
            if sample not in checked:
                check_sample(channel["name"], sample)
            where = (channel["name"], sample["name"])
            for modifier in sample["modifiers"]:
                uses[modifier["name"], modifier["type"]].append(where)

    bins = {channel["name"]: len(channel["samples"][0]["data"]) for channel in channels}
    parameters: defaultdict[str, Parameter] = defaultdict(Parameter)
    for (name, kind), places in uses.items():
        parameter = parameters[name]
        parameter.types.add(kind)
        if kind in _SIZES:
            parameter.size = _SIZES[kind](name, places, bins)
        known = parameter.types.intersection(MODIFIER_TYPES)
        if not PER_BIN.isdisjoint(parameter.types):
            known = parameter.types & {*MODIFIER_TYPES, ARGUMENT, MC_ERROR}
        if len(known) > 1 and known != {"histosys", "normsys"}:
            other = min(known - {kind})
            raise InputError(
                f"{name!r} names both a {kind} ({place(*places[0])}) and a {other} "
                f"({place(*uses[name, other][0])}). Only a normsys and a histosys can share a "
                "parameter. Rename one of them."
            )
    return dict(parameters)


def first_unusable(values: Sequence[float]) -> int | None:
    """The index of the first value that is NaN, infinite or absurdly large."""
    for index, value in enumerate(values):
        if not -LARGEST < value < LARGEST:
            return index
    return None


def _check_sample_list(channel: Spec) -> None:
    samples = channel["samples"]
    if (name := repeated(sample["name"] for sample in samples)) is not None:
        raise InputError(
            f"{place(channel['name'], name)} appears more than once. Add the samples together or "
            "rename one. If it comes from a patch, apply that once, to a background-only workspace."
        )
    first = samples[0]
    for sample in samples:
        if len(sample["data"]) != len(first["data"]):
            raise InputError(
                f"{place(channel['name'], sample['name'])} has {count(len(sample['data']), 'bin')}"
                f", but sample {first['name']!r} has {len(first['data'])}. "
                "Give every sample of a channel the same binning."
            )


def check_sample(channel: str, sample: Spec) -> None:
    """The checks that need nothing but the sample."""
    name, yields = sample["name"], sample["data"]
    if (index := first_unusable(yields)) is not None:
        raise InputError(
            f"{place(channel, name, index=index)}: the yield is {reprlib.repr(yields[index])}. "
            "Give a finite number."
        )
    seen = set()
    for modifier in sample["modifiers"]:
        kind = modifier["type"]
        if (modifier["name"], kind) in seen:
            raise InputError(
                f"{place(channel, name, modifier)} appears more than once on this sample. "
                "Combine the two, or rename one."
            )
        seen.add((modifier["name"], kind))
        if kind == "normsys":
            for side, factor in modifier["data"].items():
                if not 0 < factor < LARGEST:
                    raise InputError(
                        f"{place(channel, name, modifier)}: {side!r} is {reprlib.repr(factor)}, "
                        "but pyhf takes its logarithm. Give a positive, finite factor (0.9 for "
                        "-10%), or use a histosys for a variation that removes the whole sample."
                    )
        elif kind == "histosys":
            for key, values in modifier["data"].items():
                _check_per_bin(channel, sample, modifier, key, values)
        elif kind in ("shapesys", "staterror", MC_ERROR):
            _check_per_bin(channel, sample, modifier, "data", modifier["data"])
    if not SAMPLE_KEYS.isdisjoint(sample):
        with error_prefix(place(channel, name)):
            _check_extensions(sample)


def _check_extensions(sample: Spec) -> None:
    axes = sample.get("anchors", {}).get("axes", [])
    labels = [label for formula in sample.get("formulas", ()) for label in labels_in(formula)]
    if missing := {*labels, *(axis["argument"] for axis in axes)} - arguments_of(sample).keys():
        raise InputError(
            f"its formulas or anchors need the argument {min(missing)!r}, which is not among its "
            "modifiers. To take a parameter out of them, fix it."
        )
    if first_unusable([sample.get("floor", 0)]) is not None:
        raise InputError("its 'floor' is not finite. Give a number of events, such as 0.")
    if sample.get("renormalised") and not sum(sample["data"]) > 0:
        raise InputError("it is renormalised, so the sum of its yields must be positive.")
    for axis in axes:
        values = axis["values"]
        rising = len(values) > 1 and all(low < high for low, high in pairwise(values))
        if not rising or first_unusable(values) is not None:
            raise InputError(f"the anchors of {axis['argument']!r} must be two or more, and rise.")
    if axes:
        templates = sample["anchors"]["templates"]
        if len(templates) != math.prod(len(axis["values"]) for axis in axes) or any(
            len(row) != len(sample["data"]) or min(row) < 0 or not sum(row) < LARGEST
            for row in templates
        ):
            raise InputError(
                "give one template for each point of the anchors, with a finite yield of 0 or "
                "more in each bin."
            )


def _check_per_bin(
    channel: str, sample: Spec, modifier: Spec, key: str, values: Sequence[float]
) -> None:
    if len(values) != len(sample["data"]):
        raise InputError(
            f"{place(channel, sample['name'], modifier)}: {key!r} has "
            f"{count(len(values), 'value')}, but the sample has "
            f"{count(len(sample['data']), 'bin')}. Give one value for each bin."
        )
    if (index := first_unusable(values)) is not None:
        raise InputError(
            f"{place(channel, sample['name'], modifier, index)}: {key!r} is "
            f"{reprlib.repr(values[index])}. Give a finite number."
        )


def _shapesys_size(name: str, places: list[tuple[str, str]], bins: dict[str, int]) -> int:
    if len(places) > 1:
        raise InputError(
            f"shapesys {name!r} is on both {place(*places[0])} and {place(*places[1])}, but a "
            "shapesys cannot be shared. Give each its own name, or use a staterror."
        )
    return bins[places[0][0]]


def _shapefactor_size(name: str, places: list[tuple[str, str]], bins: dict[str, int]) -> int:
    size = bins[places[0][0]]
    for channel, sample in places:
        if bins[channel] != size:
            raise InputError(
                f"shapefactor {name!r} is shared by {place(*places[0])}, with {count(size, 'bin')}"
                f", and {place(channel, sample)}, with {bins[channel]}; pyhf would tie the spare "
                "bins to an unrelated parameter or leave some unused. Rebin, or rename one."
            )
    return size


def _staterror_size(name: str, places: list[tuple[str, str]], bins: dict[str, int]) -> int:
    if "/" in name:
        raise InputError(
            f"{place(*places[0])}, staterror {name!r}: pyhf cannot build a staterror with '/' in "
            "its name. Rename it."
        )
    channels_of: defaultdict[str, set[str]] = defaultdict(set)
    for channel, sample in places:
        channels_of[sample].add(channel)
    everywhere = {channel for channel, _ in places}
    for sample, channels in channels_of.items():
        if channels != everywhere:
            raise InputError(
                f"staterror {name!r} is on sample {sample!r} in {place(min(channels))} but not in "
                f"{place(min(everywhere - channels))}, where other samples have it; pyhf cannot "
                "build that. Give each channel's staterror its own name."
            )
    return sum(bins[channel] for channel in everywhere)


def _mc_error_size(name: str, places: list[tuple[str, str]], bins: dict[str, int]) -> int:
    if len({channel for channel, _ in places}) > 1:
        raise InputError(f"{MC_ERROR} {name!r} is in several channels. Give each its own name.")
    return bins[places[0][0]]


_SIZES = {
    MC_ERROR: _mc_error_size,
    "shapesys": _shapesys_size,
    "shapefactor": _shapefactor_size,
    "staterror": _staterror_size,
}
