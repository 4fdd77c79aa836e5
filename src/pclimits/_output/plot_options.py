"""The options of plots, each declared once with the kinds of plot that it suits."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from pclimits._errors import InputError
from pclimits._support.declaring import option

Kind = Literal[
    "scan", "power", "toy_limits", "coverage", "limits", "exclusion", "p0",
    "yields", "likelihood", "pulls", "correlations", "ranking",
]  # fmt: skip
Place = Literal["top", "upper-left", "upper-right", "lower-left", "lower-right", "outside", "none"]
Scale = Literal["linear", "log"]

_ALL = get_args(Kind)
_OF_LIMITS = ("scan", "limits", "exclusion")
_OF_GRIDS = ("limits", "exclusion", "p0")


def _for(kinds: tuple[str, ...], help: str, metavar: str | None = None, **more: Any) -> Any:
    return option(None, help, metavar, kinds=kinds, **more)


def _repeatable(texts: tuple[str, ...]) -> tuple[str, ...] | None:
    return texts or None


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """The options of `pclimits plot`.

    None means that the plot chooses. The functions of `pclimits.plot` have the same names.
    """

    region: str | None = _for(
        _OF_GRIDS, "The region of a grid.  [default: the best expected at each point]", "NAME"
    )
    x: str | None = _for(_OF_GRIDS, "The horizontal coordinate of a grid.", "LABEL")
    y: str | None = _for(("exclusion",), "The vertical coordinate of an exclusion plot.", "LABEL")
    where: tuple[str, ...] | None = _for(
        _OF_GRIDS,
        "Slice a grid, as in m_n1=60 or m_n2-m_n1=130. Repeatable.",
        "CONDITION",
        collect=_repeatable,
    )
    units: str | None = _for(_OF_GRIDS, "The unit of all a grid's coordinates, or of each.", "A,B")
    method: Literal["pcl", "cls", "both"] | None = _for(
        _OF_LIMITS, "The PCL with its band, CLs with its band, or both.  [default: both]"
    )
    curves: str | None = _for(
        _OF_LIMITS,
        "What to draw, from observed, expected, 1sigma, 2sigma, unconstrained, mu_min, theory "
        "and area.",
        "A,B",
    )
    bands: Literal["unconstrained", "cls", "none"] | None = _for(
        _OF_LIMITS,
        "Whose band to draw; cls without --method draws CLs alone.  [default: the PCL's]",
    )
    smooth: bool | None = _for(("exclusion",), "Smooth the exclusion contours.")
    markers: bool | None = _for(_OF_GRIDS, "Mark the simulated points.  [default: on]")
    edge: bool | None = _for(("exclusion",), "Draw the edge of the grid.  [default: on]")
    overlay: tuple[str, ...] | None = _for(
        _OF_LIMITS,
        "Draw another saved result on the same plot. Repeatable.",
        "[NAME=]RESULT",
        collect=_repeatable,
    )
    name: str | None = _for(_OF_LIMITS, "What the legend calls this result.", "TEXT")
    cross_section: bool | None = _for(
        ("limits",),
        "Draw limits on the cross section, or on mu.  [default: the former, if the grid has any]",
    )
    rate: Literal["coverage", "background_exclusion"] | None = _for(
        ("coverage",), "What to draw of a coverage study.  [default: coverage]"
    )
    top: int | None = _for(
        ("pulls", "correlations", "ranking"),
        "How many parameters of a fit to show.  [default: 20; 15 for correlations]",
        "N",
    )
    by: Literal["best_fit", "limit"] | None = _for(
        ("ranking",), "Rank by the impact on this.  [default: the best fit, unless that is 0]"
    )
    stage: Literal["postfit", "prefit"] | None = _for(
        ("yields",), "Which yields of a fit to draw.  [default: postfit]"
    )
    channel: str | None = _for(("yields",), "Draw the yields of this channel alone.", "NAME")
    xscale: Scale | None = _for(_OF_GRIDS, "The scale of the horizontal axis.")
    yscale: Scale | None = _for((*_OF_LIMITS, "yields"), "The scale of the vertical axis.")
    xlabel: str | None = _for(_ALL, "For the horizontal axis; $...$ is mathematics.", "TEXT")
    ylabel: str | None = _for(_ALL, "For the vertical axis.", "TEXT")
    title: str | None = _for(_ALL, "The first line of the legend.", "TEXT")
    xlim: tuple[float, float] | None = _for(_ALL, "The horizontal range.", "LOW HIGH")
    ylim: tuple[float, float] | None = _for(_ALL, "The vertical range.", "LOW HIGH")
    legend: Place | None = _for(_ALL, "Where it stands.  [default: top]")
    experiment: str | None = _for(_ALL, "The label above the frame. It needs mplhep.", "NAME")
    status: str | None = _for(_ALL, "What follows that name, such as Preliminary.", "TEXT")
    energy: float | None = _for(_ALL, "The centre-of-mass energy, in TeV.", "TEV")
    luminosity: float | None = _for(_ALL, "In inverse femtobarns.", "NUMBER")


def options_of(kind: str) -> list[str]:
    return [item.name for item in fields(PlotOptions) if kind in item.metadata["kinds"]]


def check_options(kind: str, names: Iterable[str]) -> None:
    for name in names:
        if name not in options_of(kind):
            raise InputError(
                f"--{name.replace('_', '-')} has no meaning for the plot {kind!r}. "
                "Leave it out, or choose another plot with --kind."
            )
