"""`pclimits convert`: ROOT inputs to a HistFactory JSON workspace."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import click

from pclimits._cli.options import declared
from pclimits._errors import InputError
from pclimits._input.catalogue.measurement import config_of, settings_of
from pclimits._input.catalogue.outline import processes
from pclimits._input.convert import check_conversion, choose_measurement, for_writing, recognise
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.table import Format, check_options_apply
from pclimits._input.sources.textfile import missing_file
from pclimits._options import CovarianceOptions, FormatOptions, WritingOptions
from pclimits._output.files.workspace import as_text, check_output, patchset_path, write_conversion
from pclimits._support.declaring import one_name, option
from pclimits._support.wording import abbreviate, count


@dataclass(frozen=True, kw_only=True)
class _Targets:
    output: Path | None = option(
        None,
        "The workspace to write.  [default: standard output]",
        "FILE",
        names=("-o", "--output"),
    )
    patchset: Path | None = option(
        None, "Where several signals go.  [default: OUTPUT_patchset.json]", "FILE"
    )
    measurement: str | None = one_name("Convert only this measurement.")


def _patterns(kind: str) -> tuple[str, ...]:
    text = f"A {kind} histogram. Repeatable; * and ? are wildcards."
    return option((), text, "NAME", names=(f"--{kind}",), collect=tuple)


@dataclass(frozen=True, kw_only=True)
class _Histograms:
    """For a ROOT file of histograms. The fields are keys of a config."""

    data: str | None = one_name("The observed histogram.")
    asimov: bool = option(False, "Use the expected background in place of --data.")
    signals: tuple[str, ...] = _patterns("signal")
    backgrounds: tuple[str, ...] = _patterns("background")
    flow: Literal["drop", "fold", "underflow", "overflow"] | None = option(
        None, "Drop underflow and overflow, or fold both or one into the end bins."
    )
    stat: Literal["shared", "separate", "poisson", "none"] | None = option(
        None, "How MC statistical errors enter.  [default: shared]"
    )


@click.command("convert")
@click.argument("source", metavar="INPUT", type=click.Path(path_type=Path))
@declared(_Targets, _Histograms, CovarianceOptions, FormatOptions, WritingOptions)
def convert(
    targets: _Targets,
    named: _Histograms,
    matrix: CovarianceOptions,
    options: FormatOptions,
    how: WritingOptions,
    source: Path,
) -> None:
    """Turn ROOT inputs into a HistFactory JSON workspace.

    INPUT is a ROOT file of histograms, a YAML or TOML config, a top-level HistFactory XML file,
    an HS3 JSON file, a ROOT file with a RooWorkspace, or a Combine datacard. With --covariance,
    --correlation or --uncorrelated it is a HEPData table, a folder of them, or a ROOT file.
    A saved result goes to `pclimits export`.

    \b
    Examples:
      pclimits convert hists.root --data data --signal sig --background 'w*' -o ws.json
      pclimits convert analysis.yaml -o ws.json
      pclimits convert config/example.xml --strict -o ws.json
    """
    output, patchset = None if targets.output == Path("-") else targets.output, targets.patchset
    is_simplified = any(vars(matrix).values())
    _check_paths(source, output, patchset, takes_folder=is_simplified)
    if is_simplified:
        if how.auxiliary_channels:
            raise InputError(
                "--auxiliary-channels is for XML, HS3 and a RooWorkspace. Leave it out."
            )
        from pclimits._input.formats.simplified.gather import convert_named

        conversion = convert_named(source, matrix, options, **vars(named))
    else:
        conversion = _from_file(source, named, options, how)
    conversion = choose_measurement(conversion, targets.measurement, str(source), options.strict)
    check_conversion(conversion, str(source))
    conversion = for_writing(conversion, str(source), how, options.strict)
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


def _from_file(
    source: Path, named: _Histograms, options: FormatOptions, how: WritingOptions
) -> Conversion:
    document, entry = recognise(source)
    check_options_apply(entry, str(source), options)
    histograms = {key: value for key, value in vars(named).items() if value}
    if how.auxiliary_channels and (entry.folder == "config" or histograms):
        raise InputError(
            f"{source}: --auxiliary-channels is for XML, HS3 and a RooWorkspace. Leave it out."
        )
    if histograms:
        return _from_options(source, entry, histograms, options.strict)
    return entry.read(document, options)


def _check_paths(
    source: Path, output: Path | None, patchset: Path | None, *, takes_folder: bool
) -> None:
    if source == Path("-"):
        raise InputError("convert does not read standard input. Name the file to convert.")
    if not os.path.exists(source):  # noqa: PTH110 (Path's raises for an impossible name)
        raise missing_file(str(source), source)
    if source.is_dir() and not takes_folder:
        raise InputError(f"{source}: this is a folder. Name the file to convert.")
    targets = [path for path in (output, patchset) if path is not None]
    for target in targets:
        check_output(target)
    if len({path.resolve() for path in (source, *targets)}) <= len(targets):
        raise InputError(f"{targets[-1]}: one file would overwrite another. Choose another name.")


def _from_options(source: Path, entry: Format, options: dict[str, Any], strict: bool) -> Conversion:
    from pclimits._input.formats.config.reader import convert_config

    if entry.folder != "rooworkspace":
        flag = next(iter(options)).removesuffix("s")
        raise InputError(f"{source}: --{flag} is for a ROOT file of histograms. Leave it out.")
    if not ("signals" in options and "backgrounds" in options) or ("data" in options) == (
        "asimov" in options
    ):
        raise InputError(
            f"{source}: histograms need --signal, --background, and one of --data and --asimov."
        )
    return convert_config({"file": source.name, **options}, source, strict=strict)


def _summary(conversion: Conversion, output: Path, patchset: Path) -> str:
    lines = []
    workspace = conversion.workspace
    settings, poi = settings_of(workspace), config_of(workspace)["poi"]
    for channel, observed in zip(workspace["channels"], workspace["observations"], strict=True):
        counts = observed["data"]
        lines.append(f"{channel['name']}: {count(len(counts), 'bin')}, {sum(counts):.6g} observed")
        found = processes(channel, settings, poi)
        width = max(map(len, found))
        lines += [
            f"  {name:<{width}} {sum(process.events):>12.6g}  "
            + count(len(process.modifiers), "modifier")
            for name, process in found.items()
        ]
    lines.append(f"Wrote {output}")
    if conversion.patchset is not None:
        names = [patch["metadata"]["name"] for patch in conversion.patchset["patches"]]
        lines.append(f"Wrote {patchset}, with {len(names)} signals: {abbreviate(names)}")
        lines.append(f"Next: {shlex.join(['pclimits', 'grid', str(output), '-p', str(patchset)])}")
    return "\n".join(lines)
