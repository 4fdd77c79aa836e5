"""p_mu and CLs against mu."""

from collections.abc import Callable
from dataclasses import replace
from typing import get_args

import numpy as np
from matplotlib.axes import Axes

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.content import PARTS, Content, Curves, Method, choose
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.overlay import Overlay, named, others
from pclimits._output.figures.style import Bands, Entries, Floats, Scale
from pclimits._results.limit import Curve, IntervalResult, LimitResult
from pclimits._results.phrases import data_label

_PARTS = tuple(part for part in PARTS if part != "theory")


def caption(result: LimitResult) -> list[str]:
    return style.caption(result.settings, result.provenance.region, result.provenance.signal)


def poi_label(poi: str) -> str:
    return "Signal strength μ" + ("" if poi == "mu" else f" ({style.literal(poi)})")


def mu_range(result: LimitResult) -> float:
    """The end of the scan, unless a far band edge would squeeze the limits into a corner."""
    if not result.scan.mu:
        raise InputError("This result has no scan to draw. Compute it again with `pclimits limit`.")
    median = result.cls.expected[2] if result.cls.expected else None
    marks = style.finite(result.pcl.limit, result.cls.limit, median)
    end = min(result.scan.mu[-1], 3 * max(marks, default=np.inf))
    return max(end, 1.05 * max([*marks, *style.finite(result.pcl.mu_min)], default=0.0))


def draw_scan(
    ax: Axes,
    result: LimitResult,
    *,
    method: Method | None = None,
    bands: Bands = "unconstrained",
    curves: Curves = None,
    yscale: Scale = "log",
    name: str | None = None,
    overlay: object = None,
) -> Drawing:
    style.check_choice("yscale", yscale, get_args(Scale))
    content = choose(result.settings, method, bands, curves, _PARTS)
    if curves is None and "pcl" in content.methods:
        content = replace(content, parts=content.parts | {"mu_min"})
    overlays = [Overlay(n, colour, r.settings, r) for n, colour, r in others(overlay, LimitResult)]
    scan, alpha = result.scan, 1 - result.settings.cl
    ax.set_xlim(0, max(map(mu_range, (result, *(other.shown for other in overlays)))))
    ax.set_yscale(yscale)
    bottom = alpha / 50 if yscale == "log" else 0.0
    mu = style.floats(scan.mu)

    def visible(curve: object) -> Floats:
        return np.maximum(style.floats(curve), bottom / 1e3)  # toys can give exactly 0

    entries: Entries = []
    for each in content.methods if "observed" in content.parts else ():
        curve, errors = _observed(result, each)
        if curve is not None:
            look = style.line("curve") if each == "pcl" else content.observed_look(each)
            (drawn,) = ax.plot(mu, visible(curve), zorder=3, **look)
            style.draw_errors(ax, mu, visible(curve), errors, look["color"])
            entries.append((drawn, f"{data_label(result.settings)} {_p_name(result, each)}"))
    for each in content.methods:
        if (band := _expected(result, each)) is None:
            continue
        p_name = _p_name(result, each, expected=True)
        if "expected" in content.parts:
            look = style.line("median" if each == "pcl" else "expected_cls")
            entries.append((ax.plot(mu, visible(band[2]), **look)[0], f"Expected {p_name}"))
        if each == content.band:
            entries += style.draw_bands(ax, mu, visible(band), p_name, content.sigmas)
    entries = named(entries, name)
    for other in overlays:
        entries += _draw_overlay(ax, other, content, visible)
    entries.append((ax.axhline(alpha, **style.line("guide")), f"α = {alpha:.3g}"))
    if "mu_min" in content.parts:
        entries += style.shade_insensitive(ax, result.pcl.mu_min or 0.0, bottom, 1.0)
    entries += _mark_limits(ax, result, content, bottom, alpha)
    labels = (poi_label(result.poi), "p-value")
    phrases = content.caption(result.provenance.region, result.provenance.signal)
    return Drawing(entries, phrases, labels, (bottom, 1.0), ticks_up_to=1.0)


def _p_name(result: LimitResult, method: str, *, expected: bool = False) -> str:
    if method == "cls":
        return style.cls_name(result.settings)
    if not isinstance(result, IntervalResult):
        return r"$p_\mu$"
    return r"$p_\mu$ (upper edge)" if expected else r"two-sided $p_\mu$"


def _observed(result: LimitResult, method: str) -> tuple[Curve | None, Curve | None]:
    scan = result.scan
    return (scan.p_mu, scan.p_mu_error) if method == "pcl" else (scan.cls, scan.cls_error)


def _expected(result: LimitResult, method: str) -> Floats | None:
    curves = result.scan.expected_p_mu if method == "pcl" else result.scan.expected_cls
    if not curves:
        return None
    band = style.floats(curves)
    if method == "pcl" and isinstance(result, IntervalResult):
        # These curves rise and fall, and cross. Their falling sides give the upper edges.
        band = np.fmax.accumulate(band[:, ::-1], axis=1)[:, ::-1]
    return band


def _draw_overlay(
    ax: Axes, other: Overlay[LimitResult], content: Content, visible: Callable[[object], Floats]
) -> Entries:
    result, method, entries = other.shown, content.methods[0], []
    band = _expected(result, method)
    for key, (look, label) in other.lines(content).items():
        expected = key.startswith("expected")
        curve = (None if band is None else band[2]) if expected else _observed(result, method)[0]
        if curve is not None:
            # The curve is a p-value, and no power constraint acts on that.
            words = label.rpartition(content.name(method))[0]
            words += _p_name(result, method, expected=expected)
            entries.append((ax.plot(result.scan.mu, visible(curve), **look)[0], words))
    if not entries:
        raise other.lacks(content)
    return entries


def _mark_limits(
    ax: Axes, result: LimitResult, content: Content, bottom: float, alpha: float
) -> Entries:
    pcl, cls = result.pcl, result.cls
    entries: Entries = []

    def mark(mu: float | None, error: float | None, look: str, shape: str, name: str) -> None:
        if mu is None:
            return
        stem = style.line(look)
        head = style.marker(shape, stem["color"], 8 if look == "pcl" else 5, filled=shape != "o")
        (drawn,) = ax.plot(
            [mu, mu], [bottom, alpha], markevery=[1], clip_on=False, zorder=4, **stem, **head
        )
        empty = look == "unconstrained" and pcl.empty
        entries.append((drawn, f"{name}: {'empty' if empty else style.value(mu, error)}"))

    edge = " upper edge" if isinstance(result, IntervalResult) else ""
    observed = content.methods if "observed" in content.parts else ()
    if "mu_min" in content.parts:
        mark(pcl.mu_min, pcl.mu_min_error, "mu_min", "|", style.MU_MIN)
    if "pcl" in observed:
        mark(pcl.limit, pcl.limit_error, "pcl", "D", f"PCL{edge}")
        mark(pcl.lower, pcl.lower_error, "lower", ">", "Lower edge")
    if "unconstrained" in content.parts:
        mark(pcl.unconstrained, pcl.unconstrained_error, "unconstrained", "o", "Unconstrained")
    if "cls" in observed:
        mark(cls.limit, cls.limit_error, "cls", "s", f"{style.CLS} limit")
    return entries
