"""The commands on saved results: `merge`, `report` and `export`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from pclimits._cli.console import say, shown, warn
from pclimits._cli.options import GridDelivery, declared, output_option, saved_result
from pclimits._errors import InputError
from pclimits._options import ExportOptions
from pclimits._support.files import check_not_input


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@output_option("The one toy file to write; for grids, any format that `pclimits grid` writes.")
@click.option(
    "--allow-missing", is_flag=True, help="Merge although shards are missing or unfinished."
)
def merge(files: tuple[Path, ...], output: tuple[Path, ...], allow_missing: bool) -> None:
    """Join the toy files, or the grids, that runs with --shard wrote.

    For toys, then run the same command as the shards, without --shard and with the merged file
    as --toy-file. It computes whatever is still missing.
    """
    from pclimits._output.files.reading import read
    from pclimits._output.save import check_output
    from pclimits._run.grid.assembly import merge_grids
    from pclimits._run.toyfile import is_toy_file, merge_toy_files

    for path in output:
        check_not_input(path, files)
    if any(map(is_toy_file, files)):
        if len(output) > 1:
            raise InputError(f"{output[1]}: toys are merged into one file. Give -o once.")
        toys = merge_toy_files(files, output[0], allow_missing=allow_missing)
        click.echo(
            f"Merged {len(files)} files. For the result, use --toys {toys} --toy-file {output[0]}"
        )
        return
    for path in output:
        check_output(path, "pclimits.grid")
    grid = merge_grids([(str(file), read(file)) for file in files], allow_missing=allow_missing)
    warn(grid.warnings)
    for path in output:
        grid.save(path)
    written = ", ".join(map(str, output))
    click.echo(f"Merged {len(files)} files: {len(grid.points)} points are in {written}.")


@click.command()
@saved_result
@output_option("Write .html, or the tables as .tex; for a grid also HEPData's .zip or .tar.gz.")
@click.option("--units", metavar="A,B", help="The unit of all a grid's coordinates, or of each.")
def report(source: Path, output: tuple[Path, ...], units: str | None) -> None:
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


@dataclass(frozen=True, kw_only=True)
class _Targets(GridDelivery):
    shard: str | None = field(default=None, init=False)
    scheduler: str | None = field(default=None, init=False)


@click.command("export")
@declared(ExportOptions, _Targets)
def export(options: ExportOptions, targets: _Targets) -> None:
    """Write a saved result in another format, or relabel it.

    RESULT is a .json or .root file that pclimits wrote. Nothing is fitted again. Without -o, the
    result is printed. `pclimits convert RESULT` does the same.

    \b
    Examples:
      pclimits export limit.json -o limit.root -o limit.csv
      pclimits export grid.json --labels m1,m2 --cross-sections xs.csv -o final.json
    """
    from pclimits._run.export import export_result

    result: Any = export_result(options, targets.output)
    warn(result.warnings)
    if targets.as_json or not targets.output:
        say(shown(result, as_json=targets.as_json))
    else:
        say(f"Wrote {', '.join(map(str, targets.output))}.")


def is_for_export(arguments: list[str], parent: click.Context) -> bool:
    """Whether these arguments, of another command, have a saved result as their source."""
    from pclimits._output.files.reading import is_result

    context = export.make_context(
        "export", list(arguments), parent, resilient_parsing=True, ignore_unknown_options=True
    )
    source = context.params.get("result")
    return isinstance(source, str) and is_result(Path(source))
