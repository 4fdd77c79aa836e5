"""The argument and options that choose a model, under the names of `load`'s parameters."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])


def single_option(flag: str, help: str) -> Callable[[_Command], _Command]:
    """An option that names one thing. click would keep the last of several without a word."""

    def only(context: click.Context, option: click.Parameter, names: tuple[str, ...]) -> str | None:
        if len(set(names)) > 1:
            raise click.BadParameter(
                f"it is given as {' and '.join(map(repr, names))}. Give it once."
            )
        return names[0] if names else None

    return click.option(flag, metavar="NAME", multiple=True, callback=only, help=help)


_PARAMETERS = (
    click.argument("source"),
    click.option(
        "-p",
        "--patch",
        multiple=True,
        metavar="FILE",
        help="A JSON patch or a patchset. Repeat it to apply several, in order.",
    ),
    single_option("--region", "The region of an archive; a name or a glob."),
    single_option("--signal", "The signal of an archive or patchset; a name or a glob."),
    single_option("--measurement", "The measurement, if there are several."),
    single_option("--poi", "The parameter of interest.  [default: the measurement's]"),
    click.option(
        "--strict", is_flag=True, help="Refuse an input that can only be converted approximately."
    ),
)


def source_options(command: _Command) -> _Command:
    """Add `source`, `patch`, `region`, `signal`, `measurement`, `poi` and `strict`."""
    for parameter in reversed(_PARAMETERS):
        command = parameter(command)
    return command
