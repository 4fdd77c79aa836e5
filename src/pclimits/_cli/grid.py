"""`pclimits grid`."""

import click

from pclimits._cli.options import GridDelivery, declared
from pclimits._options import GridOptions


@click.command()
@declared(GridOptions, GridDelivery)
def command(options: GridOptions, delivery: GridDelivery) -> None:
    """Set limits on every signal of an archive, patchset or folder.

    --region and --signal filter by glob pattern. A point that fails is recorded, and the others
    go on. A run that was killed resumes when it is started again.
    """
    from pclimits._cli.delivery import deliver
    from pclimits._cli.running import check_outputs, check_outputs_again, execution
    from pclimits._run.grid.points import run_grid

    inputs = [options.toy_file, options.cross_sections, options.checkpoint]
    check_outputs(delivery, "pclimits.grid", options, *inputs)
    with execution(options, delivery, kept=options.checkpoint or options.toy_file) as how:
        deliver(run_grid(options, how, lambda: check_outputs_again(delivery)), delivery)
