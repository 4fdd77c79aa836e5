"""Exclusion contours as numbers."""

import numpy as np

from pclimits._output.figures.plane import Plane
from pclimits._output.files.contour_file import Contours as Contours
from pclimits._results.axes import unit_of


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
