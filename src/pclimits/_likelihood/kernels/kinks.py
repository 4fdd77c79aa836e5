"""Minima that lie on the kink of a clipped or floored yield.

The kink is rounded off, and then sharpened as the fit settles, just as in `positivity.py`. A
yield on the rounded part takes one of the spare rows of the Newton matrix.
"""

import math

import numpy as np

from pclimits._likelihood.kernels.arrays import Layout, Point
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.simd import LANES, load, spread, store
from pclimits._likelihood.kernels.templates import SHAPE_TERMS

_FIRST_WIDTH = 0.3  # of the yield and its variations
_LEAST_FORCE = 1e-3  # so that a kink is sharpened in a bin that fits exactly, too


@kernel
def keep_kinks_sharp(point: Point) -> None:
    for cell in range(point.kink_width.size):
        point.kink_width[cell] = 0.0


@kernel
def round_off_kinks(layout: Layout, point: Point) -> None:
    """Give each kink its first width. This leaves the rates at the present point as they are."""
    for cell in range(point.kink_width.size if layout.has_kinks else 0):
        size = abs(layout.cell_nominal[cell]) + layout.cell_spread[cell]
        if not layout.reshaped:
            size *= abs(point.cell_factor[cell]) or 1.0
        elif layout.block_floor[layout.cell_block[cell]] == -math.inf:
            size = 0.0
        point.kink_width[cell] = _FIRST_WIDTH * size
        point.kink_share[cell] = point.cell_share[cell]


@kernel
def sharpen_kinks(layout: Layout, point: Point, allowed: float) -> bool:
    """Update the kinks' multipliers, if their error costs more than is `allowed`."""
    if not layout.has_kinks:
        return False
    error = 0.0
    for cell in range(point.kink_width.size):
        change = point.cell_share[cell] - point.kink_share[cell]
        error += max(abs(point.cell_force[cell]), _LEAST_FORCE) * point.kink_width[cell] * change**2
    if error < allowed:
        return False
    for cell in range(point.kink_width.size):
        if point.cell_share[cell] != point.kink_share[cell]:
            point.kink_share[cell] = point.cell_share[cell]
            point.kink_width[cell] /= 3
    return True


@kernel
def add_kinks(layout: Layout, point: Point) -> None:
    """Give each yield on a kink a row: its slopes, weighted by how the kink bends the NLL."""
    shapes, even_slope, jacobian = (
        layout.shape_terms,
        point.even_slope,
        point.shared_jacobian,
    )
    row, shared = point.rate.size, jacobian.shape[1]
    for spare in range(row, point.weight.size):
        point.weight[spare] = 0.0
        for p in range(0, shared, LANES):
            store(jacobian, spare * shared + p, spread(0.0))
    for cell in range(point.kink_width.size):
        if (
            0 < point.cell_share[cell] < 1
            and point.cell_force[cell] > 0
            and row < point.weight.size
        ):
            point.weight[row] = point.cell_force[cell] / point.kink_width[cell]
            for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                at, t = row * shared + np.intp(layout.shape_first[s]), s * SHAPE_TERMS
                even = load(shapes, t + LANES) * load(even_slope, layout.shape_place[s])
                slope = point.cell_lever[cell] * (load(shapes, t) + even)
                store(jacobian, at, load(jacobian, at) + slope)
            row += 1
