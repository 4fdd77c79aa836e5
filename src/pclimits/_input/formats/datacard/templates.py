"""A column's nominal yields, and its shape nuisances as histosys and normsys."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pclimits._extensions.functions import lowest_shift
from pclimits._extensions.spec import Interpolation, Json
from pclimits._input.common.binned import Floats
from pclimits._input.formats.datacard.card import Channel, Column, Effect, Nuisance
from pclimits._input.formats.datacard.histograms import Histogram, Histograms
from pclimits._input.formats.datacard.sample import Sample
from pclimits._input.formats.datacard.words import Word

_RATE_TOLERANCE = 0.01
_COUNT_TOLERANCE = 0.005
# Combine drops a shape's effect on the integral if it is smaller than this.
_LEAST_NORM = 1e-3
_ROUNDING = 1e-12
_FLOOR = 1e-9  # of a process's rate; with autoMCStats, in events


class Acting(NamedTuple):
    """A nuisance, with its effect on one column."""

    nuisance: Nuisance
    effect: Effect


def _observation(word: Word) -> float:
    if (events := word.number("an observation")) < 0:
        raise word.refusal(f"an observation cannot be negative, but it is {word}. Correct it.")
    return events


def observed_counts(channel: Channel, histograms: Histograms, *, blind: bool) -> Floats:
    given = None if blind or channel.observed is None else _observation(channel.observed)
    if channel.shapes is None:
        return np.array([given or 0.0])
    counts, _, origin = histograms.nominal(channel.shapes)
    if blind:
        return np.zeros_like(counts)
    total = counts.sum()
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
        self._unit = 1.0  # the events for each unit of the histogram, which `sample` sets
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
        """The process with `rate` events, before its shapes and factors."""
        contents, read_errors, origin = self._nominal
        if contents.sum() <= 0:
            raise self._column.where.refusal(f"{origin} is empty. Fill it, or remove the column.")
        self._unit = unit = rate / contents.sum()
        has_errors = self._mc_stats and self._mc_stats.threshold >= 0
        errors = read_errors() if has_errors else 0 * contents
        least, column = _FLOOR * (unit if self._mc_stats else abs(rate)), self._column
        return Sample(
            column.process, self.place, contents * unit, errors * unit, column.is_signal, least
        )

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
        self, sample: Sample, morphs: list[Acting], settings: Mapping[str, Json]
    ) -> None:
        """Give a sample its shape nuisances, and the floor that Combine holds it at."""
        in_logs = {nuisance.kind.startswith("shapeN") for nuisance, _ in morphs}
        if len(in_logs) > 1:
            raise morphs[-1].effect.where.refusal(
                f"{self.place} has both shape and shapeN, which Combine cannot mix. Use one kind."
            )
        nominal, logarithmic = self._nominal.contents, True in in_logs
        # Combine smooths all of a process's shapes within the smallest of their scales.
        region = min([1.0, *(effect.value for _, effect in morphs)])
        if logarithmic:
            _apply_floor(sample, renormalise=True)
        for nuisance, effect in morphs:
            varied, name, scale = self._variations(effect), nuisance.name, effect.value
            if not (self._mc_stats and self._mc_stats.morphs_raw):
                ratios = varied.sum(axis=1) / nominal.sum()
                varied /= ratios[:, None]
                if np.abs(ratios - 1).max() >= _LEAST_NORM:
                    sample.add_norm(name, *ratios**scale)
            if logarithmic:
                usable = (varied > 0) & (nominal > 0)
                factors = np.divide(varied, nominal, out=np.ones_like(varied), where=usable)
                shifts = sample.yields * (factors**scale - 1)
            else:
                shifts = scale * self._unit * (varied - nominal)
            if np.abs(shifts).max() > _ROUNDING * sample.yields.max():
                _add_shifts(sample, name, shifts, region / scale, effect, logarithmic=logarithmic)
        if not sample.shifts and self._column.shapes:
            _apply_floor(sample, renormalise=not self._mc_stats)
        elif logarithmic:
            sample.logarithmic = sample.renormalised = True
        elif sample.shifts:
            lowest = sample.yields + sum(
                lowest_shift(
                    Interpolation(width=sample.widths[name]), *shifts, *settings[name]["bounds"]
                )
                for name, shifts in sample.shifts.items()
            )
            sample.floored = bool(lowest.min() < 0)
            sample.renormalised = sample.floored and not self._mc_stats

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
        if rate not in (0, -1) and abs(integral - rate) > _RATE_TOLERANCE * max(rate, 1):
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


def _apply_floor(sample: Sample, *, renormalise: bool) -> None:
    """Empty the negative bins of a template that no shape can fill."""
    floored = sample.yields.clip(min=0)
    sample.yields = floored * (sample.yields.sum() / floored.sum() if renormalise else 1.0)


def _add_shifts(
    sample: Sample, name: str, shifts: Floats, width: float, effect: Effect, *, logarithmic: bool
) -> None:
    """Two lines can give a process one parameter, after a `rename`."""
    if name in sample.shifts:
        if logarithmic or sample.widths[name] != width:
            raise effect.where.refusal(
                f"{name!r} is on {sample.place} twice, as a shapeN or with two scales. Rename one."
            )
        shifts = shifts + sample.shifts[name]
    sample.shifts[name], sample.widths[name] = (shifts[0], shifts[1]), width
