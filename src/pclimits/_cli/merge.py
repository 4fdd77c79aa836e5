"""`pclimits merge`."""

from pathlib import Path

import click

from pclimits._errors import InputError


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), help="The file to write."
)
@click.option(
    "--allow-missing", is_flag=True, help="Merge although shards are missing or unfinished."
)
def command(files: tuple[Path, ...], output: Path, allow_missing: bool) -> None:
    """Join the toy files, or the grids, that runs with --shard wrote.

    For toys, then run the same command as the shards, without --shard and with the merged file
    as --toy-file. It computes whatever is still missing.
    """
    from pclimits._api.grid_merge import merge_grids
    from pclimits._run.toyfile import is_toy_file, merge_toy_files
    from pclimits._writers.reading import read

    if output.resolve() in {file.resolve() for file in files}:
        raise InputError(f"{output}: this is also an input. Leave it out, or name another output.")
    if any(map(is_toy_file, files)):
        toys = merge_toy_files(files, output, allow_missing=allow_missing)
        click.echo(
            f"Merged {len(files)} files. For the result, use --toys {toys} --toy-file {output}"
        )
    else:
        grid = merge_grids([(str(file), read(file)) for file in files], allow_missing=allow_missing)
        grid.save(output)
        click.echo(f"Merged {len(files)} files: {len(grid.points)} points are in {output}.")
