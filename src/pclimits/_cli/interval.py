"""`pclimits interval`."""

from typing import Any

import click

from pclimits._cli.options import SOURCES, result_options, statistics_options, toy_options
from pclimits._cli.source import source_options
from pclimits._quick_start import import_pyhf


@click.command(epilog=SOURCES)
@source_options
@statistics_options
@toy_options
@result_options()
def command(**options: Any) -> None:
    """Set a Feldman-Cousins interval, with the power constraint."""
    import_pyhf()
    from pclimits._cli.running import run_on_model
    from pclimits._run.driver import limit_procedure

    run_on_model(
        options, "pclimits.interval", lambda settings: limit_procedure(settings, two_sided=True)
    )
