"""The functions of `pclimits.plot` that draw a fit."""

from typing import Literal, Unpack

from matplotlib.axes import Axes

from pclimits._output.figures.dressing import Dressing
from pclimits._output.figures.functions import draw
from pclimits._results.fit import FitResult


def pulls(
    result: FitResult, *, ax: Axes | None = None, top: int = 20, **dressing: Unpack[Dressing]
) -> Axes:
    """Draw the pull and the error of the `top` parameters that the data move or narrow most.

    Raises:
        InputError: No parameter has a constraint.
    """
    return draw(result, "pulls", ax, top=top, **dressing)


def ranking(
    result: FitResult,
    *,
    ax: Axes | None = None,
    top: int = 20,
    by: Literal["best_fit", "limit"] | None = None,
    **dressing: Unpack[Dressing],
) -> Axes:
    """Draw the `top` impacts as bars, with each parameter's pull.

    Args:
        result: From `fit` with `impacts=True`.
        ax: The axes to draw on.
        top: How many parameters to show.
        by: Rank by the impact on the "best_fit" or on the expected "limit". The default is
            "best_fit", unless the best fit is 0 or the fit is blind.
    """
    return draw(result, "ranking", ax, top=top, by=by, **dressing)


def correlations(
    result: FitResult, *, ax: Axes | None = None, top: int = 15, **dressing: Unpack[Dressing]
) -> Axes:
    """Draw the correlation matrix of `top` parameters: mu, and the most strongly correlated."""
    return draw(result, "correlations", ax, top=top, **dressing)


def yields(
    result: FitResult,
    *,
    ax: Axes | None = None,
    stage: Literal["postfit", "prefit"] = "postfit",
    channel: str | None = None,
    yscale: Literal["linear", "log"] | None = None,
    **dressing: Unpack[Dressing],
) -> Axes:
    """Draw the data on the stacked prediction. Their ratio hangs below, as `ax.child_axes[0]`.

    Args:
        result: From `fit`.
        ax: The axes to draw on. The figure needs a layout that makes room, as "constrained" does.
        stage: "postfit" draws the prediction after the fit. "prefit" draws it before, with mu = 1.
        channel: The channel to draw. By default, all are drawn side by side.
        yscale: By default "log" if the yields span a wide range.
    """
    return draw(result, "yields", ax, stage=stage, channel=channel, yscale=yscale, **dressing)


def likelihood(result: FitResult, *, ax: Axes | None = None, **dressing: Unpack[Dressing]) -> Axes:
    """Draw the profile of 2 NLL against mu, with the interval and the Hessian's parabola."""
    return draw(result, "likelihood", ax, **dressing)
