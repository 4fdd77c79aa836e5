"""A grid as triangles, across which the logarithm of each limit is interpolated linearly.

That cannot overshoot: a contour passes only between a point that is excluded and one that is
not, and limits that are in order at the points are in order everywhere. `smoothing` is the
alternative.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

from pclimits._errors import InputError
from pclimits._output.figures import coordinates, style
from pclimits._output.figures.selection import Selection, listed, noting_theory_gaps
from pclimits._output.figures.style import Floats, Scale
from pclimits._output.files.contour_file import Contours as Contours
from pclimits._results.axes import unit_of
from pclimits._results.curves import CURVES, THEORY_CURVES

Flags = NDArray[np.bool_]

_UNBOUNDED = 1e100
_FLAT_ANGLE = np.radians(145)


@dataclass(frozen=True)
class Plane:
    """The limits of a grid on a mesh of triangles.

    `mesh` is in coordinates that are logarithmic where `logarithmic` says, and NaN in `limits` is a
    point without that limit.
    """

    selection: Selection
    labels: tuple[str, str]
    places: Floats
    logarithmic: Flags
    mesh: Triangulation
    limits: dict[str, Floats]
    smooth: bool = False

    @cached_property
    def _surface(self) -> tuple[Triangulation, NDArray[np.intp], dict[str, Floats]]:
        """The triangles to trace on, the one of `mesh` that holds each, and the heights."""
        if self.smooth:
            from pclimits._output.figures.smoothing import refined, smoothed

            fine, parents = refined(self.mesh)
            return fine, parents, smoothed(self.mesh, fine, self.limits)
        heights = {
            curve: np.log(np.nan_to_num(column, nan=1.0, posinf=_UNBOUNDED))
            for curve, column in self.limits.items()
        }
        return self.mesh, np.arange(len(self.mesh.triangles)), heights

    @cached_property
    def _scratch(self) -> Axes:
        return Figure().add_subplot()

    def unknown(self, curve: str) -> Flags:
        """The triangles that have a corner without this limit."""
        return np.asarray(np.isnan(self.limits[curve])[self.mesh.triangles].any(axis=1))

    def lines(self, curve: str) -> list[Floats]:
        """Where the limit is 1, with the excluded side on the right. Never the grid's edge."""
        found = self._trace(curve, filled=False)
        return [part for part in found if np.ptp(part, axis=0).any()]

    def outlines(self, curve: str) -> list[Floats]:
        """The closed outlines of the area where the limit is below 1; holes run clockwise."""
        return self._trace(curve, filled=True)

    def _trace(self, curve: str, *, filled: bool) -> list[Floats]:
        unknown = self.unknown(curve)
        if unknown.all():
            return []
        whole, parents, surfaces = self._surface
        mesh = Triangulation(whole.x, whole.y, whole.triangles, unknown[parents])
        heights, scratch = surfaces[curve], self._scratch
        if filled:
            traced = scratch.tricontourf(mesh, heights, levels=[min(heights.min(), 0) - 1, 0])
        else:
            traced = scratch.tricontour(mesh, heights, levels=[0])
        parts = [np.array(part, dtype=float) for part in traced.allsegs[0] if len(part) > 1]
        for part in parts:
            part[:, self.logarithmic] = np.exp(part[:, self.logarithmic])
        return parts


def joined(outlines: list[Floats]) -> Path:
    return Path.make_compound_path(*(Path(outline, closed=True) for outline in outlines))


