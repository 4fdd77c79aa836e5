"""The argument and options that choose a model, under the names of `load`'s parameters."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])

_PARAMETERS = (
    click.argument("source"),
    click.option(
        "-p",
        "--patch",
        multiple=True,
        metavar="FILE",
        help="A JSON patch or a patchset. Repeat it to apply several, in order.",
    ),
    click.option("--region", metavar="NAME", help="The region of an archive; a name or a glob."),
    click.option(
        "--signal", metavar="NAME", help="The signal of an archive or patchset; a name or a glob."
    ),
    click.option("--measurement", metavar="NAME", help="The measurement, if there are several."),
    click.option(
        "--poi", metavar="NAME", help="The parameter of interest.  [default: the measurement's]"
    ),
    click.option(
        "--strict", is_flag=True, help="Refuse an input that can only be converted approximately."
    ),
)


def source_options(command: _Command) -> _Command:
    """Add `source`, `patch`, `region`, `signal`, `measurement`, `poi` and `strict`."""
    for parameter in reversed(_PARAMETERS):
        command = parameter(command)
    return command
