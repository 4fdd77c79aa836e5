"""Floors and other interpolations, replaced by pyhf's defaults."""

import copy

import numpy as np

from pclimits._extensions.functions import Floats, normsys_factors, shift
from pclimits._extensions.spec import PER_BIN, Interpolation, Json, interpolation_of
from pclimits._input.plain.draft import PlainDraft, histosys, of_type, set_yields, shifts_of
from pclimits._support.conventions import part_name

# The pulls at which the two models are compared.
_PULLS = np.linspace(-2, 2, 41)
_DEFAULT = Interpolation()
# Two more samples are spent where a bin's signal or background would be off by this share.
_WORTH_MENDING = 0.01
# The normsys of a correction, and the pull at which that peaks.
_FACTOR, _PEAK = 0.15, 0.4
_UNEVEN = (
    "Within 1σ, plain JSON interpolates an asymmetric normalisation in another way than the input."
)
_OTHER_CURVE = (
    "A shape has another interpolation than plain JSON, as a shapeN or a scaled shape has. The "
    "histograms at ±1σ are kept. The sizes are for one pull within 2σ."
)
_FLOORED = (
    "Shapes can drive a sample below zero in a bin. The input holds it at zero, and plain JSON "
    "cannot, which may move a limit by far more than these sizes if such a bin has few events. "
    "They are for one pull within 2σ."
)
_FLOORED_FAR = (
    "Shapes can drive a sample below zero in a bin, with several pulls or one beyond 2σ. The input "
    "holds it at zero, and plain JSON cannot, so the limits differ if a fit pulls that far."
)


def replace_interpolations(draft: PlainDraft) -> None:
    for sample, place in draft.samples():
        if "anchors" in sample:
            raise draft.refusal(f"the morphing of {place} between anchors")
        _replace_shapes(draft, sample, place)
    for channel in draft.channels:
        _replace_norms(draft, channel)


def _replace_shapes(draft: PlainDraft, sample: Json, place: str) -> None:
    stated = {key: sample.pop(key, None) for key in ("floor", "renormalised", "logarithmic")}
    curves = [interpolation_of(item, _DEFAULT) for item in of_type(sample, "histosys")]
    if stated["floor"] is None and not any(stated.values()) and set(curves) <= {_DEFAULT}:
        for item in of_type(sample, "histosys"):
            item.pop("interpolation", None)
        return
    nominal = np.array(sample["data"], dtype=float)

    def finished(yields: Floats) -> Floats:
        yields = yields if stated["floor"] is None else yields.clip(min=0)
        return yields * (
            nominal.sum() / yields.sum(axis=-1, keepdims=True) if stated["renormalised"] else 1
        )

    originals = [shifts_of(sample, item) for item in of_type(sample, "histosys")]
    set_yields(sample, start := finished(nominal))
    largest = 0.0
    for item, curve, shifts in zip(of_type(sample, "histosys"), curves, originals, strict=True):
        assert curve
        pulls = np.append(_PULLS, [-1.0, 1.0])
        if stated["logarithmic"]:
            usable = (nominal > 0) & (nominal + shifts > 0)
            down, up = np.where(usable, np.log1p(shifts / nominal), 0.0)
            exact = finished(nominal * np.exp(shift(curve, down, up, pulls)))
        else:
            exact = finished(nominal + shift(curve, shifts[0], shifts[1], pulls))
        down, up = ends = exact[-2:] - start
        item.pop("interpolation", None)
        item["data"] = histosys("", start, ends)["data"]
        gap = np.abs(start + shift(_DEFAULT, down, up, pulls) - exact).sum(axis=1).max()
        share = float(gap / np.abs(start).sum())
        cause = _OTHER_CURVE if stated["logarithmic"] or curve != _DEFAULT else _FLOORED
        draft.differs(cause, share, f"{item['name']!r} on {place}")
        largest = max(largest, share)
    if stated["floor"] is not None and curves and largest < _WORTH_MENDING:
        draft.notes.approximated(_FLOORED_FAR, place)


def _replace_norms(draft: PlainDraft, channel: Json) -> None:
    """Correct a very asymmetric normsys by two samples with no nominal yield.

    The difference is a bump on each side of zero. A histosys that is flat below -1 sigma, times a
    normsys that is 1 above +1 sigma, less that histosys alone, has nearly the same form and is zero
    outside. It removes about three quarters of the difference.
    """
    samples = list(channel["samples"])
    is_signal = [any(m["name"] == draft.poi for m in s["modifiers"]) for s in samples]
    yields = np.array([draft.starting_yields(sample) for sample in samples])
    for sample, kind, own in zip(samples, is_signal, yields, strict=True):
        weight = np.nan_to_num(own / yields[np.equal(is_signal, kind)].sum(axis=0)).max()
        stated = [(item, interpolation_of(item, None)) for item in of_type(sample, "normsys")]
        for item, _ in stated:
            item.pop("interpolation", None)
        mended = 0
        for item, curve in stated:
            ends = np.array([[item["data"]["lo"]], [item["data"]["hi"]]], dtype=float)
            wanted, plain = (
                normsys_factors(c, ends[0], ends[1], _PULLS[None])[0] for c in (curve, None)
            )
            gap = wanted - plain
            if _WORTH_MENDING < weight * abs(gap).max() < np.inf:
                mended += 1
                side, size, gap = min(
                    (_fitted(side, gap, wanted) for side in (0, 1)),
                    key=lambda found: abs(found[2] / wanted).max(),
                )
                channel["samples"] += _parts(sample, item["name"], side, size, mended)
            place = f"{item['name']!r} on {sample['name']!r} in channel {channel['name']!r}"
            draft.differs(_UNEVEN, abs(gap / wanted).max(), place)


def _ends(side: int) -> tuple[Floats, Floats]:
    """At -1 and +1, the correction's histosys and its normsys."""
    return np.eye(2)[side], np.array([_FACTOR, 1.0] if side else [1.0, _FACTOR])


def _fitted(side: int, gap: Floats, wanted: Floats) -> tuple[int, float, Floats]:
    """The size of the correction that best fills `gap`, and the gap that remains."""
    shifts, factors = _ends(side)
    bump = shift(_DEFAULT, shifts[:1], shifts[1:], _PULLS)[:, 0]
    bump *= normsys_factors(None, factors[:1], factors[1:], _PULLS[None])[0] - 1
    size = float((bump * gap / wanted**2).sum() / ((bump / wanted) ** 2).sum())
    return side, size, gap - size * bump


def _parts(sample: Json, name: str, side: int, size: float, number: int) -> list[Json]:
    shifts, (low, high) = _ends(side)
    yields = np.array(sample["data"], dtype=float)
    for item in (item for item in of_type(sample, "histosys") if item["name"] == name):
        down, up = shifts_of(sample, item)
        yields += shift(_DEFAULT, down, up, np.array([-_PEAK, _PEAK])).mean(axis=0)
    others = [
        item
        for item in sample["modifiers"]
        if item["type"] not in (*PER_BIN, "histosys") and item["name"] != name
    ]
    own = {"name": name, "type": "normsys", "data": {"hi": float(high), "lo": float(low)}}
    return [
        {
            "name": part_name(sample["name"], f"asymmetry {number}{letter}"),
            "data": [0.0] * yields.size,
            "modifiers": [
                *copy.deepcopy(factors),
                histosys(name, 0 * yields, sign * np.outer(shifts, size * yields)),
            ],
        }
        for letter, sign, factors in (("a", 1, [*others, own]), ("b", -1, others))
    ]
