"""`pclimits report`."""

from pathlib import Path

import click

from pclimits._cli.console import warn
from pclimits._cli.options import output_option, saved_result
from pclimits._errors import InputError
from pclimits._support.atomic import check_not_input


@click.command()
@saved_result
@output_option("Write .html, or the tables as .tex; for a grid also HEPData's .zip or .tar.gz.")
@click.option("--units", metavar="A,B", help="The unit of all a grid's coordinates, or of each.")
def command(source: Path, output: tuple[Path, ...], units: str | None) -> None:
    """Write an HTML page, LaTeX tables or a HEPData submission from a saved result.

    RESULT is a .json or .root file that pclimits wrote. The page is self-contained, and has the
    verdict, warnings, plots, tables, settings and the references to cite.
    """
    from pclimits._output.files.reading import read
    from pclimits._output.save import check_output, save
    from pclimits._results.axes import with_units
    from pclimits._results.grid import GridResult

    result = read(source)
    if isinstance(result, GridResult):
        result = with_units(result, units)
    elif units is not None:
        raise InputError(f"{source}: --units is for the coordinates of a grid. Leave it out.")
    for path in output:
        if not path.name.lower().endswith((".html", ".tex", ".zip", ".tar.gz")):
            raise InputError(
                f"{path}: the suffix names the format. Use .html or .tex, or for a HEPData "
                "submission .zip or .tar.gz."
            )
        check_not_input(path, [source])
        check_output(path, result.format)
    warn(result.warnings)
    for path in output:
        save(result, path)
    click.echo(f"Wrote {', '.join(map(str, output))}.")
