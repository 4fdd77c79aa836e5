"""`pclimits plot`."""

from pathlib import Path
from typing import Any

import click

from pclimits._cli.console import warn
from pclimits._cli.options import output_option, saved_result
from pclimits._errors import InputError
from pclimits._support.atomic import check_not_input, check_writable

_KINDS = (
    "scan", "power", "toy_limits", "coverage", "limits", "exclusion", "p0",
    "yields", "likelihood", "pulls", "correlations", "ranking",
)  # fmt: skip
_SCALE = click.Choice(["linear", "log"])


@click.command()
@saved_result
@output_option("Write .png, .pdf or .svg, or the exclusion contours as .csv or .json.")
@click.option(
    "--kind",
    type=click.Choice(_KINDS),
    help="The plot.  [default: the one that suits the result; for a fit, all]",
)
@click.option(
    "--region",
    metavar="NAME",
    help="The region of a grid.  [default: the best expected at each point]",
)
@click.option("--signal", metavar="NAME", help="Draw this point of a grid as a single limit.")
@click.option("--x", metavar="LABEL", help="The horizontal coordinate of a grid.")
@click.option("--y", metavar="LABEL", help="The vertical coordinate of an exclusion plot.")
@click.option(
    "--where",
    multiple=True,
    metavar="CONDITION",
    help="Slice a grid, as in m_n1=60 or m_n2-m_n1=130. Repeatable.",
)
@click.option(
    "--bands",
    type=click.Choice(["unconstrained", "cls", "none"]),
    help="Whose expected bands to draw.  [default: unconstrained]",
)
@click.option(
    "--cross-section/--no-cross-section",
    default=None,
    help="Draw limits on the cross section, or on mu.  [default: the former, if the grid has any]",
)
@click.option(
    "--rate",
    type=click.Choice(["coverage", "background_exclusion"]),
    help="What to draw of a coverage study.  [default: coverage]",
)
@click.option(
    "--top",
    type=int,
    metavar="N",
    help="How many parameters of a fit to show.  [default: 20; 15 for correlations]",
)
@click.option(
    "--by",
    type=click.Choice(["best_fit", "limit"]),
    help="Rank by the impact on this.  [default: the best fit, unless that is 0]",
)
@click.option(
    "--stage",
    type=click.Choice(["postfit", "prefit"]),
    help="Which yields of a fit to draw.  [default: postfit]",
)
@click.option("--channel", metavar="NAME", help="Draw the yields of this channel alone.")
@click.option("--xscale", type=_SCALE, help="The scale of the horizontal axis.")
@click.option("--yscale", type=_SCALE, help="The scale of the vertical axis.")
@click.option("--xlabel", metavar="TEXT", help="Plain text for the horizontal axis.")
@click.option("--ylabel", metavar="TEXT", help="Plain text for the vertical axis.")
@click.option("--style", metavar="NAME", help="A style of matplotlib, or of mplhep such as ATLAS.")
def command(source: Path, output: tuple[Path, ...], kind: str | None, **given: Any) -> None:
    """Draw a saved result, or export its exclusion contours.

    RESULT is a .json or .root file that pclimits wrote.
    """
    import matplotlib.style

    from pclimits._output.figures import contours, files
    from pclimits._output.figures.panels import panels
    from pclimits._output.figures.style import literal
    from pclimits._output.files.reading import read
    from pclimits._results.view import printable

    options = {name: value for name, value in given.items() if value not in (None, ())}
    _check_outputs(source, output, (*files.SUFFIXES, *contours.SUFFIXES))
    exports = [path for path in output if path.suffix.lower() in contours.SUFFIXES]
    images = [path for path in output if path not in exports]
    if exports and kind not in (None, "exclusion"):
        raise InputError(f"{exports[0]}: only an exclusion plot has contours. Leave --kind out.")
    style = _style(options.pop("style", None))
    labels = {name: literal(options.pop(name)) for name in ("xlabel", "ylabel") if name in options}
    result = read(source)
    with matplotlib.style.context(style):
        try:
            if "signal" in options:
                result = _point(result, options.pop("signal"), options.pop("region", None))
            parts = panels(result, "exclusion" if exports else kind, options)
            figure = files.compose(parts) if images else None
        except InputError as error:
            raise InputError(f"{source}: {printable(str(error))}") from None
        warn([*result.warnings, *(notice for part in parts for notice in part.notices)])
        if figure:
            for ax in figure.axes:
                ax.set(**labels)
            for path in images:
                files.write_figure(figure, path)
    if plane := parts[0].plane:
        for path in exports:
            contours.trace(plane).save(path)
    click.echo(f"Wrote {', '.join(map(str, output))}.")


def _check_outputs(source: Path, outputs: tuple[Path, ...], suffixes: tuple[str, ...]) -> None:
    for path in outputs:
        if path.suffix.lower() not in suffixes:
            raise InputError(
                f"{path}: the suffix names the format. Use one of {', '.join(suffixes)}."
            )
        check_not_input(path, [source])
        check_writable(path)


def _point(result: Any, signal: str, region: str | None) -> Any:
    from pclimits._output.figures.selection import select
    from pclimits._results.grid import GridResult
    from pclimits._support.suggest import choices_hint

    if not isinstance(result, GridResult):
        raise InputError("--signal picks a point of a grid, and this is not one. Leave it out.")
    points = {point.name: point for point in select(result, region).points}
    if signal not in points:
        raise InputError(f"There is no signal {signal!r}. {choices_hint(signal, points)}")
    if points[signal].result is None:
        raise InputError(f"{signal} has no result. Choose another. Why: {points[signal].error}")
    return points[signal].result


def _style(name: str | None) -> Any:
    import matplotlib.style

    from pclimits._support.suggest import choices_hint

    known: dict[str, Any] = {n: n for n in ("default", *matplotlib.style.available)}
    if name is None or name in known:
        return name or {}
    try:
        import mplhep
    except ImportError:
        raise InputError(
            f"matplotlib has no style {name!r}. For those of the experiments: pip install mplhep"
        ) from None
    known |= {n: s for n, s in vars(mplhep.style).items() if isinstance(s, dict) and n[0] != "_"}
    if name not in known:
        raise InputError(f"There is no style {name!r}. {choices_hint(name, known)}")
    if known[name].get("text.usetex"):
        raise InputError(f"The style {name!r} needs TeX. Use its plain form, or draw from Python.")
    return known[name]
