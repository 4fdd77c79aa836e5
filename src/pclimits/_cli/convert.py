"""`pclimits convert`: ROOT inputs to a HistFactory JSON workspace."""

import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from pclimits._cli.source import single_option
from pclimits._errors import InputError
from pclimits._input.checks.places import count, some
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.notes import Notes
from pclimits._input.formats.table import convert_file, kind_of
from pclimits._input.sources.textfile import missing_file
from pclimits._output.files.workspace import as_text, check_output, patchset_path, write_conversion
from pclimits._support.suggest import choices_hint

_FILE = click.Path(path_type=Path)


@click.command("convert")
@click.argument("source", metavar="INPUT", type=_FILE)
@click.option(
    "-o",
    "--output",
    type=_FILE,
    metavar="FILE",
    help="The workspace to write.  [default: standard output]",
)
@click.option(
    "--patchset",
    type=_FILE,
    metavar="FILE",
    help="Where several signals go.  [default: OUTPUT_patchset.json]",
)
@single_option("--data", "The observed histogram.")
@click.option("--asimov", is_flag=True, help="Use the expected background in place of --data.")
@click.option(
    "--signal",
    "signals",
    metavar="NAME",
    multiple=True,
    help="A signal histogram. Repeatable; * and ? are wildcards.",
)
@click.option(
    "--background",
    "backgrounds",
    metavar="NAME",
    multiple=True,
    help="A background histogram. Repeatable; * and ? are wildcards.",
)
@click.option(
    "--flow",
    type=click.Choice(["drop", "fold", "underflow", "overflow"]),
    help="Drop underflow and overflow, or fold both or one into the end bins.",
)
@click.option(
    "--stat",
    type=click.Choice(["shared", "separate", "poisson", "none"]),
    help="How MC statistical errors enter.  [default: shared]",
)
@single_option("--measurement", "Convert only this measurement.")
@click.option(
    "--auxiliary-channels",
    is_flag=True,
    help="Keep Poisson constraints that samples share exact, as extra channels.",
)
@click.option("--strict", is_flag=True, help="Fail if anything would be approximated.")
def command(
    source: Path,
    output: Path | None,
    patchset: Path | None,
    measurement: str | None,
    auxiliary_channels: bool,
    strict: bool,
    **histograms: Any,
) -> None:
    """Turn ROOT inputs into a HistFactory JSON workspace.

    INPUT is a ROOT file of histograms, a YAML or TOML config, a top-level HistFactory XML file,
    an HS3 JSON file, or a ROOT file with a RooWorkspace.

    \b
    Examples:
      pclimits convert hists.root --data data --signal sig --background 'w*' -o ws.json
      pclimits convert analysis.yaml -o ws.json
      pclimits convert config/example.xml --strict -o ws.json
    """
    output = None if output == Path("-") else output
    _check_paths(source, output, patchset)
    if auxiliary_channels and (kind_of(source) == "config" or any(histograms.values())):
        raise InputError(
            f"{source}: --auxiliary-channels is for XML, HS3 and a RooWorkspace. Leave it out."
        )
    if options := {key: value for key, value in histograms.items() if value}:
        conversion = _from_options(source, options, strict)
    else:
        conversion = convert_file(source, strict=strict, auxiliary=auxiliary_channels)
    conversion = _choose(conversion, measurement, Notes(str(source)), strict)
    if conversion.patchset is None and patchset is not None:
        raise InputError(f"{source} has one signal, so there is no patchset. Leave --patchset out.")
    if conversion.patchset is not None and output is None:
        raise InputError(f"{source} has several signals, which make two files. Give -o NAME.json.")
    for notice in conversion.notices:
        click.echo(f"warning: {notice}", err=True)
    if output is None:
        click.echo(as_text(conversion.workspace), nl=False)
        return
    write_conversion(conversion, output, patchset)
    click.echo(_summary(conversion, output, patchset or patchset_path(output)))


def _check_paths(source: Path, output: Path | None, patchset: Path | None) -> None:
    if source == Path("-"):
        raise InputError("convert does not read standard input. Name the file to convert.")
    if not os.path.exists(source):  # noqa: PTH110 (Path's raises for an impossible name)
        raise missing_file(str(source), source)
    if source.is_dir():
        raise InputError(f"{source}: this is a folder. Name the file to convert.")
    targets = [path for path in (output, patchset) if path is not None]
    for target in targets:
        check_output(target)
    if len({path.resolve() for path in (source, *targets)}) <= len(targets):
        raise InputError(f"{targets[-1]}: one file would overwrite another. Choose another name.")


def _from_options(source: Path, options: dict[str, Any], strict: bool) -> Conversion:
    from pclimits._input.formats.config.build import convert_config

    if kind_of(source) != "root":
        flag = next(iter(options)).removesuffix("s")
        raise InputError(f"{source}: --{flag} is for a ROOT file of histograms. Leave it out.")
    if not ("signals" in options and "backgrounds" in options) or ("data" in options) == (
        "asimov" in options
    ):
        raise InputError(
            f"{source}: histograms need --signal, --background, and one of --data and --asimov."
        )
    return convert_config({"file": source.name, **options}, source, strict=strict)


def _choose(conversion: Conversion, wanted: str | None, notes: Notes, strict: bool) -> Conversion:
    held = {item["name"]: item for item in conversion.workspace["measurements"]}
    variants = conversion.measurement_variants
    if wanted is None:
        for name in variants:
            if name not in held:
                notes.approximated(
                    f"The workspace holds the measurements that match {next(iter(held))!r}. The "
                    "others need one of their own: convert each with --measurement NAME.",
                    repr(name),
                )
        return replace(conversion, notices=conversion.notices + notes.notices(strict=strict))
    if wanted in variants:
        return variants[wanted]
    if wanted not in held:
        raise notes.refusal(
            f"no measurement is named {wanted!r}. {choices_hint(wanted, variants or held)}"
        )
    return replace(conversion, workspace={**conversion.workspace, "measurements": [held[wanted]]})


def _summary(conversion: Conversion, output: Path, patchset: Path) -> str:
    lines = []
    workspace = conversion.workspace
    for channel, observed in zip(workspace["channels"], workspace["observations"], strict=True):
        counts = observed["data"]
        lines.append(f"{channel['name']}: {count(len(counts), 'bin')}, {sum(counts):.6g} observed")
        width = max(len(sample["name"]) for sample in channel["samples"])
        lines += [
            f"  {s['name']:<{width}} {sum(s['data']):>12.6g}  "
            + count(len(s["modifiers"]), "modifier")
            for s in channel["samples"]
        ]
    lines.append(f"Wrote {output}")
    if conversion.patchset is not None:
        names = [patch["metadata"]["name"] for patch in conversion.patchset["patches"]]
        lines.append(f"Wrote {patchset}, with {len(names)} signals: {some(names)}")
        lines.append(f"Next: {shlex.join(['pclimits', 'grid', str(output), '-p', str(patchset)])}")
    return "\n".join(lines)
