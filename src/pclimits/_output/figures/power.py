"""Where mu_min comes from: the power curve, and the limits of background-only toys."""

import numpy as np
from matplotlib.axes import Axes

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.scan import caption, mu_range, poi_label
from pclimits._output.figures.style import Entries
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._results.phrases import data_label

_BINS = 40
_SHOWN_QUANTILE = 0.999
_TOYS = "#d0d0d0"


def _mu_min_label(result: LimitResult) -> str:
    worst = " (worst case)" if result.settings.power_ranges else ""
    return f"{style.MU_MIN}{worst}: {style.value(result.pcl.mu_min, result.pcl.mu_min_error)}"


def draw_power(ax: Axes, result: LimitResult) -> Drawing:
    scan, mu_min, least = result.scan, result.pcl.mu_min, result.settings.min_power
    if scan.power is None or mu_min is None:
        raise InputError("The chi-square shortcut has no power. Use calculator 'asymptotic'.")
    ax.set_xlim(0, mu_range(result))
    mu, power = style.floats(scan.mu), style.floats(scan.power)
    source = "toys" if result._used.power == "toys" else "Asimov data"
    (curve,) = ax.plot(mu, power, **style.line("curve"))
    style.draw_errors(ax, mu, power, scan.power_error, "black")
    (mark,) = ax.plot([mu_min, mu_min], [0, 1], **style.line("mu_min"))
    entries: Entries = [
        (curve, f"Power, from {source}"),
        (ax.axhline(least, **style.line("guide")), rf"$M_\mathrm{{min}}$ = {least:.3g}"),
        (mark, _mu_min_label(result)),
        *style.shade_insensitive(ax, mu_min, 0, 1),
    ]
    labels = (poi_label(result.poi), r"Power $M_0(\mu)$")
    return Drawing(entries, caption(result), labels, (0, 1), ticks_up_to=1)


def draw_toy_limits(ax: Axes, result: LimitResult) -> Drawing:
    if not result.toys or not result.toys.limits:
        raise InputError(
            "This result holds no toy limits. Compute it with power 'toys' or calculator 'toys'."
        )
    pcl, limits = result.pcl, style.floats(result.toys.limits)
    finite = limits[np.isfinite(limits)]
    bulk = float(np.quantile(finite, _SHOWN_QUANTILE)) if finite.size else 0.0
    end = 1.05 * max(style.finite(bulk, pcl.limit, pcl.mu_min), default=1.0)
    counts, edges = np.histogram(limits[limits > 0], bins=_BINS, range=(0, end))
    empty, beyond = int((limits == 0).sum()), int((limits > end).sum())
    top, width = 1.05 * max(counts.max(), empty, 1), edges[1]

    shape = ax.stairs(counts, edges, fill=True, color=_TOYS, zorder=1)
    overflow = f", {beyond:,} off scale" if beyond else ""
    entries: Entries = [(shape, f"{limits.size:,} toys without signal{overflow}")]
    if empty:
        # Left of zero, so as not to be taken for small limits.
        bar = ax.fill_between([-width, 0], 0, empty, color=style.GREY, linewidth=0)
        entries.append((bar, f"Empty intervals: {empty:,}"))
    entries += style.shade_insensitive(ax, pcl.mu_min or 0.0, 0, top)
    median = pcl.expected_unconstrained[2] if pcl.expected_unconstrained else None
    observed = "empty" if pcl.empty else style.value(pcl.unconstrained, pcl.unconstrained_error)
    for mu, look, label in (
        (pcl.mu_min, "mu_min", _mu_min_label(result)),
        (median, "median", f"Expected (median): {style.value(median)}"),
        (pcl.unconstrained, "unconstrained", f"{data_label(result.settings)}: {observed}"),
    ):
        if mu is not None:
            entries.append((ax.plot([mu, mu], [0, top], **style.line(look))[0], label))
    ax.set_xlim(-2 * width if empty or pcl.empty else 0, end)
    edge = "upper edge" if isinstance(result, IntervalResult) else "limit"
    labels = (f"Unconstrained {edge} on μ", "Toys per bin")
    return Drawing(entries, caption(result), labels, (0, top))
