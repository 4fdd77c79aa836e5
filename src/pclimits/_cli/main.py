"""The `pclimits` command group."""

import importlib
import warnings
from typing import Any

import click

from pclimits._cli.errors import ending_by_signal, reporting
from pclimits._errors import PclimitsWarning
from pclimits._support.files import recording
from pclimits._version import __version__

# The module of each command, which defines it under its own name.
_COMMANDS = {
    **dict.fromkeys(("limit", "interval", "grid", "fit", "hypotest", "coverage"), "computing"),
    **{name: name for name in ("inspect", "convert", "combine", "fetch")},
    "merge": "saved_results",
    "plot": "plot",
    **dict.fromkeys(("report", "export"), "saved_results"),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = importlib.import_module(f"pclimits._cli.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] == "convert" and not ctx.resilient_parsing:
            from pclimits._cli import saved_results

            if saved_results.is_for_export(args[1:], ctx):
                return args[0], saved_results.export, args[1:]
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with reporting():  # --help prints from here
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with reporting(), recording(), warnings.catch_warnings():
            # Commands print notices themselves, once and without a source line.
            warnings.simplefilter("ignore", PclimitsWarning)
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pclimits")
def main() -> None:
    """Power-constrained (PCL) and CLs limits on HistFactory models.

    Exit status: 0 for a result, 2 for bad input, 1 for a computation that failed, 130 after
    Ctrl-C.
    """


def run() -> None:
    """The console script."""
    with ending_by_signal():
        main(prog_name="pclimits")
