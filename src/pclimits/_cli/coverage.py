"""`pclimits coverage`."""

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
from pclimits._settings import DEFAULT_INNER_TOYS


def _numbers(_context: Any, _option: Any, given: tuple[str, ...]) -> list[float] | None:
    try:
        return [float(word) for text in given for word in text.split(",")] or None
    except ValueError:
        raise click.BadParameter("Give numbers, such as 0,0.5,1.") from None


@click.command(epilog=SOURCES)
@source_options
@click.option(
    "--mu",
    multiple=True,
    metavar="VALUES",
    callback=_numbers,
    help="True values of mu, with commas between or repeated.  [default: 0 to past the limits]",
)
@click.option(
    "--inner-toys",
    type=int,
    default=DEFAULT_INNER_TOYS,
    show_default=True,
    help="Toys for each toy's own limit, with --power toys or --calculator toys.",
)
@statistics_options
@test_stat_option
@toy_options
@result_options()
def command(**options: Any) -> None:
    """Measure the coverage of each method on one model."""
    import_pyhf()
    from pclimits._cli.running import run_on_model
    from pclimits._run.driver import coverage_procedure

    run_on_model(
        options,
        "pclimits.coverage",
        lambda settings: coverage_procedure(settings, options["mu"], options["inner_toys"]),
    )
