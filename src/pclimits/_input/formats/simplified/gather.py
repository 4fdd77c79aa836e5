"""A simplified likelihood from the tables or histograms that `convert` names."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pclimits._errors import InputError
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.simplified import from_root, from_tables
from pclimits._input.formats.simplified.build import Numbers, Simplified, build
from pclimits._input.formats.simplified.labelled import Labelled, aligned
from pclimits._input.formats.simplified.tables import Table, read_table
from pclimits._input.sources.textfile import missing_file
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.root_files import RootFiles
from pclimits._options import CovarianceOptions, FormatOptions

_SUFFIXES = (".yaml", ".yml", ".csv", ".tsv", ".root")


def convert_named(
    source: Path,
    options: CovarianceOptions,
    common: FormatOptions,
    *,
    data: str | None,
    signals: Sequence[str],
    backgrounds: Sequence[str],
    **others: object,
) -> Conversion:
    """Each name is `NAME` in `source`, `FILE:NAME`, or a `FILE` that holds nothing else.

    `others` are the remaining options of `convert`, none of which applies.
    """
    notes = Notes(str(source))
    others |= {"mass": common.mass, "auxiliary-channels": common.auxiliary_channels}
    for flag in filter(others.get, others):
        raise notes.refusal(f"--{flag} is not for a simplified likelihood. Leave it out.")
    if data is None or len(signals) != 1 or not backgrounds:
        raise notes.refusal("a simplified likelihood needs --data, --background and one --signal.")
    forms = [options.covariance, options.correlation, options.uncorrelated]
    if sum(map(bool, forms)) != 1 or (options.covariance and options.uncertainties):
        raise notes.refusal(
            "give one of --covariance, --correlation and --uncorrelated. The last two may have "
            "--uncertainties."
        )
    with RootFiles() as files, np.errstate(all="ignore"):
        reader = _Reader(source, files, notes)
        counts = reader.read(data)
        if (abs(counts.values - counts.values.round()) > 1e-3).any():
            notes.noted(
                f"The counts of {counts.name} are not whole numbers. If they are divided by the "
                "widths of the bins, the limit is wrong: give numbers of events throughout."
            )

        def read(name: str, *, square: bool = False) -> Labelled:
            nonlocal counts
            found = reader.read(name, square=square)
            if not counts.labels:  # a TGraph has none
                counts = replace(counts, labels=found.labels)
            return aligned(found, counts, notes)

        parts = [read(name) for name in backgrounds]
        if len({len(part.values) for part in parts}) > 1:
            raise notes.refusal("the backgrounds differ in their numbers of bins. Give the same.")
        uncertainties: Numbers | None = None
        if options.uncertainties:
            uncertainties = read(options.uncertainties)
        elif not options.covariance:
            uncertainties = _errors_of(parts, notes)
        model = Simplified(
            signal=read(signals[0]),
            background=Numbers(parts[0].name, np.sum([part.values for part in parts], axis=0)),
            data=counts,
            covariance=read(options.covariance, square=True) if options.covariance else None,
            correlation=read(options.correlation, square=True) if options.correlation else None,
            uncertainties=uncertainties,
            third_moments=read(options.third_moments) if options.third_moments else None,
        )
        return build(model, notes, strict=common.strict)


def _errors_of(parts: list[Labelled], notes: Notes) -> Numbers:
    variance = np.zeros_like(parts[0].values)
    for part in parts:
        if part.errors is None or not part.errors.any():
            raise notes.refusal(f"{part.name} has no errors. Name them with --uncertainties.")
        up, down = part.errors
        variance += ((up + down) / 2) ** 2
        if (gap := np.nan_to_num(abs(up - down) / (up + down)).max()) > 1e-6:
            notes.approximated(
                "Asymmetric errors are replaced by their mean. Where they matter, a limit moves "
                "by up to about the size given here.",
                f"{part.name}, by up to {100 * gap:.2g}%",
            )
    if len(parts) > 1:
        notes.noted(
            "The errors of the backgrounds are added in quadrature. If they are correlated, name "
            "the total background alone."
        )
    return Numbers(f"the errors of {parts[0].name}", np.sqrt(variance))


class _Reader:
    def __init__(self, source: Path, files: RootFiles, notes: Notes) -> None:
        self._source, self._files, self._notes = source, files, notes
        self._tables: dict[Path, Table] = {}

    def read(self, reference: str, *, square: bool = False) -> Labelled:
        path, name = self._locate(reference)
        if path.suffix.lower() == ".root":
            take = from_root.matrix if square else from_root.vector
            return take(self._files.open(path), name, self._notes)
        if path not in self._tables:
            self._tables[path] = read_table(path)
        return (from_tables.matrix if square else from_tables.vector)(self._tables[path], name)

    def _locate(self, reference: str) -> tuple[Path, str]:
        """A file is looked for beside the source, and then in the working folder."""
        folder = self._source if self._source.is_dir() else self._source.parent
        # Both a file's name and a column's may hold colons.
        ends = [index for index, mark in enumerate(f"{reference}:") if mark == ":"]
        for end in ends:
            for path in (folder / reference[:end], Path(reference[:end])):
                if os.path.isfile(path):  # noqa: PTH113 (Path's raises for an impossible name)
                    return path, reference[end + 1 :]
        for file in (reference[:end] for end in ends):
            if file.lower().endswith(_SUFFIXES):
                raise missing_file(file, folder / file)
        if self._source.is_dir():
            raise InputError(f"{self._source}: say which file has {reference!r}, as FILE:NAME.")
        return self._source, reference
