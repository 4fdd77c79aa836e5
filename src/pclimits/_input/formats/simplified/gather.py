"""A simplified likelihood from the tables or ROOT histograms that `convert` is given."""

import os
import posixpath
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.common.root_files import RootFile, RootFiles, normal_name
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.simplified import from_tables
from pclimits._input.formats.simplified.build import Numbers, Simplified, build
from pclimits._input.formats.simplified.labelled import Labelled, aligned, positions
from pclimits._input.formats.simplified.tables import Table, read_table
from pclimits._input.sources.textfile import missing_file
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
    """Build a simplified likelihood from the tables or histograms that the options name.

    Each name is `NAME` in `source`, `FILE:NAME`, or a `FILE` that holds nothing else.

    `others` are the remaining options of `convert`, none of which applies.
    """
    notes = Notes(str(source))
    others |= {"mass": common.mass, "events": common.events}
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
            take = matrix if square else vector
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


def vector(file: RootFile, name: str, notes: Notes) -> Labelled:
    name = normal_name(name)
    origin = f"{name!r} in {file.path}"
    if file.classes.get(name, "").startswith("TGraph"):
        counts = file.graph(name)
        if not np.isfinite(counts).all():
            raise InputError(f"{origin} has a point that is not finite. Correct it.")
        return Labelled(origin, counts * _widths(file, name, counts.size, notes))
    found = file.histogram(name)
    if len(found.axes) != 1:
        raise InputError(f"{origin} has {len(found.axes)} axes. Name a TH1 or a TGraph.")
    widths = _widths(file, name, found.shape[0], notes)
    errors = None if found.assumed else np.array([found.errors() * widths] * 2)
    return Labelled(origin, found.contents() * widths, list(found.axes[0].labels or ()), errors)


def matrix(file: RootFile, name: str, notes: Notes) -> Labelled:
    name = normal_name(name)
    found = file.histogram(name)
    if len(found.shape) != 2 or found.shape[0] != found.shape[1]:
        shape = " × ".join(map(str, found.shape))
        raise InputError(f"{found.origin} has {shape} bins. Name a square TH2.")
    values = found.contents().reshape(found.shape)
    rows, columns = (list(axis.labels or ()) for axis in found.axes)
    if order := positions(columns, rows):
        values = values[:, order]
    widths = _widths(file, name, len(values), notes)
    return Labelled(found.origin, values * np.outer(widths, widths), rows)


def _widths(file: RootFile, name: str, bins: int, notes: Notes) -> Floats:
    """FitDiagnostics divides its totals by the widths of the bins, and keeps those beside them."""
    folder, own = posixpath.split(name)
    if folder.startswith("shapes_fit_"):
        notes.noted(
            "The numbers are those after a fit. If that fit saw the data of these bins, they now "
            "count twice: mask the bins in the fit, or use shapes_prefit."
        )
    beside = posixpath.join(folder, "total_bin_width")
    if beside in file.classes and own.startswith(("total_", "overall_total_")):
        widths = file.histogram(beside).contents()
        if widths.size != bins:
            raise InputError(f"{file.path}: {name!r} and {beside!r} have different bins.")
        return widths
    return np.ones(bins)
