"""The data against the prediction, with all channels side by side, and their ratio below."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.fit import fit_caption
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.mathtext import without_tex
from pclimits._output.figures.style import Entries, Floats, Scale
from pclimits._results.fit import ChannelYields, FitResult
from pclimits._support.wording import choices_hint

Stage = Literal["postfit", "prefit"]

# Pale, and neither the green nor the yellow of the bands.
_COLOURS = ("#a9c8e8", "#f5c9a0", "#b5e3e3", "#c4c4ee", "#d9bfa9", "#f2b8c6", "#8fb0b8", "#e4dcd2")
_LOG_RATIO = 30
_LONGEST_LABEL = 26
_ONE_SIGMA = float(special.ndtr(-1))
_BAND = {**style.hatched("/////"), "edgecolor": "#505050"}


def draw_yields(
    ax: Axes,
    result: FitResult,
    *,
    stage: Stage = "postfit",
    channel: str | None = None,
    yscale: Scale | None = None,
) -> Drawing:
    style.check_choice("stage", stage, get_args(Stage))
    style.check_choice("yscale", yscale or "log", get_args(Scale))
    channels = [found for found in result.yields if channel in (None, found.name)]
    if not channels:
        hint = choices_hint(str(channel), [found.name for found in result.yields])
        raise InputError(f"This fit has no channel {channel!r}. {hint}")
    total, error = (
        np.concatenate([getattr(getattr(found.total, stage), part) for found in channels])
        for part in ("bins", "bins_error")
    )
    blind = all(found.observed is None for found in channels)
    counts = np.concatenate([c.observed or [np.nan] * len(c.total.prefit.bins) for c in channels])
    edges, bars = np.arange(total.size + 1) - 0.5, _poisson_bars(counts)

    heights = np.append(total, counts[counts > 0.5])  # 1e-4 in a published file stands for 0
    heights = heights[heights > 0] if (heights > 0).any() else np.ones(1)
    yscale = yscale or ("log" if heights.max() > _LOG_RATIO * heights.min() else "linear")
    top = max(heights.max(), np.fmax(total + error, counts + bars[1]).max())
    span = (max(heights.min(), 1e-7 * top) / 5, 1.2 * top) if yscale == "log" else (0, 1.03 * top)
    ax.set_yscale(yscale)

    entries: Entries = []
    level = np.zeros(total.size)
    for label, colour, values in _stack(channels, stage):
        area = ax.stairs(
            level + values, edges, baseline=level, fill=True, color=colour, linewidth=0
        )
        entries.insert(0, (area, label))
        level = level + values
    ax.stairs(total, edges, baseline=None, **style.line("guide"))

    ratio = ax.inset_axes((0, -0.3, 1, 0.27), sharex=ax)
    divisor = np.where(total > 0, total, np.nan)
    look = style.dots("o", "black", float(np.clip(150 / total.size, 1.5, 4)))
    look["clip_on"] = True
    for axes, unit in ((ratio, divisor), (ax, np.ones(total.size))):
        low, high = (np.repeat((total + side * error) / unit, 2) for side in (-1, 1))
        band = axes.fill_between(np.repeat(edges, 2)[1:-1], low, high, **_BAND)
        points = axes.errorbar(
            edges[1:] - 0.5,
            counts / unit,
            bars / unit,
            ecolor="black",
            elinewidth=style.size(),
            **look,
        )
    data = "Data" if result.settings.inject is None else "Asimov data"
    entries = [*([] if blind else [(points, data)]), (band, "Uncertainty"), *entries]
    _frame_ratio(ratio, counts / divisor, np.fmax(error, bars[1]) / divisor, blind=blind)
    _name_channels(ax, ratio, channels, span)
    when = "Post-fit" if stage == "postfit" else "Pre-fit (μ = 1)"
    return Drawing(entries, fit_caption(result, when), ("", "Events"), span, below=ratio)


def _poisson_bars(counts: Floats) -> Floats:
    """Down and up to the ends of Garwood's central 68% interval."""
    low = np.where(counts > 0, special.gammaincinv(counts, _ONE_SIGMA), 0.0)
    return np.maximum([counts - low, special.gammainccinv(counts + 1, _ONE_SIGMA) - counts], 0.0)


