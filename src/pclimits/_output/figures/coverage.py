"""The measured coverage of each method, and how often each excludes an absent signal."""

from typing import Literal, get_args

from matplotlib.axes import Axes

from pclimits._output.figures import style
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.scan import poi_label
from pclimits._output.figures.style import Entries
from pclimits._results.coverage import CoverageResult

Rate = Literal["coverage", "background_exclusion"]


def draw_coverage(ax: Axes, result: CoverageResult, *, rate: Rate = "coverage") -> Drawing:
    style.check_choice("rate", rate, get_args(Rate))
    mu, covering = style.floats(result.mu), rate == "coverage"
    entries: Entries = []
    lowest = result.settings.cl
    for method, name, shape, points in (
        ("pcl", "PCL", "D", 8),
        ("unconstrained", "Unconstrained", "o", 5),
        ("cls", style.CLS, "s", 4),
    ):
        rates = style.floats(getattr(getattr(result, method), rate))
        errors = style.floats(getattr(getattr(result, method), f"{rate}_error"))
        look = style.line(method)
        head = style.marker(shape, look["color"], points, filled=shape != "o")
        entries.append((ax.plot(mu, rates, zorder=3, **look, **head)[0], name))
        style.draw_errors(ax, mu, rates, errors, look["color"])
        lowest = min(lowest, (rates - errors).min())

    level = result.settings.cl if covering else result.settings.min_power
    name = "Nominal" if covering else r"$M_\mathrm{min}$"
    entries.append((ax.axhline(level, **style.line("guide")), f"{name}: {level:.4g}"))
    bottom = lowest - 0.15 * (1 - lowest) if covering else -0.04
    for area, _ in style.shade_insensitive(ax, result.mu_min, bottom, 1):
        mu_min = style.value(result.mu_min, result.mu_min_error)
        entries.append((area, f"Below the data's {style.MU_MIN}: {mu_min}"))
    end = max(style.finite(mu.max(), result.mu_min)) or 1.0
    ax.set_xlim(-0.03 * end, 1.03 * end)
    phrases = style.caption(result.settings, result.provenance.region, result.provenance.signal)
    labels = (
        poi_label(result.poi).replace("Signal", "True signal" if covering else "Tested signal", 1),
        "Coverage" if covering else "Exclusion rate without signal",
    )
    span = (bottom, 1 + 0.03 * (1 - bottom))
    phrases.append(f"{result.settings.toys:,} toys a point")
    return Drawing(entries, phrases, labels, span, ticks_up_to=1)
