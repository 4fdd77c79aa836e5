"""`pclimits report`."""

from pathlib import Path

import click

from pclimits._errors import InputError


@click.command()
@click.argument("source", metavar="RESULT", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    multiple=True,
    required=True,
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="Write .html; for a grid also a HEPData submission, .zip or .tar.gz. Repeatable.",
)
def command(source: Path, output: tuple[Path, ...]) -> None:
    """Write one self-contained HTML page about a result that was saved as .json or .root.

    It has the verdict, warnings, plots, tables, settings and the references to cite.
    """
    from pclimits._output import check_output, save
    from pclimits._results.view import printable
    from pclimits._writers.reading import read

    result = read(source)
    for path in output:
        if not path.name.lower().endswith((".html", ".zip", ".tar.gz")):
            raise InputError(
                f"{path}: the suffix names the format. Use .html, or for a HEPData submission "
                ".zip or .tar.gz."
            )
        if path.resolve() == source.resolve():
            raise InputError(f"{path}: this is also the input, and would be lost. Name another.")
        check_output(path, result.format)
    for notice in result.warnings:
        click.echo(f"warning: {printable(str(notice))}", err=True)
    for path in output:
        save(result, path)
    click.echo(f"Wrote {', '.join(map(str, output))}.")
