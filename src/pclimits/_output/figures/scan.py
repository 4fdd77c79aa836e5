"""p_mu and CLs against mu."""

from typing import get_args

import numpy as np
from matplotlib.axes import Axes

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.frame import finish
from pclimits._output.figures.style import Bands, Entries, Floats, Scale
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._results.stand_in import data_label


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
    return max(end, 1.05 * max([*marks, result.pcl.mu_min or 0.0]))


def draw_scan(
    ax: Axes, result: LimitResult, *, bands: Bands = "unconstrained", yscale: Scale = "log"
) -> Axes:
    style.check_choice("bands", bands, get_args(Bands))
    style.check_choice("yscale", yscale, get_args(Scale))
    scan, alpha = result.scan, 1 - result.settings.cl
    two_sided = isinstance(result, IntervalResult)
    ax.set_xlim(0, mu_range(result))
    ax.set_yscale(yscale)
    bottom = alpha / 50 if yscale == "log" else 0.0
    mu = style.floats(scan.mu)

    def visible(curve: object) -> Floats:
        return np.maximum(style.floats(curve), bottom / 1e3)  # toys can give exactly 0

    entries: Entries = []
    p_name = r"two-sided $p_\mu$" if two_sided else r"$p_\mu$"
    for curve, errors, look, name in (
        (scan.p_mu, scan.p_mu_error, "curve", p_name),
        (scan.cls, scan.cls_error, "cls", style.cls_name(result.settings)),
    ):
        if curve is not None:
            (drawn,) = ax.plot(mu, visible(curve), zorder=3, **style.line(look))
            style.draw_errors(ax, mu, visible(curve), errors, style.line(look)["color"])
            entries.append((drawn, f"{data_label(result.settings)} {name}"))
    if bands == "cls" and scan.expected_cls:
        entries += style.draw_bands(ax, mu, visible(scan.expected_cls), style.CLS)
    elif bands == "unconstrained" and scan.expected_p_mu:
        band, name = visible(scan.expected_p_mu), p_name
        if two_sided:
            # These curves rise and fall, and cross. Their falling sides give the upper edges.
            band = np.fmax.accumulate(band[:, ::-1], axis=1)[:, ::-1]
            name = r"$p_\mu$, upper edge"
        entries += style.draw_bands(ax, mu, band, name)
    entries.append((ax.axhline(alpha, **style.line("guide")), f"α = {alpha:.3g}"))
    entries += style.shade_insensitive(ax, result.pcl.mu_min or 0.0, bottom, 1.0)
    entries += _mark_limits(ax, result, bottom, alpha)
    labels = (poi_label(result.poi), "p-value")
    return finish(ax, entries, caption(result), labels, (bottom, 1.0), ticks_up_to=1.0)


def _mark_limits(ax: Axes, result: LimitResult, bottom: float, alpha: float) -> Entries:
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
    mark(pcl.mu_min, pcl.mu_min_error, "guide", "|", style.MU_MIN)
    mark(pcl.limit, pcl.limit_error, "pcl", "D", f"PCL{edge}")
    mark(pcl.unconstrained, pcl.unconstrained_error, "unconstrained", "o", "Unconstrained")
    mark(pcl.lower, pcl.lower_error, "lower", ">", "Lower edge")
    mark(cls.limit, cls.limit_error, "cls", "s", f"{style.CLS} limit")
    return entries
