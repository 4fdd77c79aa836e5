"""What several commands print."""

import sys
from collections.abc import Iterable

import click

from pclimits._errors import Notice
from pclimits._results.base import Result
from pclimits._results.view import printable


def say(text: str) -> None:
    """Print to standard output, whose encoding may lack a letter of some name."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def shown(result: Result, *, as_json: bool) -> str:
    from pclimits._output.files.json_file import to_json

    return to_json(result).rstrip() if as_json else result._view().text(with_warnings=False)


def warn(notices: Iterable[Notice]) -> None:
    for notice in dict.fromkeys(notices):
        click.echo(f"warning: {printable(str(notice))}", err=True)
