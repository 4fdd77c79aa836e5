"""`pclimits fit`."""

import click

from pclimits._cli.options import SOURCES, Delivery, declared
from pclimits._options import FitOptions, SourceOptions


@click.command(epilog=SOURCES)
@declared(SourceOptions, FitOptions, Delivery)
def command(source: SourceOptions, options: FitOptions, delivery: Delivery) -> None:
    """Fit one model: significance, pulls, yields and impacts.

    It gives the best fit of mu with its error and interval, the local significance, the goodness
    of fit, every parameter, their correlations, and the yields before and after the fit.
    `-o fit.html` writes all of it, with the plots.
    """
    from pclimits._cli.running import run_on_model
    from pclimits._run.fit import fit_procedure

    run_on_model(fit_procedure(options.settings(), options.impacts), source, options, delivery)
