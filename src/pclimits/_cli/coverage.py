"""`pclimits coverage`."""

import click

from pclimits._cli.options import SOURCES, Delivery, declared
from pclimits._options import CoverageOptions, SourceOptions


@click.command(epilog=SOURCES)
@declared(SourceOptions, CoverageOptions, Delivery)
def command(source: SourceOptions, options: CoverageOptions, delivery: Delivery) -> None:
    """Measure the coverage of each method on one model."""
    from pclimits._cli.running import run_on_model
    from pclimits._run.procedures import coverage_procedure

    procedure = coverage_procedure(options.settings(), options.mu, options.inner_toys)
    run_on_model(procedure, source, options, delivery)
