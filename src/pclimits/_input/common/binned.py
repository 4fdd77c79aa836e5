"""A histogram of any origin as plain arrays."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._errors import InputError
from pclimits._input.size_limits import HISTOGRAM_BINS

Floats = NDArray[np.float64]

# As a fraction of the bin width: enough for edges that passed through single precision.
_EDGE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Axis:
    edges: Floats
    labels: tuple[str, ...] | None = None
    name: str = ""

    def __len__(self) -> int:
        return len(self.edges) - 1

    def tolerance(self) -> Floats:
        """How far from each edge another may lie and still be the same."""
        widths = np.nan_to_num(np.diff(self.edges), posinf=1.0)
        beside: Floats = np.minimum(np.r_[widths[0], widths], np.r_[widths, widths[-1]])
        return _EDGE_TOLERANCE * beside


@dataclass(frozen=True)
class Binned:
    """A histogram as plain arrays.

    `values` and `variances` have an underflow and an overflow cell on every axis.

    `variances` is None if they are unknown. `assumed` says that they are only the contents, for
    want of stored ones. `origin` names the histogram in messages.
    """

    origin: str
    axes: tuple[Axis, ...]
    values: Floats
    variances: Floats | None
    assumed: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    def contents(self) -> Floats:
        """The visible bins in one row, the last axis running fastest."""
        return self._visible(self.values, "content")

    def errors(self) -> Floats:
        if self.variances is None:
            raise InputError(
                f"{self.origin} has no variances, so its statistical error is unknown. Fill it "
                "with Weight storage, or set `stat: none` for this sample."
            )
        return np.sqrt(self._visible(self.variances, "variance", minimum=0.0))

    def scaled(self, factor: float) -> "Binned":
        variances = None if self.variances is None else self.variances * factor**2
        return replace(self, values=self.values * factor, variances=variances)

    def plus(self, other: "Binned") -> "Binned":
        require_same_bins(self, other)
        variances = None
        if self.variances is not None and other.variances is not None:
            variances = self.variances + other.variances
        assumed = self.assumed or other.assumed
        return Binned(self.origin, self.axes, self.values + other.values, variances, assumed)

    def _visible(self, cells: Floats, what: str, minimum: float = -math.inf) -> Floats:
        row = cells[(slice(1, -1),) * cells.ndim].ravel()
        bad = np.flatnonzero(~np.isfinite(row) | (row < minimum))
        if bad.size:
            raise InputError(
                f"{self.origin}: the {what} of bin {bad[0] + 1} (counting from 1) is "
                f"{row[bad[0]]}. Look for a bad weight or a division by zero where it was filled."
            )
        return row


def require_same_shape(first: Binned, other: Binned) -> None:
    if first.shape != other.shape:
        ours, theirs = (" × ".join(map(str, item.shape)) for item in (first, other))
        raise InputError(
            f"{other.origin} has {theirs} bins, but {first.origin} has {ours}. "
            "Give all histograms of a channel the same bin edges."
        )


def require_same_bins(first: Binned, other: Binned) -> None:
    names, others = ([axis.name for axis in item.axes] for item in (first, other))
    for ours_named, theirs_named in zip(names, others, strict=False):
        if ours_named and theirs_named and theirs_named != ours_named and theirs_named in names:
            raise InputError(
                f"{other.origin} has the axes {others}, but {first.origin} has {names}. Give all "
                "histograms of a channel their axes in the same order, as with `project`."
            )
    require_same_shape(first, other)
    for letter, ours, theirs in zip("xyz", first.axes, other.axes, strict=False):
        labels = zip(ours.labels or (), theirs.labels or (), strict=False)
        for number, (our_label, their_label) in enumerate(labels, start=1):
            if our_label and their_label and our_label != their_label:
                raise InputError(
                    f"{other.origin} labels {letter} bin {number} (from 1) {their_label!r}, but "
                    f"{first.origin} labels it {our_label!r}. Give all histograms of a "
                    "channel the same labels, in the same order."
                )
        if np.array_equal(ours.edges, theirs.edges):
            continue
        apart = np.flatnonzero(~np.isclose(ours.edges, theirs.edges, 0, ours.tolerance()))
        if apart.size:
            raise InputError(
                f"{other.origin} has {theirs.edges[apart[0]]:.10g} as {letter} bin edge "
                f"{apart[0] + 1}, but {first.origin} has {ours.edges[apart[0]]:.10g}. "
                "Give all histograms of a channel the same bin edges."
            )


def require_modest(shape: tuple[int, ...], origin: str) -> None:
    if not 1 <= len(shape) <= 3:
        raise InputError(f"{origin} has {len(shape)} axes. Project it on one, two or three.")
    if math.prod(shape) < 1:
        raise InputError(f"{origin} has no bins. Give it at least one.")
    HISTOGRAM_BINS.check(math.prod(shape), origin)


def from_uhi(histogram: Any, origin: str) -> Binned:
    """Copy an object that follows the PlottableHistogram protocol of UHI."""
    if not all(hasattr(histogram, name) for name in ("axes", "kind", "values", "variances")):
        raise InputError(
            f"{origin} is a {type(histogram).__name__}, not a histogram. Pass one from "
            "boost-histogram, hist or uproot, or another that follows UHI."
        )
    if histogram.kind != "COUNT":
        raise InputError(f"{origin} is a profile: it holds means. Pass a histogram of counts.")
    require_modest(tuple(len(axis) for axis in histogram.axes), origin)
    try:
        values, variances = histogram.values(flow=True), histogram.variances(flow=True)
    except TypeError:  # flow bins are an extension of the protocol
        values, variances = histogram.values(), histogram.variances()
    if np.ndim(values) != len(histogram.axes):
        raise InputError(f"{origin} holds several values in each bin. Pass one at a time.")
    padding = []
    for axis, cells in zip(histogram.axes, np.shape(values), strict=True):
        extra = cells - len(axis)
        under = extra == 2 or (extra == 1 and getattr(axis.traits, "underflow", False))
        padding.append((1 - under, 1 - (extra - under)))
    # Without a storage of weights, a histogram offers its contents as its variances.
    stored = getattr(getattr(histogram, "storage_type", None), "__name__", "") == "Weight"
    return Binned(
        origin,
        tuple(replace(_uhi_axis(axis), name=_uhi_name(axis)) for axis in histogram.axes),
        np.pad(np.asarray(values, dtype=float), padding),
        None if variances is None else np.pad(np.asarray(variances, dtype=float), padding),
        assumed=variances is not None and not stored and np.array_equal(variances, values),
    )


def _uhi_name(axis: Any) -> str:
    names = (getattr(axis, key, None) for key in ("name", "label", "metadata"))
    return next((name for name in names if name and isinstance(name, str)), "")


def _uhi_axis(axis: Any) -> Axis:
    bins = [axis[index] for index in range(len(axis))]
    if np.ndim(bins[0]) == 1:
        return Axis(np.array([bins[0][0], *(upper for _, upper in bins)], dtype=float))
    if not isinstance(bins[0], str) and bins == list(range(bins[0], bins[0] + len(bins))):
        return Axis(np.arange(len(bins) + 1.0) + bins[0], tuple(map(str, bins)))
    return Axis(np.arange(len(bins) + 1.0), tuple(map(str, bins)))
