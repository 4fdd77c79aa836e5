"""`pclimits interval`."""

from typing import Any

import click

from pclimits._cli.options import output_options, statistics_options, toy_options
from pclimits._cli.source import source_options


@click.command()
@source_options
@statistics_options
@toy_options
@output_options
def command(**options: Any) -> None:
    """Set a Feldman-Cousins interval, with the power constraint.

    SOURCE is a workspace, an archive or folder of them, HistFactory XML, HS3, a config for ROOT
    histograms, a HEPData DOI, or - for standard input.
    """
    from pclimits._api.driver import limit_procedure
    from pclimits._cli.running import run_on_model

    run_on_model(
        options, "pclimits.interval", lambda settings: limit_procedure(settings, two_sided=True)
    )
