"""The options that the computing commands share, under the names of the Python keywords."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, get_args

import click

from pclimits import _settings as settings

_Command = TypeVar("_Command", bound=Callable[..., Any])


SOURCES = (
    "SOURCE is a workspace, an archive or folder of them, HistFactory XML, HS3, a config for ROOT "
    "histograms, a HEPData DOI, or - for standard input."
)


def _choice(
    name: str, kind: Any, text: str, *, default: bool = True
) -> Callable[[_Command], _Command]:
    choices = get_args(kind)
    first: dict[str, Any] = {"default": choices[0], "show_default": True} if default else {}
    return click.option(name, type=click.Choice(choices), help=text, **first)


def _ranges(_context: Any, _option: Any, given: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for text in given:
        name, _, ends = text.rpartition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            name = ""
        if not name or name in ranges:
            raise click.BadParameter(f"{text!r}. Give NAME=LOW:HIGH once a name, such as jes=-1:1.")
        ranges[name] = (low, high)
    return ranges


def _stack(*options: Any) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


test_stat_option = _choice(
    "--test-stat",
    settings.Statistic,
    "qtilde holds the best fit at mu >= 0, q lets it go negative; lep needs --calculator toys.",
)

statistics_options = _stack(
    click.option(
        "--cl", type=float, default=settings.DEFAULT_CL, show_default=True, help="Confidence level."
    ),
    click.option(
        "--min-power",
        type=float,
        help="Exclude a signal only if it would be excluded at least this often when there is "
        "none. This sets mu_min, the floor of the PCL.  [default: 0.1587]",
    ),
    _choice(
        "--calculator",
        settings.Calculator,
        "Source of p-values: toys for few events; chi2 is a CLs diagnostic.",
    ),
    _choice(
        "--power",
        settings.Power,
        "Source of the power, mu_min and the unconstrained bands.  "
        "[default: asimov, or toys with --calculator toys]",
        default=False,
    ),
    _choice("--expected", settings.Expected, "apriori is blind: observations are not used."),
    click.option(
        "--power-range",
        "power_ranges",
        multiple=True,
        metavar="NAME=LOW:HIGH",
        callback=_ranges,
        help="Take the lowest power over this range of a nuisance parameter. Repeatable.",
    ),
    click.option(
        "--toys",
        type=int,
        default=settings.DEFAULT_TOYS,
        show_default=True,
        help="Toys in each ensemble, where any are drawn.",
    ),
    click.option(
        "--seed", type=int, default=settings.DEFAULT_SEED, show_default=True, help="For the toys."
    ),
    click.option("--mid-p", is_flag=True, help="Count half of the tied toys. It can undercover."),
    _choice("--engine", settings.EngineName, "auto is compiled, if that reproduces the model."),
)


def execution_options(place: str, toy_file: str, shard: str) -> Callable[[_Command], _Command]:
    return _stack(
        click.option("--toy-file", metavar=place, help=toy_file),
        click.option("--shard", metavar="I/N", help=shard),
        click.option("-j", "--jobs", type=int, help="Cores to use.  [default: all usable]"),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
    )


toy_options = execution_options(
    "FILE",
    "Save toys here as they finish, and reuse those that it holds.",
    "Compute part I of N of the toys into --toy-file, for `pclimits merge`.",
)


def output_option(text: str, *, required: bool = True) -> Callable[[_Command], _Command]:
    return click.option(
        "-o",
        "--output",
        multiple=True,
        required=required,
        metavar="FILE",
        type=click.Path(path_type=Path),
        help=f"{text} Repeatable.",
    )


def result_options(more: str = "") -> Callable[[_Command], _Command]:
    return _stack(
        output_option(
            f"Write .json, .root, .csv, .html, .png, .pdf or .svg{more}.", required=False
        ),
        click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table."),
    )


saved_result = click.argument("source", metavar="RESULT", type=click.Path(path_type=Path))
