"""Smooth surfaces through a grid's limits, on which every point keeps its side of mu = 1.

A thin-plate spline that may miss the points rounds off what is only their scatter. Wherever that
would change a verdict, the point gets more weight, until none does.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.tri import Triangulation
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pclimits._output.figures.style import Floats

Indices = NDArray[np.intp]

_MOST_TRIANGLES = 30_000
_MOST_HALVINGS = 4
# In units of the usual distance between neighbours. It evens out a point or two.
_STIFFNESS = 2.0
_TIGHTENINGS = 12
# A point keeps this much of its height, so that a contour does not graze it.
_MARGIN = 0.005
_TINY = 1e-9


def refined(mesh: Triangulation) -> tuple[Triangulation, Indices]:
    """Smaller triangles, and the parent of each. The first vertices are those of `mesh`."""
    places, triangles = np.column_stack([mesh.x, mesh.y]), mesh.triangles.astype(np.intp)
    parents = np.arange(len(triangles))
    for _ in range(_MOST_HALVINGS):
        if 4 * len(triangles) > _MOST_TRIANGLES:
            break
        sides = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2), axis=2)
        distinct, which = np.unique(sides.reshape(-1, 2), axis=0, return_inverse=True)
        (a, b, c), (ab, bc, ca) = triangles.T, (len(places) + which.reshape(-1, 3)).T
        places = np.vstack([places, places[distinct].mean(axis=1)])
        triangles = np.hstack([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).T
        parents = np.tile(parents, 4)
    return Triangulation(places[:, 0], places[:, 1], triangles), parents


def smoothed(
    mesh: Triangulation, fine: Triangulation, limits: Mapping[str, Floats]
) -> dict[str, Floats]:
    """For each curve, heights at the vertices of `fine` that are negative where it excludes."""
    count, places = len(mesh.x), np.column_stack([fine.x, fine.y])
    places = (places - places.min(axis=0)) / np.ptp(places, axis=0)
    places /= np.median(np.linalg.norm(np.subtract(*places[mesh.edges.T]), axis=1))
    # Near 1 this is half the logarithm, but a far or unbounded limit cannot make the spline ring.
    levels = {curve: 1 - 2 / (1 + column) for curve, column in limits.items()}
    heights: dict[str, Floats] = {}
    for curve in sorted(levels, key=lambda name: np.nanmean(levels[name])):
        level, known = levels[curve], ~np.isnan(levels[curve])
        twin = next((c for c in heights if np.array_equal(levels[c], level, equal_nan=True)), None)
        if twin:
            heights[curve] = heights[twin]
            continue
        values = np.where(limits[curve] < 1, np.minimum(level, -_TINY), np.maximum(level, _TINY))
        height = _spline(places[:count][known], values[known], places)
        height = _without_islands(height, fine, np.flatnonzero(known))
        # Limits that are in order at every point, as a band's edges are, stay in order.
        for lower in heights:
            if (limits[lower][known] <= limits[curve][known]).all():
                height = np.maximum(height, heights[lower])
        heights[curve] = height
    return heights


def _spline(points: Floats, values: Floats, places: Floats) -> Floats:
    flat = np.linalg.matrix_rank(points - points[0], tol=1e-6) < 2
    if flat or abs(np.sign(values).sum()) == len(values):  # no triangle, or no contour
        return np.full(len(places), values[0])
    slack = np.full(len(values), _STIFFNESS)
    least = np.minimum(np.abs(values) / 2, _MARGIN)
    while True:
        spline = RBFInterpolator(points, values, smoothing=slack, kernel="thin_plate_spline")
        wrong = (spline(points) * np.sign(values) < least) & (slack > 0)
        if not wrong.any():
            return np.asarray(spline(places), dtype=float)
        slack[wrong] /= 2
        slack[slack < _STIFFNESS / 2**_TIGHTENINGS] = 0  # the spline then passes through the point


def _without_islands(height: Floats, fine: Triangulation, points: Indices) -> Floats:
    """An island or a hole that holds no point is the spline's invention."""
    start, end = fine.edges.T
    alike = (height[start] < 0) == (height[end] < 0)
    links = coo_array((np.ones(alike.sum()), (start[alike], end[alike])), (len(height),) * 2)
    _, areas = connected_components(links, directed=False)
    return np.where(np.isin(areas, areas[points]), height, -height)
