"""A column's nominal yields, and its shape nuisances as histosys and normsys."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.formats.datacard.card import Channel, Column, Effect, Nuisance
from pclimits._input.formats.datacard.histograms import Histogram, Histograms
from pclimits._input.formats.datacard.interpolation import PULLS, Mismatches, vertical_shift
from pclimits._input.formats.datacard.sample import Sample

_RATE_TOLERANCE = 0.01
_COUNT_TOLERANCE = 0.005
# Combine drops a shape's effect on the integral if it is smaller than this.
_LEAST_NORM = 1e-3
_SCALED = (
    "A shape has a scale above 1, or above that of another on its process. Combine and pyhf then "
    "interpolate differently within 1σ, which typically moves a limit by less than 1.5%."
)
_LOGARITHMIC = (
    "pyhf has no shapeN, so it is read as a shape with the same histograms at ±1σ. That typically "
    "moves a limit by less than 1%. The sizes are for pulls within 2σ."
)
_FLOORED = (
    "Shapes can drive a process below zero in a bin, where Combine holds it at zero and pyhf does "
    "not. That typically moves a limit by less than 1%, but by more if such a bin has few events "
    "and decides it. Without autoMCStats, compare with --clip. "
    "The sizes are for pulls within 2σ."
)
_RENORMALISED = (
    "After holding a bin at zero, Combine restores the process's integral, and --clip does not. "
    "That typically moves a limit by less than 1%. The sizes are for pulls within 2σ."
)


class Acting(NamedTuple):
    """A nuisance, with its effect on one column."""

    nuisance: Nuisance
    effect: Effect


def observed_counts(channel: Channel, histograms: Histograms, *, blind: bool) -> Floats:
    if channel.shapes is None:
        return np.array([0.0 if blind else channel.observed], dtype=float)
    counts, _, origin = histograms.nominal(channel.shapes)
    if blind:
        return np.zeros_like(counts)
    total, given = counts.sum(), channel.observed
    if given is not None and abs(total - given) > _COUNT_TOLERANCE * given:
        raise channel.where.refusal(
            f"the observation is {given:g}, but {origin} holds {total:g} events, not counting "
            "underflow and overflow. Correct it, or write -1 to take the histogram's."
        )
    return counts


class Template:
    """The histogram of one column. `rate` is 0 for one that Combine drops."""

    def __init__(self, channel: Channel, column: Column, histograms: Histograms, bins: int) -> None:
        self._column, self._histograms, self._bins = column, histograms, bins
        # The events for each unit of the histogram, and in all. `sample` sets them.
        self._unit = self._total = 1.0
        self._mc_stats = channel.mc_stats if column.shapes else None
        self.place = f"{column.process!r} in channel {channel.name!r}"
        if column.shapes is None:
            self.rate, self._nominal = (
                column.rate,
                Histogram(np.ones(1), partial(np.zeros, 1), self.place),
            )
        else:
            self._nominal = histograms.nominal(column.shapes)
            self.rate = self._checked_rate()
        self._require_bins(self._nominal)

    def sample(self, rate: float) -> Sample:
        """With `rate` events, if no bin is negative."""
        contents, read_errors, origin = self._nominal
        if contents.sum() <= 0:
            raise self._column.where.refusal(f"{origin} is empty. Fill it, or remove the column.")
        self._unit = rate / contents.sum()
        self._total = rate
        column = self._column
        has_errors = self._mc_stats and self._mc_stats.threshold >= 0
        yields, errors = self._floored(contents), read_errors() if has_errors else 0 * contents
        return Sample(column.process, self.place, yields, errors * self._unit, column.is_signal)

    def is_morphed_by(self, nuisance: Nuisance, effect: Effect) -> bool:
        """A `shape?` without histograms is a lnN."""
        shapes = self._column.shapes
        if nuisance.kind.endswith("?"):
            if shapes is None or not self._histograms.has(shapes, f"{effect.histogram}Up"):
                return False
        elif shapes is None:
            raise effect.where.refusal(
                f"{self.place} has no histogram, so it cannot have a shape. Write lnN or shape?."
            )
        if effect.down is not None:
            raise effect.where.refusal(f"{self.place} has histograms for this. Give one scale.")
        return True

    def add_morphs(
        self, sample: Sample, morphs: list[Acting], mismatches: Mismatches, *, clipped: bool
    ) -> None:
        region = min([1.0, *(effect.value for _, effect in morphs)])
        in_logs = {nuisance.kind.startswith("shapeN") for nuisance, _ in morphs}
        if len(in_logs) > 1:
            raise morphs[-1].effect.where.refusal(
                f"{self.place} has both shape and shapeN, which Combine cannot mix. Use one kind."
            )
        for nuisance, effect in morphs:
            varied = self._variations(effect)
            if not (self._mc_stats and self._mc_stats.morphs_raw):
                ratios = varied.sum(axis=1) / self._nominal.contents.sum()
                varied /= ratios[:, None]
                if np.abs(ratios - 1).max() >= _LEAST_NORM:
                    sample.add_norm(nuisance.name, *ratios**effect.value)
            morph = self._morph_logarithms if True in in_logs else self._morph
            ends = morph(varied, np.array([-1.0, 1.0]) * effect.value, region)
            down, up = self._floored(ends) - sample.yields
            if np.abs([down, up]).max() > 1e-12 * sample.yields.max():
                sample.add_shift(nuisance.name, down, up)

            ours = sample.yields + vertical_shift(down, up, PULLS)
            raw = morph(varied, PULLS * effect.value, region)
            if True in in_logs:
                cause = _LOGARITHMIC
            elif effect.value != region:
                cause = _SCALED
            else:
                cause = _RENORMALISED if clipped else _FLOORED
            gaps = np.abs((ours.clip(min=0) if clipped else ours) - self._floored(raw))
            share = gaps.sum(axis=1).max() / self._total
            mismatches.add(cause, share, f"{nuisance.name!r} on {self.place}")

    def _morph(self, varied: Floats, x: Floats, region: float) -> Floats:
        nominal = self._nominal.contents
        down, up = varied - nominal
        morphed: Floats = nominal + vertical_shift(down, up, x, region)
        return morphed

    def _morph_logarithms(self, varied: Floats, x: Floats, region: float) -> Floats:
        nominal = self._nominal.contents
        usable = (varied > 0) & (nominal > 0)
        down, up = np.log(np.divide(varied, nominal, out=np.ones_like(varied), where=usable))
        morphed: Floats = nominal.clip(min=0) * np.exp(vertical_shift(down, up, x, region))
        if not (self._mc_stats and self._mc_stats.morphs_raw):
            morphed *= nominal.clip(min=0).sum() / morphed.sum(axis=1, keepdims=True)
        return morphed

    def _floored(self, contents: Floats) -> Floats:
        """In events. Only without autoMCStats does Combine make up for what the floor adds."""
        yields: Floats = contents.clip(min=0)
        if self._mc_stats:
            return yields * self._unit
        restored: Floats = yields * (self._total / yields.sum(axis=-1, keepdims=True))
        return restored

    def _variations(self, effect: Effect) -> Floats:
        assert self._column.shapes
        sides = []
        for side in ("Down", "Up"):
            found = self._histograms.varied(
                self._column.shapes, effect.histogram + side, effect.where
            )
            self._require_bins(found)
            if found.contents.sum() <= 0:
                raise effect.where.refusal(
                    f"the integral of {found.origin} is {found.contents.sum():g}, and must be "
                    "positive. Fill it, or write - here."
                )
            sides.append(found.contents)
        return np.array(sides)

    def _checked_rate(self) -> float:
        rate, where, integral = self._column.rate, self._column.where, self._nominal.contents.sum()
        if integral < 0:
            raise where.refusal(
                f"the integral of {self._nominal.origin} is {integral:g}, and cannot be negative. "
                "Merge the process with another, or give it a rate of 0."
            )
        if rate > 0 and abs(integral - rate) > _RATE_TOLERANCE * max(rate, 1):
            raise where.refusal(
                f"the rate is {rate:g}, but {self._nominal.origin} holds {integral:g} events, not "
                "counting underflow and overflow. Correct it, or write -1 to take the histogram's."
            )
        return float(integral) if rate == -1 or (self._mc_stats and rate) else rate

    def _require_bins(self, histogram: Histogram) -> None:
        if histogram.contents.size != self._bins:
            raise self._column.where.refusal(
                f"the data have {self._bins} bins, but {histogram.origin} has "
                f"{histogram.contents.size}. Give all histograms of a channel the same bins."
            )
