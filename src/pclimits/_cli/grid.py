"""`pclimits grid`."""

from pathlib import Path
from typing import Any

import click

from pclimits._cli.options import (
    execution_options,
    result_options,
    statistics_options,
    test_stat_option,
)
from pclimits._cli.source import source_options
from pclimits._errors import PclimitsError
from pclimits._quick_start import import_pyhf
from pclimits._settings import settings_from


@click.command()
@source_options
@click.option("--labels", metavar="A,B", help="Names for the coordinates of the signals.")
@click.option("--interval", is_flag=True, help="Set Feldman-Cousins intervals.")
@click.option(
    "--cross-sections",
    metavar="CSV",
    help="Cross sections at mu = 1: a column cross_section, and name or some of the labels.",
)
@click.option(
    "--cross-section-unit", default="pb", show_default=True, metavar="UNIT", help="Their unit."
)
@click.option(
    "--checkpoint",
    metavar="FILE",
    help="Keep finished points here.  [default: beside the first output, until that is written]",
)
@statistics_options
@test_stat_option
@execution_options(
    "FOLDER",
    "A folder, which gets one toy file a point.",
    "Run part I of N of the points, for `pclimits merge`.",
)
@result_options(", or a HEPData submission, .zip or .tar.gz")
def command(**options: Any) -> None:
    """Set limits on every signal of an archive, patchset or folder.

    --region and --signal filter by glob pattern. A point that fails is recorded, and the others
    go on. A run that was killed resumes when it is started again.
    """
    import_pyhf()
    from pclimits._cli.running import check_outputs, deliver, execution
    from pclimits._run.grid.points import GridRequest, run_grid

    settings = settings_from(options)
    check_outputs(options, "pclimits.grid")
    scratch = None
    if options["output"] and not options["checkpoint"]:
        scratch = options["checkpoint"] = Path(f"{options['output'][0]}.checkpoint")
    try:
        with execution(options) as how:
            result = run_grid(GridRequest.of(options), settings, how)
    except PclimitsError:
        if scratch and scratch.is_file() and scratch.read_bytes().count(b"\n") == 1:
            scratch.unlink()  # it holds only its header
        raise
    deliver(result, options)
    if scratch:
        scratch.unlink()
