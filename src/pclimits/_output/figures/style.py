"""How each quantity looks, the same in every plot. Lines differ in dashes, so grey will do."""

from collections.abc import Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import NDArray

from pclimits._errors import InputError
from pclimits._output.figures.mathtext import literal as literal
from pclimits._results.phrases import data_phrases
from pclimits._results.view import number, percent
from pclimits._settings import Settings

Floats = NDArray[np.float64]
Bands = Literal["unconstrained", "cls", "none"]
Scale = Literal["linear", "log"]
Entries = list[tuple[Any, str]]
Look = dict[str, Any]

CLS = r"CL$_\mathrm{s}$"
MU_MIN = r"$\mu_\mathrm{min}$"
# A colour has one meaning in every plot. Black is for the data, with no method applied.
PCL_COLOUR, CLS_COLOUR, GREY = "#c8400a", "#0a4f9e", "#707070"
MU_MIN_COLOUR = "#5c3317"
SIGNAL_COLOUR = "#8e2a9b"  # the predicted signal
INNER_BAND, OUTER_BAND = "#93d19a", "#fdf0a6"
BANDS = {1: INNER_BAND, 2: OUTER_BAND}
OVERLAY_COLOURS = ("#008c8c", "#e0529c", "#8a8a00", "#56b4e9", "#46586b")

_DASHED, _DOTTED = (0, (5, 3)), (0, (1, 1.3))
# Colour, dashes, and width as a multiple of the style's.
_LINES: dict[str, tuple[str, Any, float]] = {
    "pcl": (PCL_COLOUR, "-", 1.6),
    "expected_pcl": (PCL_COLOUR, _DASHED, 0.9),
    "varied_pcl": (PCL_COLOUR, _DOTTED, 0.8),
    "lower": (PCL_COLOUR, (0, (3, 1, 1, 1, 1, 1)), 1.2),
    "unconstrained": ("black", _DOTTED, 1.1),
    "mu_min": (MU_MIN_COLOUR, "-", 0.6),
    "cls": (CLS_COLOUR, (0, (5, 1.3, 1, 1.3)), 1.2),
    "cls_alone": (CLS_COLOUR, "-", 1.6),
    "expected_cls": (CLS_COLOUR, (0, (2.5, 2)), 0.9),
    "varied_cls": (CLS_COLOUR, _DOTTED, 0.8),
    "theory": (SIGNAL_COLOUR, "-", 0.9),
    "median": ("black", _DASHED, 0.7),
    "curve": ("black", "-", 1.1),
    "guide": (GREY, "-", 0.6),
}


def size() -> float:
    """The size of the style in use, as a multiple of matplotlib's default."""
    return float(np.sqrt(mpl.rcParams["font.size"] / 10))


def line(name: str) -> dict[str, Any]:
    colour, dashes, width = _LINES[name]
    width *= max(mpl.rcParams["lines.linewidth"], 1.5 * size())
    return {"color": colour, "linestyle": dashes, "linewidth": width}


def marker(shape: str, colour: str, points: float, *, filled: bool = True) -> dict[str, Any]:
    return {
        "marker": shape,
        "markersize": points * size(),
        "markeredgewidth": 0.9 * size(),
        "markeredgecolor": colour,
        "markerfacecolor": colour if filled else "white",
    }


def dots(shape: str, colour: str, points: float, *, filled: bool = True) -> dict[str, Any]:
    """Markers with no line, which may sit on the frame."""
    look = marker(shape, colour, points, filled=filled)
    return {**look, "linestyle": "none", "clip_on": False, "zorder": 5}


def hatched(pattern: str = "//") -> dict[str, Any]:
    return {"facecolor": "none", "edgecolor": "#a0a0a0", "hatch": pattern, "linewidth": 0}


def value(amount: float | None, error: float | None = None) -> str:
    return number(amount, error or None).replace("+-", "±")


def cls_name(settings: Settings) -> str:
    return rf"{CLS} ($\chi^2$ diagnostic)" if settings.calculator == "chi2" else CLS


def caption(settings: Settings, *names: str | None, power: bool = True) -> list[str]:
    """The phrases that head a legend."""
    phrases = [f"{percent(settings.cl)} CL", *(literal(name) for name in names if name)]
    if power and settings.calculator != "chi2":
        phrases.insert(1, f"minimum power {settings.min_power:.3g}")
    return [*phrases, *data_phrases(settings)]


def floats(values: Any) -> Floats:
    """Convert to an array, with NaN for None, which leaves a gap in a line."""
    return np.array(values, dtype=float)


def finite(*values: float | None) -> list[float]:
    """Those that an axis can be sized by: not missing, 0 or unbounded."""
    return [value for value in values if value and np.isfinite(value)]


def check_choice(name: str, given: object, choices: Sequence[str]) -> None:
    if given not in choices:
        raise InputError(f"{name} cannot be {given!r}. Choose from {', '.join(choices)}.")


def draw_bands(ax: Axes, x: Floats, band: Floats, name: str, sigmas: Sequence[int]) -> Entries:
    """Draw the bands of an expected limit.

    `band` has five rows, from -2 to +2 sigma.
    """
    areas = {
        n: ax.fill_between(x, band[2 - n], band[2 + n], color=BANDS[n], linewidth=0)
        for n in sorted(sigmas, reverse=True)
    }
    return [(areas[n], f"Expected {name} ±{n}σ") for n in sorted(sigmas)]


def draw_errors(ax: Axes, x: Floats, y: Floats, errors: Any, colour: str) -> None:
    """Monte Carlo errors, if there are any."""
    bars = floats(np.nan if errors is None else errors)
    known = np.isfinite(bars + y) & (bars > 0)
    if known.any():
        ax.errorbar(x[known], y[known], bars[known], fmt="none", ecolor=colour, elinewidth=size())


def shade_insensitive(ax: Axes, mu_min: float, bottom: float, top: float) -> Entries:
    if not mu_min > 0:
        return []
    end = mu_min if np.isfinite(mu_min) else ax.get_xlim()[1]
    area: Artist = ax.fill_between([0, end], bottom, top, zorder=1.5, **hatched())
    return [(area, "No sensitivity")]
