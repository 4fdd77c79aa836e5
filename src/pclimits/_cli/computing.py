"""The commands that compute: `limit`, `interval`, `hypotest`, `fit`, `coverage` and `grid`."""

from dataclasses import dataclass
from pathlib import Path

import click

from pclimits._cli.options import SOURCES, Command, Delivery, GridDelivery, declared
from pclimits._options import (
    CoverageOptions,
    FitOptions,
    GridOptions,
    IntervalOptions,
    LimitOptions,
    SourceOptions,
)
from pclimits._support.declaring import option


@dataclass(frozen=True, kw_only=True)
class _HypotestOptions(LimitOptions):
    mu: float = option(1.0, "The signal strength to test, above 0.", "MU")


@dataclass(frozen=True, kw_only=True)
class _HypotestDelivery(Delivery):
    output: tuple[Path, ...] = option(
        (),
        "Write .json, .root or .csv. Repeatable.",
        "FILE",
        names=("-o", "--output"),
        collect=lambda texts: tuple(map(Path, texts)),
    )


def _run(command: str, source: SourceOptions, options: LimitOptions, delivery: Delivery) -> None:
    from pclimits._cli.running import run_on_model  # so that --help needs no pyhf

    run_on_model(command, source, options, delivery)


@click.command(cls=Command, epilog=SOURCES)
@declared(SourceOptions, LimitOptions, Delivery)
def limit(source: SourceOptions, options: LimitOptions, delivery: Delivery) -> None:
    """Set a PCL and a CLs upper limit on one model.

    The power-constrained limit (PCL) is the larger of the unconstrained limit, from CLs+b, and
    mu_min, the smallest signal that the search has the power to exclude.
    """
    _run("limit", source, options, delivery)


@click.command(cls=Command, epilog=SOURCES)
@declared(SourceOptions, IntervalOptions, Delivery)
def interval(source: SourceOptions, options: IntervalOptions, delivery: Delivery) -> None:
    """Set a Feldman-Cousins interval, with the power constraint."""
    _run("interval", source, options, delivery)


@click.command(cls=Command, epilog=SOURCES)
@declared(SourceOptions, _HypotestOptions, _HypotestDelivery)
def hypotest(source: SourceOptions, options: _HypotestOptions, delivery: Delivery) -> None:
    """Test one signal strength: p_mu, CLs, the power, the verdicts.

    For the p-value of the background alone, use `pclimits fit`.
    """
    _run("hypotest", source, options, delivery)


@click.command(cls=Command, epilog=SOURCES)
@declared(SourceOptions, FitOptions, Delivery)
def fit(source: SourceOptions, options: FitOptions, delivery: Delivery) -> None:
    """Fit one model: significance, pulls, yields and impacts.

    It gives the best fit of mu with its error and interval, the local significance, the goodness
    of fit, every parameter, their correlations, and the yields before and after the fit.
    `-o fit.html` writes all of it, with the plots.
    """
    _run("fit", source, options, delivery)


@click.command(cls=Command, epilog=SOURCES)
@declared(SourceOptions, CoverageOptions, Delivery)
def coverage(source: SourceOptions, options: CoverageOptions, delivery: Delivery) -> None:
    """Measure the coverage of each method on one model."""
    _run("coverage", source, options, delivery)


@click.command(cls=Command)
@declared(GridOptions, GridDelivery)
def grid(options: GridOptions, delivery: GridDelivery) -> None:
    """Set limits on every signal of an archive, patchset or folder.

    --region and --signal filter by glob pattern. A point that fails is recorded, and the others
    go on. A run that was killed resumes when it is started again.
    """
    from pclimits._cli.running import run_on_grid

    run_on_grid(options, delivery)