def _stack(channels: Sequence[ChannelYields], stage: Stage) -> list[tuple[str, str, Floats]]:
    """Label, colour and yields, from the bottom up. A sample has one colour at both stages."""
    starts = np.cumsum([0, *(len(found.total.prefit.bins) for found in channels)])
    table: dict[tuple[bool, str], Floats] = {}
    for found, first, last in zip(channels, starts, starts[1:], strict=False):
        for sample in found.samples:
            rows = table.setdefault((sample.signal, sample.name), np.zeros((2, starts[-1])))
            rows[:, first:last] = getattr(sample, stage).bins, sample.postfit.bins
    # By their shares of each bin, so that what fills a small signal region keeps its name.
    whole = np.maximum(np.sum([np.abs(rows[1]) for rows in table.values()], axis=0), 1e-300)
    order = sorted(table, key=lambda key: -np.abs(table[key][1] / whole).sum())
    backgrounds = [(style.literal(n, _LONGEST_LABEL), table[s, n][0]) for s, n in order if not s]
    if len(backgrounds) > len(_COLOURS):
        rest = [values for _, values in backgrounds[len(_COLOURS) - 1 :]]
        backgrounds[len(_COLOURS) - 1 :] = [(f"{len(rest)} others", np.sum(rest, axis=0))]
    layers = [(n, c, values) for (n, values), c in zip(backgrounds, _COLOURS, strict=False)][::-1]
    if signals := [rows[0] for (signal, _), rows in table.items() if signal and rows[0].any()]:
        layers.append(("Signal", style.SIGNAL_COLOUR, np.sum(signals, axis=0)))
    return layers


def _frame_ratio(ratio: Axes, values: Floats, errors: Floats, *, blind: bool) -> None:
    """A ratio beyond the frame is marked on its edge."""
    ratio.axhline(1, **style.line("guide"))
    reach = np.nan_to_num(np.abs(values - 1)) + np.nan_to_num(errors)
    half = float(np.clip(1.15 * reach.max(), 1e-4, 1.4))
    ratio.set_ylim(max(1 - half, -0.1), 1 + half)
    if (beyond := np.flatnonzero(values > 1 + half)).size:
        look = style.dots("^", "black", 4, filled=False)
        ratio.plot(beyond, np.full(beyond.size, 1 + 0.88 * half), **look)
    ratio.set_ylabel("Ratio" if blind else "Data / pred.", fontsize="small", loc="center")
    ratio.locator_params(axis="y", nbins=4)


def _name_channels(
    ax: Axes, ratio: Axes, channels: Sequence[ChannelYields], span: tuple[float, float]
) -> None:
    edges = np.cumsum([0, *(len(found.total.prefit.bins) for found in channels)]) - 0.5
    ax.set_xlim(edges[0], edges[-1])
    ax.tick_params(labelbottom=False)
    ratio.set_xticks([], minor=True)
    names = [style.literal(found.name, _LONGEST_LABEL) for found in channels]
    if len(channels) == 1:
        ratio.locator_params(axis="x", integer=True, min_n_ticks=1)
        without_tex(ratio.set_xlabel(f"Bin of {names[0]}"))
        return
    for axes, ends in ((ax, span), (ratio, ratio.get_ylim())):
        axes.vlines(edges[1:-1], *ends, **style.line("guide"))
        axes.tick_params(axis="x", length=0)
    narrowest = np.diff(edges).min() / np.ptp(edges)
    points = min(0.85, 18 / len(names)) * mpl.rcParams["font.size"]
    turned: dict[str, Any] = {}
    if max(map(len, names)) > 60 * narrowest:
        turned = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ratio.set_xticks((edges[1:] + edges[:-1]) / 2, names, fontsize=points, **turned)
    without_tex(*ratio.get_xticklabels())
