"""The plots of a fit's parameters: pulls, impacts, correlations and the profile of mu."""

from collections.abc import Sequence, Sized
from typing import Any, get_args

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from scipy.interpolate import PchipInterpolator

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.mathtext import without_tex
from pclimits._output.figures.scan import poi_label
from pclimits._output.figures.style import Entries, Floats
from pclimits._results.fit import FitResult, FittedParameter
from pclimits._results.fit_view import Ranking, at_bound, by_pull, natural_ranking, ranked, shifts
from pclimits._results.phrases import data_phrases
from pclimits._settings import whole_number

TOP = 20
_MOST_ROWS = 200
_LONGEST_TICK = 40
_DOWN_COLOUR, _UP_COLOUR = "#8c9bab", "#e3e7eb"

_HIGHEST = 9.0


def draw_pulls(ax: Axes, result: FitResult, *, top: int = TOP) -> Drawing:
    every = by_pull(result)
    if not every:
        raise InputError("No parameter of this fit has a constraint, so there are no pulls.")
    shown = every[: _count(top)]
    pulls, errors = _pulls(shown)
    span = _rows(ax, shown)
    outer, inner = (
        ax.fill_betweenx(span, -sigmas, sigmas, color=colour, linewidth=0)
        for sigmas, colour in ((2, style.OUTER_BAND), (1, style.INNER_BAND))
    )
    ax.vlines(0, *span, **style.line("guide"))
    entries: Entries = [(_draw_points(ax, pulls, errors), "Fit"), (inner, "±1σ"), (outer, "±2σ")]
    reach = max(2.5, 1.08 * float(np.max(np.abs(pulls) + np.nan_to_num(errors))))
    ax.set_xlim(-reach, reach)
    phrases = fit_caption(result, *_share(shown, every, "most pulled or narrowed"))
    return Drawing(entries, phrases, ("Pull, in widths of the constraint", ""), span)


def draw_ranking(
    ax: Axes, result: FitResult, *, top: int = TOP, by: Ranking | None = None
) -> Drawing:
    by = by or natural_ranking(result)
    style.check_choice("by", by, get_args(Ranking))
    every = ranked(result, by)
    if not every:
        raise InputError(
            "This fit has no such impacts. They need --impacts, and a parameter that floats. A "
            "best fit of 0 may move only with --test-stat q."
        )
    shown = every[: _count(top)]
    moves = style.floats([shifts(parameter, by) for parameter in shown])
    rows, span = np.arange(len(shown))[::-1], _rows(ax, shown)
    entries: Entries = []
    for side, (colour, label) in enumerate(((_DOWN_COLOUR, "−1"), (_UP_COLOUR, "+1"))):
        look: dict[str, Any] = {
            "color": colour,
            "edgecolor": style.GREY,
            "linewidth": 0.4 * style.size(),
        }
        bars = ax.barh(
            rows + 0.19 * (1 - 2 * side), moves[:, side], 0.38, hatch="////" * side, **look
        )
        entries.append((bars, f"Held at {label} error"))
    ax.vlines(0, *span, **style.line("guide"))
    reach = 1.1 * float(np.nanmax(np.abs(moves))) or 1.0
    ax.set_xlim(-reach, reach)

    pulls, errors = _pulls(shown)
    if not np.isnan(pulls).all():
        unit = reach / max(2.2, 1.05 * float(np.nanmax(np.abs(pulls) + np.nan_to_num(errors))))
        entries.append((_draw_points(ax, unit * pulls, unit * errors), "Pull (upper axis)"))
        ax.tick_params(which="both", top=False)
        ax.secondary_xaxis(
            "top", functions=(lambda x: np.divide(x, unit), lambda x: np.multiply(x, unit))
        )
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", scilimits=(-4, 5))
    label = "Shift of the best fit of μ"
    if by == "limit":
        label = f"Shift of the expected {style.CLS} limit ({style.value(result.expected_limit)})"
    return Drawing(
        entries, fit_caption(result, *_share(shown, every, "largest")), (label, ""), span
    )


