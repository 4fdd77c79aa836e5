"""What several commands print."""

import sys
from collections.abc import Iterable

import click

from pclimits._errors import Notice
from pclimits._results.view import printable


def say(text: str) -> None:
    """To standard output, whose encoding may lack a letter of some name."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def warn(notices: Iterable[Notice]) -> None:
    for notice in dict.fromkeys(notices):
        click.echo(f"warning: {printable(str(notice))}", err=True)
