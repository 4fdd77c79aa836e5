"""What the user may say of any plot: its labels, ranges, legend and the experiment's label."""

import math
from collections.abc import Mapping
from typing import Any, TypedDict, get_args

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from pclimits._errors import InputError, Notice
from pclimits._output.figures import style
from pclimits._output.figures.mathtext import is_typeset, typeset, without_tex
from pclimits._output.plot_options import Place
from pclimits._settings import real_number

Range = tuple[float, float]

_TEXTS = ("xlabel", "ylabel", "title", "experiment", "status")
_OF_THE_EXPERIMENT = ("experiment", "status", "energy", "luminosity")


class PlotLabels(TypedDict, total=False):
    """The keywords that every plot takes; `pclimits.plot` describes them."""

    xlabel: str | None
    ylabel: str | None
    title: str | None
    xlim: Range | None
    ylim: Range | None
    legend: Place | None
    experiment: str | None
    status: str | None
    energy: float | None
    luminosity: float | None


NAMES = tuple(PlotLabels.__annotations__)


def checked(options: Mapping[str, Any]) -> PlotLabels:
    """Those of the options that dress a plot."""
    found: Any = {name: options[name] for name in NAMES if options.get(name) is not None}
    for name in found.keys() & _TEXTS:
        if not isinstance(found[name], str):
            raise InputError(f"{name} is {found[name]!r}. Give text.")
    for name in found.keys() & {"xlim", "ylim"}:
        found[name] = _range(name, found[name])
    for name in found.keys() & {"energy", "luminosity"}:
        if real_number(name, found[name]) <= 0:
            raise InputError(f"{name} is {found[name]:g}. Give a positive number.")
    style.check_choice("legend", found.get("legend", "top"), get_args(Place))
    labels: PlotLabels = found
    return labels


def _range(name: str, given: Any) -> Range:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(given, str) or not -math.inf < low < high < math.inf:
        raise InputError(f"{name} is {given!r}. Give two finite numbers, the lower first.")
    return low, high


def label_notices(options: Mapping[str, Any]) -> tuple[Notice, ...]:
    labels = [options.get(name) for name in (*_TEXTS, "name")]
    labels += overlay if isinstance(overlay := options.get("overlay"), Mapping) else ()
    return tuple(
        Notice(
            "label-as-text",
            f"The label '{label}' is drawn as plain text, because matplotlib cannot set the "
            "mathematics between its dollars.",
        )
        for label in labels
        if isinstance(label, str) and not is_typeset(label)
    )


def label_experiment(ax: Axes, labels: PlotLabels) -> bool:
    """Above the frame, where it meets neither the legend nor the data. Says if there is one."""
    if not labels.keys() & _OF_THE_EXPERIMENT:
        return False
    if not isinstance(ax.figure, Figure):
        raise InputError(
            "mplhep cannot put the experiment's label on a subfigure, as in a fit's figure of "
            "several plots. Choose one plot with --kind."
        )
    try:
        from mplhep.label import exp_label
    except ImportError:
        raise InputError(
            "The experiment's label, energy and luminosity are drawn by mplhep: pip install mplhep"
        ) from None
    energy, luminosity = labels.get("energy"), labels.get("luminosity")
    run = [rf"$\sqrt{{s}}$ = {energy:g} TeV"] if energy else []
    run += [f"{luminosity:g} fb$^{{-1}}$"] if luminosity else []
    experiment = labels.get("experiment") or ""
    if experiment == "CMS" and energy and luminosity:  # its house style
        run = [f"{run[1]} ({energy:g} TeV)"]
    fonts = mpl.rcParams["mathtext.fontset"]
    texts = exp_label(
        ax=ax,
        loc=0,
        exp=typeset(experiment),
        llabel=typeset(labels.get("status") or ""),
        rlabel=", ".join(run),
        usetex=False,
        # The experiments' own fonts have no tall root sign.
        math_fontfamily="stixsans" if fonts == "custom" else fonts,
    )
    # A ranking has a second axis along the top.
    tops = [box.y1 for child in ax.child_axes if (box := child.get_tightbbox())]
    inches = max(max(tops, default=0) - ax.get_window_extent().y1, 0) / ax.figure.dpi
    lift = ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)
    for text in filter(None, texts):
        text.set_transform(text.get_transform() + lift)
        without_tex(text)
    return True
