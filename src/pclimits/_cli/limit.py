"""`pclimits limit`."""

from typing import Any

import click

from pclimits._cli.options import (
    SOURCES,
    result_options,
    statistics_options,
    test_stat_option,
    toy_options,
)
from pclimits._cli.source import source_options
from pclimits._quick_start import import_pyhf


@click.command(epilog=SOURCES)
@source_options
@statistics_options
@test_stat_option
@toy_options
@result_options()
def command(**options: Any) -> None:
    """Set a PCL and a CLs upper limit on one model.

    The power-constrained limit (PCL) is the larger of the unconstrained limit, from CLs+b, and
    mu_min, the smallest signal that the search has the power to exclude.
    """
    import_pyhf()
    from pclimits._cli.running import run_on_model
    from pclimits._run.driver import limit_procedure

    run_on_model(
        options, "pclimits.limit", lambda settings: limit_procedure(settings, two_sided=False)
    )
