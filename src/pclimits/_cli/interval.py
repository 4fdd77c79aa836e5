"""`pclimits interval`."""

from dataclasses import replace

import click

from pclimits._cli.options import SOURCES, Delivery, declared
from pclimits._options import IntervalOptions, SourceOptions


@click.command(epilog=SOURCES)
@declared(SourceOptions, IntervalOptions, Delivery)
def command(source: SourceOptions, options: IntervalOptions, delivery: Delivery) -> None:
    """Set a Feldman-Cousins interval, with the power constraint."""
    from pclimits._cli.running import run_on_model
    from pclimits._run.procedures import limit_procedure

    procedure = limit_procedure(options.settings(), two_sided=True)
    run_on_model(replace(procedure, checks_by_default=True), source, options, delivery)
