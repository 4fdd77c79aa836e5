"""`pclimits export`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from pclimits._cli.console import say, shown, warn
from pclimits._cli.options import GridDelivery, declared
from pclimits._options import ExportOptions


@dataclass(frozen=True, kw_only=True)
class _Targets(GridDelivery):
    shard: str | None = field(default=None, init=False)
    scheduler: str | None = field(default=None, init=False)


@click.command("export")
@declared(ExportOptions, _Targets)
def command(options: ExportOptions, targets: _Targets) -> None:
    """Write a saved result in another format, or relabel it.

    RESULT is a .json or .root file that pclimits wrote. Nothing is fitted again. Without -o, the
    result is printed. `pclimits convert RESULT` does the same.

    \b
    Examples:
      pclimits export limit.json -o limit.root -o limit.csv
      pclimits export grid.json --labels m1,m2 --cross-sections xs.csv -o final.json
    """
    from pclimits._run.export import export_result

    result: Any = export_result(options, targets.output)
    warn(result.warnings)
    if targets.as_json or not targets.output:
        say(shown(result, as_json=targets.as_json))
    else:
        say(f"Wrote {', '.join(map(str, targets.output))}.")


def is_for_export(arguments: list[str], parent: click.Context) -> bool:
    """Whether these arguments, of another command, have a saved result as their source."""
    from pclimits._output.files.reading import is_result

    context = command.make_context(
        "export", list(arguments), parent, resilient_parsing=True, ignore_unknown_options=True
    )
    source = context.params.get("result")
    return isinstance(source, str) and is_result(Path(source))
