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
_PLACES = ("top", "upper-left", "upper-right", "lower-left", "lower-right", "outside", "none")
_WITH_THE_GRID = (".root", ".zip", ".tar.gz")
_SCALE = click.Choice(["linear", "log"])


@click.command()
@saved_result
@output_option(
    "Write .png, .pdf or .svg. The contours of an exclusion plot go into .csv or .json, or with "
    "the grid into .root or a HEPData submission, .zip or .tar.gz."
)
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
    "--method",
    type=click.Choice(["pcl", "cls", "both"]),
    help="The PCL with its band, CLs with its band, or both.  [default: both]",
)
@click.option(
    "--curves",
    metavar="A,B",
    help="What to draw, from observed, expected, 1sigma, 2sigma, unconstrained, mu_min, theory "
    "and area.",
)
@click.option(
    "--bands",
    type=click.Choice(["unconstrained", "cls", "none"]),
    help="Whose band to draw; cls without --method draws CLs alone.  [default: the PCL's]",
)
@click.option("--smooth/--no-smooth", default=None, help="Smooth the exclusion contours.")
@click.option(
    "--markers/--no-markers", default=None, help="Mark the simulated points.  [default: on]"
)
@click.option("--edge/--no-edge", default=None, help="Draw the edge of the grid.  [default: on]")
@click.option(
    "--overlay",
    multiple=True,
    metavar="[NAME=]RESULT",
    help="Draw another saved result on the same plot. Repeatable.",
)
@click.option("--name", metavar="TEXT", help="What the legend calls this result.")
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
@click.option("--xlabel", metavar="TEXT", help="For the horizontal axis; $...$ is mathematics.")
@click.option("--ylabel", metavar="TEXT", help="For the vertical axis.")
@click.option("--title", metavar="TEXT", help="The first line of the legend.")
@click.option("--units", metavar="A,B", help="The unit of all a grid's coordinates, or of each.")
@click.option("--xlim", type=(float, float), metavar="LOW HIGH", help="The horizontal range.")
@click.option("--ylim", type=(float, float), metavar="LOW HIGH", help="The vertical range.")
@click.option("--legend", type=click.Choice(_PLACES), help="Where it stands.  [default: top]")
@click.option("--experiment", metavar="NAME", help="The label above the frame. It needs mplhep.")
@click.option("--status", metavar="TEXT", help="What follows that name, such as Preliminary.")
@click.option("--energy", type=float, metavar="TEV", help="The centre-of-mass energy, in TeV.")
@click.option("--luminosity", type=float, metavar="NUMBER", help="In inverse femtobarns.")
@click.option("--style", metavar="NAME", help="A style of matplotlib, or of mplhep such as ATLAS.")
def command(source: Path, output: tuple[Path, ...], kind: str | None, **given: Any) -> None:
    """Draw a saved result, or export its exclusion contours.

    RESULT is a .json or .root file that pclimits wrote.
    """
    import matplotlib.style

    from pclimits._output.figures import files
    from pclimits._output.figures.contours import trace
    from pclimits._output.figures.panels import panels
    from pclimits._output.files import contour_file
    from pclimits._output.files.reading import read
    from pclimits._output.save import save
    from pclimits._results.view import printable

    options = {name: value for name, value in given.items() if value not in (None, ())}
    overlays = _overlay_files(options.pop("overlay", ()))
    suffixes = (*files.SUFFIXES, *contour_file.SUFFIXES, *_WITH_THE_GRID)
    _check_outputs([source, *overlays.values()], output, suffixes)
    images = [path for path in output if path.suffix.lower() in files.SUFFIXES]
    exports = [path for path in output if path not in images]
    if exports and kind not in (None, "exclusion"):
        raise InputError(f"{exports[0]}: only an exclusion plot has contours. Leave --kind out.")
    style = _style(options.pop("style", None))
    result, others = read(source), {name: read(path) for name, path in overlays.items()}
    with matplotlib.style.context(style):
        try:
            if "signal" in options:
                point = options.pop("signal"), options.pop("region", None)
                result = _point(result, *point)
                others = {name: _overlaid_point(name, r, *point) for name, r in others.items()}
            options |= {"overlay": others} if others else {}
            parts = panels(result, "exclusion" if exports else kind, options)
            figure = files.compose(parts) if images else None
        except InputError as error:
            raise InputError(f"{source}: {printable(str(error))}") from None
        warn([*result.warnings, *(notice for part in parts for notice in part.notices)])
        if figure:
            for path in images:
                files.write_figure(figure, path)
    if exports and (plane := parts[0].plane):
        contours = trace(plane)
        for path in exports:
            if path.suffix.lower() in contour_file.SUFFIXES:
                contours.save(path)
            else:
                save(plane.selection.grid, path, [contours])
    click.echo(f"Wrote {', '.join(map(str, output))}.")


def _overlay_files(words: tuple[str, ...]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for word in words:
        name, _, file = ("", "", word) if Path(word).is_file() else word.rpartition("=")
        name = name or Path(file).stem.replace("$", r"\$")
        if name in found:
            raise InputError(f"Two overlays are called {name!r}. Name each, as in NAME={file}.")
        found[name] = Path(file)
    return found


def _check_outputs(
    inputs: list[Path], outputs: tuple[Path, ...], suffixes: tuple[str, ...]
) -> None:
    for path in outputs:
        if not path.suffix or not path.name.lower().endswith(suffixes):
            raise InputError(
                f"{path}: the suffix names the format. Use one of {', '.join(suffixes)}."
            )
        check_not_input(path, inputs)
        check_writable(path)


def _overlaid_point(name: str, result: Any, signal: str, region: str | None) -> Any:
    from pclimits._results.grid import GridResult
    from pclimits._support.wording import naming

    with naming(f"The overlay {name!r}"):
        return _point(result, signal, region) if isinstance(result, GridResult) else result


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
