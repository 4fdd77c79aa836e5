"""`pclimits report`."""

from pathlib import Path

import click

from pclimits._cli.console import warn
from pclimits._cli.options import output_option, saved_result
from pclimits._errors import InputError
from pclimits._support.atomic import check_not_input


@click.command()
@saved_result
@output_option("Write .html; for a grid also a HEPData submission, .zip or .tar.gz.")
def command(source: Path, output: tuple[Path, ...]) -> None:
    """Write an HTML page or a HEPData submission from a saved result.

    RESULT is a .json or .root file that pclimits wrote. The page is self-contained, and has the
    verdict, warnings, plots, tables, settings and the references to cite.
    """
    from pclimits._output.files.reading import read
    from pclimits._output.save import check_output, save

    result = read(source)
    for path in output:
        if not path.name.lower().endswith((".html", ".zip", ".tar.gz")):
            raise InputError(
                f"{path}: the suffix names the format. Use .html, or for a HEPData submission "
                ".zip or .tar.gz."
            )
        check_not_input(path, [source])
        check_output(path, result.format)
    warn(result.warnings)
    for path in output:
        save(result, path)
    click.echo(f"Wrote {', '.join(map(str, output))}.")
