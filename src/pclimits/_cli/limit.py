"""`pclimits limit`."""

from dataclasses import replace

import click

from pclimits._cli.options import SOURCES, Delivery, declared
from pclimits._options import LimitOptions, SourceOptions


@click.command(epilog=SOURCES)
@declared(SourceOptions, LimitOptions, Delivery)
def command(source: SourceOptions, options: LimitOptions, delivery: Delivery) -> None:
    """Set a PCL and a CLs upper limit on one model.

    The power-constrained limit (PCL) is the larger of the unconstrained limit, from CLs+b, and
    mu_min, the smallest signal that the search has the power to exclude.
    """
    from pclimits._cli.running import run_on_model
    from pclimits._run.procedures import limit_procedure

    procedure = limit_procedure(options.settings(), two_sided=False)
    run_on_model(replace(procedure, checks_by_default=True), source, options, delivery)
