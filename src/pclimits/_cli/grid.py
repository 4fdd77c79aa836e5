"""`pclimits grid`."""

from dataclasses import replace
from pathlib import Path

import click

from pclimits._cli.options import GridDelivery, declared
from pclimits._errors import PclimitsError
from pclimits._options import GridOptions


@click.command()
@declared(GridOptions, GridDelivery)
def command(options: GridOptions, delivery: GridDelivery) -> None:
    """Set limits on every signal of an archive, patchset or folder.

    --region and --signal filter by glob pattern. A point that fails is recorded, and the others
    go on. A run that was killed resumes when it is started again.
    """
    from pclimits._cli.running import check_outputs, deliver, execution
    from pclimits._run.grid.points import run_grid

    inputs = [options.toy_file, options.cross_sections, options.checkpoint]
    check_outputs(delivery, "pclimits.grid", options, *inputs)
    scratch = None
    if delivery.output and not options.checkpoint:
        scratch = Path(f"{delivery.output[0]}.checkpoint")
        options = replace(options, checkpoint=scratch)
    try:
        with execution(options, delivery, kept=options.checkpoint or options.toy_file) as how:
            result = run_grid(options, how)
    except PclimitsError:
        if scratch and scratch.is_file() and scratch.read_bytes().count(b"\n") == 1:
            scratch.unlink()  # it holds only its header
        raise
    deliver(result, delivery)
    if scratch:
        scratch.unlink()
