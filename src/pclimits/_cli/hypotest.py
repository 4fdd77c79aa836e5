"""`pclimits hypotest`."""

from dataclasses import dataclass
from pathlib import Path

import click

from pclimits._cli.options import SOURCES, Delivery, declared
from pclimits._options import LimitOptions, SourceOptions
from pclimits._support.declaring import option


@dataclass(frozen=True, kw_only=True)
class _Tested:
    mu: float = option(1.0, "The signal strength to test, above 0.", "MU")


@dataclass(frozen=True, kw_only=True)
class _Delivery(Delivery):
    output: tuple[Path, ...] = option(
        (),
        "Write .json, .root or .csv. Repeatable.",
        "FILE",
        names=("-o", "--output"),
        collect=lambda texts: tuple(map(Path, texts)),
    )


@click.command(epilog=SOURCES)
@declared(SourceOptions, _Tested, LimitOptions, _Delivery)
def command(
    source: SourceOptions, tested: _Tested, options: LimitOptions, delivery: Delivery
) -> None:
    """Test one signal strength: p_mu, CLs, the power, the verdicts.

    For the p-value of the background alone, use `pclimits fit`.
    """
    from pclimits._cli.running import run_on_model
    from pclimits._run.procedures import hypotest_procedure

    run_on_model(hypotest_procedure(tested.mu), source, options, delivery)
