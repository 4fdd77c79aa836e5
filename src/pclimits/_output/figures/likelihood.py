"""The profile likelihood of mu."""

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from pclimits._output.figures import style
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.scan import poi_label
from pclimits._output.figures.style import Entries
from pclimits._results.fit import FitResult
from pclimits._results.fit_view import at_bound
from pclimits._results.stand_in import data_phrases

_HIGHEST = 9.0


def fit_caption(result: FitResult, *more: str) -> list[str]:
    names = (result.provenance.region, result.provenance.signal)
    nominal = result.mu_hat is None and result.settings.expected == "apriori"
    data = ["blind (Asimov data)"] if nominal else data_phrases(result.settings)
    return [*(style.literal(name) for name in names if name), *data, *more]


def draw_likelihood(ax: Axes, result: FitResult) -> Drawing:
    mu, rise = style.floats(result.scan.mu), style.floats(result.scan.rise)
    best = result.mu_hat or 0.0
    low, high = (
        end if edge is None else edge
        for edge, end in zip(result.mu_interval, mu[[0, -1]], strict=True)
    )
    # Above the span the curve would run through the legend.
    fine = np.union1d(mu, np.linspace(mu[0], mu[-1], 2000))
    curve = PchipInterpolator(mu, rise)(fine)
    seen = fine[curve <= _HIGHEST]
    ax.set_xlim(seen[0], max(seen[-1], seen[0] + 1e-9 * (mu[-1] - mu[0])))
    (drawn,) = ax.plot(fine, np.where(curve <= _HIGHEST, curve, np.nan), **style.line("curve"))
    entries: Entries = [(drawn, "Profile likelihood")]
    if result.mu_error and not at_bound(result):  # there the profile starts with a slope
        parabola = ((fine - best) / result.mu_error) ** 2
        parabola[parabola > _HIGHEST] = np.nan
        label = f"Hessian error: {style.value(result.mu_error)}"
        entries.append((ax.plot(fine, parabola, **style.line("median"))[0], label))
    area = ax.fill_between([low, high], 0, 1, color=style.INNER_BAND, linewidth=0)
    edges = (style.value(np.inf if edge is None else edge) for edge in result.mu_interval)
    entries.append((area, f"Interval: {' to '.join(edges)}"))
    if result.mu_hat is not None:
        (point,) = ax.plot([best], [0], **style.dots("D", "black", 6))
        entries.append((point, f"Best fit: {style.value(best)}"))
    for level in (1, 4):
        ax.axhline(level, **style.line("guide"))
    labels = (poi_label(result.poi), "2 ΔNLL")
    return Drawing(entries, fit_caption(result), labels, (0, _HIGHEST), ticks_up_to=_HIGHEST)
