"""The `pclimits` command group, and the mapping from errors to exit statuses."""

import importlib
import warnings
from typing import Any

import click

from pclimits._errors import InputError, PclimitsError, PclimitsWarning
from pclimits._version import __version__

# Each is a module of this package that defines `command`.
_COMMANDS = (
    "limit", "interval", "grid", "coverage", "inspect",
    "convert", "fetch", "merge", "plot", "report",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"pclimits._cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                # Commands print notices themselves, once and without a source line.
                warnings.simplefilter("ignore", PclimitsWarning)
                return super().invoke(ctx)
        except PclimitsError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pclimits")
def main() -> None:
    """Power-constrained (PCL) and CLs limits on HistFactory models.

    Exit status: 0 for a result, 2 for bad input, 1 for a computation that failed.
    """


def run() -> None:
    """The console script."""
    main(prog_name="pclimits")
