"""Strongly asymmetric normalisations, which Combine bends within 0.5σ and pyhf within 1σ.

The difference is a bump on each side of zero. A histosys that is flat below -1σ, times a normsys
that is 1 above +1σ, less that histosys alone, has nearly the same form and is zero outside ±1σ.
Two samples with no nominal yield add it, and remove about three quarters of the difference.
"""

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.formats.datacard.interpolation import (
    INNER_PULLS,
    Mismatches,
    combine_factor,
    pyhf_factor,
    vertical_shift,
)
from pclimits._input.formats.datacard.sample import Region, Sample
from pclimits._support.conventions import part_name

# Two more samples are spent where a bin's signal or background would be off by this share.
_WORTH_MENDING = 0.01
# The normsys of the bump, and the pull at which the bump peaks.
_FACTOR, _PEAK = 0.15, 0.4
_UNEVEN = (
    "Within 1σ, pyhf and Combine interpolate an asymmetric normalisation (of a lnN or a shape) "
    "differently. That typically moves a limit by less than 1%, and by no more than about the "
    "largest size given here."
)


def bends(region: Region, skipped: set[str], mismatches: Mismatches, *, mend: bool) -> list[Sample]:
    """The samples to add. What is left of each difference goes to `mismatches`."""
    totals = {
        kind: sum(s.start * s.yields for s in region.samples if s.is_signal == kind)
        for kind in (False, True)
    }
    parts: list[Sample] = []
    for sample in region.samples:
        weight = np.nan_to_num(sample.start * sample.yields / totals[sample.is_signal]).max()
        mended = 0
        for name in (name for name in sample.norms if name not in skipped):
            wanted = combine_factor(*sample.norms[name], INNER_PULLS)
            gap = wanted - pyhf_factor(*sample.norms[name])
            if mend and _WORTH_MENDING < weight * abs(gap).max() < np.inf:
                mended += 1
                side, size, gap = min(
                    (_fitted(side, gap, wanted) for side in (0, 1)),
                    key=lambda found: abs(found[2] / wanted).max(),
                )
                parts += _parts(sample, name, side, size, mended)
            mismatches.add(_UNEVEN, abs(gap / wanted).max(), f"{name!r} on {sample.place}")
    return parts


def _ends(side: int) -> tuple[Floats, tuple[float, float]]:
    """At -1 and +1, the bump's histosys and its normsys."""
    return np.eye(2)[side], (_FACTOR, 1.0) if side else (1.0, _FACTOR)


def _fitted(side: int, gap: Floats, wanted: Floats) -> tuple[int, float, Floats]:
    """The size of the bump that best fills `gap`, and the gap that remains."""
    shifts, factors = _ends(side)
    bump = vertical_shift(shifts[:1], shifts[1:], INNER_PULLS)[:, 0] * (pyhf_factor(*factors) - 1)
    size = float((bump * gap / wanted**2).sum() / ((bump / wanted) ** 2).sum())
    return side, size, gap - size * bump


def _parts(sample: Sample, name: str, side: int, size: float, number: int) -> list[Sample]:
    shifts, factors = _ends(side)
    nothing = np.zeros_like(sample.yields)
    morphed = vertical_shift(
        *sample.shifts.get(name, (nothing, nothing)), np.array([-_PEAK, _PEAK])
    )
    down, up = np.outer(shifts, size * (sample.yields + morphed.mean(axis=0)))
    others = {other: ends for other, ends in sample.norms.items() if other != name}
    return [
        Sample(
            part_name(sample.name, f"asymmetry {number}{letter}"),
            sample.place,
            nothing,
            nothing,
            sample.is_signal,
            norms=norms,
            shifts={name: (sign * down, sign * up)},
            factors=sample.factors,
        )
        for letter, sign, norms in (("a", 1, {**others, name: factors}), ("b", -1, others))
    ]