def make_plane(
    selection: Selection,
    x: str | None = None,
    y: str | None = None,
    xscale: Scale = "linear",
    yscale: Scale = "linear",
    smooth: bool = False,
) -> Plane:
    style.check_choice("xscale", xscale, get_args(Scale))
    style.check_choice("yscale", yscale, get_args(Scale))
    selection, axes = coordinates.choose_axes(selection, [x, y])
    labels = (selection.grid.labels[axes[0]], selection.grid.labels[axes[1]])
    places = coordinates.positions(selection, axes)
    logarithmic = np.array([xscale == "log", yscale == "log"])
    for label, column, log in zip(labels, places.T, logarithmic, strict=True):
        if log and column.min() <= 0:
            raise InputError(f"{label} goes down to {column.min():g}. Use a linear scale for it.")
    flat = places.copy()
    flat[:, logarithmic] = np.log(flat[:, logarithmic])
    mesh = Triangulation(flat[:, 0], flat[:, 1], _triangles(flat))
    columns = selection.columns()
    limits = _without_zeros({c: columns[c] for c in CURVES if not np.isnan(columns[c]).all()})

    lacking = np.array([point.result is None for point in selection.points])
    for curve in limits.keys() - THEORY_CURVES:
        lacking |= np.isnan(limits[curve])
    if lacking.any():
        message = (
            f"A limit is missing at {listed(selection.points, lacking)}. Its contour stops at "
            "the neighbouring points, and nothing is excluded between them."
        )
        selection = selection.noting("failed-points", message)
    if "lower" in columns and (above := columns["lower"] > 1).any():
        message = (
            f"The lower edge is above 1 at {listed(selection.points, above)}, which rejects "
            "mu = 1 as too small. The contours follow the upper edge alone."
        )
        selection = selection.noting("lower-edge", message)
    selection = noting_theory_gaps(selection)
    return Plane(selection, labels, places, logarithmic, mesh, limits, bool(smooth))


def _without_zeros(limits: dict[str, Floats]) -> dict[str, Floats]:
    """An empty interval has no logarithm, and a tiny stand-in would push its contour out to the
    next point. It takes the least of the point's other limits, or 1/2 if that is less."""
    if not limits:
        return limits
    table = np.array([column for curve, column in limits.items() if curve not in THEORY_CURVES])
    least = np.where(table > 0, table, np.inf).min(axis=0, initial=0.5)
    return {curve: np.where(column == 0, least, column) for curve, column in limits.items()}


def _triangles(places: Floats) -> NDArray[np.int32]:
    """Delaunay's, less the slivers on the edge that join far points past a nearer one."""
    unit = (places - places.min(axis=0)) / np.ptp(places, axis=0)
    if np.linalg.matrix_rank(unit - unit[0], tol=1e-6) < 2:
        raise InputError("On these scales the points lie on one line. Draw the limits instead.")
    mesh = Triangulation(unit[:, 0], unit[:, 1])
    triangles, neighbours = mesh.triangles, mesh.neighbors
    # Side i runs from corner i to corner i + 1, and so faces corner i + 2.
    corners = (unit[:, 0] + 1j * unit[:, 1])[triangles]
    apex = np.roll(corners, -2, axis=1)
    facing = np.abs(np.angle((corners - apex) / (np.roll(corners, -1, axis=1) - apex)))
    dropped = np.zeros(len(triangles), dtype=bool)
    while True:
        outer = (neighbours < 0) | dropped[neighbours]
        slivers = (outer & (facing > _FLAT_ANGLE)).any(axis=1) & ~dropped
        if not slivers.any() or (slivers | dropped).all():
            return np.asarray(triangles[~dropped], dtype=np.int32)
        dropped |= slivers


def trace(plane: Plane) -> Contours:
    selection = plane.selection
    units = (unit_of(selection.grid, plane.labels[0]), unit_of(selection.grid, plane.labels[1]))
    return Contours(
        *plane.labels,
        lines={curve: tuple(plane.lines(curve)) for curve in plane.limits},
        cl=selection.grid.settings.cl,
        region=selection.region,
        where=selection.where,
        warnings=selection.notices,
        units=units if any(units) else None,
        smooth=plane.smooth,
    )


def reach(plane: Plane, curve: str) -> list[tuple[float, bool]] | None:
    """The largest excluded value of each coordinate, and whether the limit crosses 1 there.

    If it does not, the grid ends there, or a point has failed. None if nothing is excluded.
    """
    if not (outlines := plane.outlines(curve)):
        return None
    furthest = np.vstack(outlines).max(axis=0)
    inside = plane.places[plane.limits[curve] < 1].max(axis=0, initial=-np.inf)
    beyond = furthest - inside > 1e-9 * np.abs(furthest)
    return [
        (float(value), bool(crossing)) for value, crossing in zip(furthest, beyond, strict=True)
    ]