def draw_correlations(ax: Axes, result: FitResult, *, top: int = 15) -> Drawing:
    matrix = style.floats(result.correlations)
    floating = np.flatnonzero(np.diag(matrix) > 0)
    if not floating.size:
        raise InputError("No parameter of this fit has an error, so there are no correlations.")
    strongest = np.abs(matrix - np.diag(np.diag(matrix))).max(axis=1)
    strongest[[parameter.name == result.poi for parameter in result.parameters]] = 2
    kept = floating[np.argsort(-strongest[floating], kind="stable")][: _count(top)]
    block, shown = matrix[np.ix_(kept, kept)], [result.parameters[index] for index in kept]
    image = ax.imshow(block, cmap="BrBG", vmin=-1, vmax=1, aspect="auto", interpolation="none")
    # Names along both sides would leave no room for the matrix.
    numbers = [str(place + 1) for place in range(kept.size)]
    names = [f"{_name(p)}  {number}" for p, number in zip(shown, numbers, strict=True)]
    for axis, labels in ((ax.xaxis, numbers), (ax.yaxis, names)):
        _label(axis, range(kept.size), labels)
    ax.tick_params(length=0)
    points = min(0.8, 7.5 / kept.size) * mpl.rcParams["font.size"]
    for row, column in np.argwhere(np.abs(block) >= 0.095) if kept.size <= TOP else ():
        value = block[row, column]
        text = f"{value:.2f}".replace("1.00", "1").replace("0.", ".").replace("-", "−")
        colour = "white" if abs(value) > 0.6 else "black"
        ax.text(column, row, text, ha="center", va="center", fontsize=points, color=colour)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.035, 1)), label="Correlation")
    phrases = fit_caption(result, *_share(kept, floating, "most correlated"))
    ax.set_xlabel("", fontsize="small", loc="center")
    return Drawing([], [], (", ".join(phrases), ""), ax.get_ylim())


def _count(top: int) -> int:
    return whole_number("top", top, 1, _MOST_ROWS)


def _share(shown: Sized, every: Sized, which: str) -> list[str]:
    return [f"{len(shown)} {which} of {len(every)}"] if len(shown) < len(every) else []


def _name(parameter: FittedParameter) -> str:
    return style.literal(parameter.name, _LONGEST_TICK)


def _label(axis: Axis, places: Sequence[int], labels: list[str]) -> None:
    points = min(0.9, 15 / len(labels), 28 / max(map(len, labels))) * mpl.rcParams["font.size"]
    axis.set_ticks(places, labels, fontsize=points)
    axis.set_ticks([], minor=True)
    without_tex(*axis.get_ticklabels())


def _rows(ax: Axes, shown: Sequence[FittedParameter]) -> tuple[float, float]:
    """Name one row a parameter, from the top down. Returns their vertical range."""
    _label(ax.yaxis, range(len(shown))[::-1], [_name(parameter) for parameter in shown])
    return -0.6, len(shown) - 0.4


def _pulls(shown: Sequence[FittedParameter]) -> tuple[Floats, Floats]:
    """NaN for a free parameter. A blind fit leaves the others at their centres."""
    widths = style.floats([parameter.prior_width for parameter in shown])
    pulls = style.floats([parameter.pull or 0.0 for parameter in shown]) + 0 * widths
    return pulls, style.floats([parameter.error for parameter in shown]) / widths


def _draw_points(ax: Axes, x: Floats, errors: Floats) -> object:
    rows, look = np.arange(x.size)[::-1], style.dots("o", "black", min(4, 100 / x.size))
    look["clip_on"] = True  # or a layout would make room for the bars
    return ax.errorbar(x, rows, xerr=errors, ecolor="black", elinewidth=style.size(), **look)


def fit_caption(result: FitResult, *more: str) -> list[str]:
    names = (result.provenance.region, result.provenance.signal)
    nominal = result.mu_hat is None and result.settings.expected == "apriori"
    data = ["blind (Asimov data)"] if nominal else data_phrases(result.settings)
    held = [] if result.held_mu is None else [f"μ held at {result.held_mu:g}"]
    return [*(style.literal(name) for name in names if name), *data, *held, *more]


def draw_likelihood(ax: Axes, result: FitResult) -> Drawing:
    if not result.scan.mu:
        raise InputError("This fit holds mu, so it has no profile of it. Fit without --mu.")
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
