"""`pclimits combine`."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pclimits._cli.console import say, warn
from pclimits._cli.options import SOURCES, declared
from pclimits._options import CombineOptions, WritingOptions
from pclimits._results.view import printable
from pclimits._support.declaring import option
from pclimits._support.wording import count, natural_key

if TYPE_CHECKING:
    from pclimits._input.combine.join import Combination

_WIDTH = 100


@dataclass(frozen=True, kw_only=True)
class _Target:
    output: Path | None = option(
        None,
        "The workspace to write.  [default: standard output]",
        "FILE",
        names=("-o", "--output"),
    )


@click.command(epilog=SOURCES)
@click.argument("sources", metavar="[LABEL=]SOURCE...", nargs=-1, required=True)
@declared(_Target, CombineOptions, WritingOptions)
def combine(
    target: _Target, options: CombineOptions, how: WritingOptions, sources: tuple[str, ...]
) -> None:
    """Join workspaces or datacards into one workspace.

    Parameters of one name become one, and are listed. A LABEL goes before the names of its
    source's channels. Datacards are joined as by combineCards.py. The edits, such as --fix and
    --drop-channel, act on the joined workspace.

    \b
    Examples:
      pclimits combine electrons.json muons.json -o both.json
      pclimits combine y2017=card17.txt y2018=card18.txt --separate 'jes*' -o run2.json
    """
    from pclimits._input.combine.join import join
    from pclimits._input.convert import for_writing
    from pclimits._input.formats.conversion import Conversion
    from pclimits._output.files.workspace import as_text, check_output, write_conversion

    output = None if target.output == Path("-") else target.output
    if output is not None:
        check_output(output)
    joined = join(sources, options)
    exact = Conversion(joined.spec, notices=joined.origin.notices)
    written = for_writing(exact, " + ".join(joined.sources), how, options.strict)
    summary = "\n".join(_summary(joined))
    if output is None:
        click.echo(as_text(written.workspace), nl=False)
        click.echo(summary, err=True)
    else:
        write_conversion(written, output)
        say(f"{summary}\nWrote {output}")
    warn(written.notices)


def _summary(joined: "Combination") -> Iterator[str]:
    ledger, kept = joined.ledger, {channel["name"] for channel in joined.spec["channels"]}
    for index, source in enumerate(joined.sources):
        names = [n for n, home in ledger.channels.items() if home.member == index and n in kept]
        yield printable(source)
        yield from _listed(count(len(names), "channel"), names)
        renamed = [f"{old} -> {new}" for home, old, new in ledger.renamed if home == index]
        yield from _listed("renamed", renamed) if renamed else ()
    poi = printable(joined.spec["measurements"][0]["config"]["poi"])
    yield f"The parameter of interest is {poi}."
    if not ledger.shared:
        yield "No nuisance parameter is shared. Only those of the same name are."
        return
    yield f"Shared, and so fully correlated: {count(len(ledger.shared), 'parameter')}"
    for kind in sorted(set(ledger.shared.values())):
        names = [name for name, own in ledger.shared.items() if own == kind]
        yield from _listed(kind, sorted(names, key=natural_key))
    yield "To give each source its own copy of one, add --separate NAME."


def _listed(heading: str, names: list[str]) -> list[str]:
    return textwrap.wrap(
        printable(f"{heading}: {', '.join(names) or 'none'}"),
        _WIDTH,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
