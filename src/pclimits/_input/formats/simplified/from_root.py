"""A vector or a matrix from a ROOT file, such as that of Combine's FitDiagnostics."""

import posixpath

import numpy as np

from pclimits._errors import InputError
from pclimits._input.formats.simplified.labelled import Labelled, positions
from pclimits._input.toolkit.binned import Floats
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.root_files import RootFile, normal_name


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
