"""`pclimits merge`."""

from pathlib import Path

import click

from pclimits._cli.console import warn
from pclimits._cli.options import output_option
from pclimits._errors import InputError
from pclimits._support.atomic import check_not_input


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@output_option("The one toy file to write; for grids, any format that `pclimits grid` writes.")
@click.option(
    "--allow-missing", is_flag=True, help="Merge although shards are missing or unfinished."
)
def command(files: tuple[Path, ...], output: tuple[Path, ...], allow_missing: bool) -> None:
    """Join the toy files, or the grids, that runs with --shard wrote.

    For toys, then run the same command as the shards, without --shard and with the merged file
    as --toy-file. It computes whatever is still missing.
    """
    from pclimits._output.files.reading import read
    from pclimits._output.save import check_output
    from pclimits._run.grid.merge import merge_grids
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
