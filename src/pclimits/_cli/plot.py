"""`pclimits plot`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from pclimits._cli.console import warn
from pclimits._cli.options import Command, declared, output_option, saved_result
from pclimits._errors import InputError
from pclimits._output.plot_options import Kind, PlotOptions
from pclimits._support.declaring import option
from pclimits._support.files import check_not_input, check_writable

_WITH_THE_GRID = (".root", ".zip", ".tar.gz")


@dataclass(frozen=True, kw_only=True)
class _Choice:
    kind: Kind | None = option(
        None, "The plot.  [default: the one that suits the result; for a fit, all]"
    )
    signal: str | None = option(None, "Draw this point of a grid as a single limit.", "NAME")
    style: str | None = option(None, "A style of matplotlib, or of mplhep such as ATLAS.", "NAME")


@click.command(cls=Command)
@saved_result
@output_option(
    "Write .png, .pdf or .svg. The contours of an exclusion plot go into .csv or .json, or with "
    "the grid into .root or a HEPData submission, .zip or .tar.gz."
)
@declared(_Choice, PlotOptions)
def plot(choice: _Choice, given: PlotOptions, source: Path, output: tuple[Path, ...]) -> None:
    """Draw a saved result, or export its exclusion contours.

    RESULT is a .json or .root file that pclimits wrote.
    """
    import matplotlib.style

    from pclimits._output.figures import files
    from pclimits._output.figures.panels import panels
    from pclimits._output.figures.plane import trace
    from pclimits._output.files import contour_file
    from pclimits._output.files.reading import read
    from pclimits._output.save import save
    from pclimits._results.view import printable

    options = {name: value for name, value in vars(given).items() if value is not None}
    kind = choice.kind
    overlays = _overlay_files(options.pop("overlay", ()))
    suffixes = (*files.SUFFIXES, *contour_file.SUFFIXES, *_WITH_THE_GRID)
    _check_outputs([source, *overlays.values()], output, suffixes)
    images = [path for path in output if path.suffix.lower() in files.SUFFIXES]
    exports = [path for path in output if path not in images]
    if exports and kind not in (None, "exclusion"):
        raise InputError(f"{exports[0]}: only an exclusion plot has contours. Leave --kind out.")
    style = _style(choice.style)
    result, others = read(source), {name: read(path) for name, path in overlays.items()}
    with matplotlib.style.context(style):
        try:
            if choice.signal is not None:
                point = choice.signal, options.pop("region", None)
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
    from pclimits._support.wording import error_prefix

    with error_prefix(f"The overlay {name!r}"):
        return _point(result, signal, region) if isinstance(result, GridResult) else result


def _point(result: Any, signal: str, region: str | None) -> Any:
    from pclimits._output.figures.selection import select
    from pclimits._results.grid import GridResult
    from pclimits._support.wording import choices_hint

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

    from pclimits._support.wording import choices_hint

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
