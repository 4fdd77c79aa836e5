"""Minima that lie on the kink of a clipped yield.

The kink is rounded off, and then sharpened as the fit settles, just as in `positivity.py`. A
yield on the rounded part takes one of the spare rows of the Newton matrix.
"""

import math

from pclimits._likelihood.kernels.arrays import Layout, Point
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.simd import LANES, load, spread, store
from pclimits._likelihood.kernels.yields import EVEN_SLOPE, SHAPE_TERMS

_FIRST_WIDTH = 0.3  # of the yield and its variations
_LEAST_FORCE = 1e-3  # so that a kink is sharpened in a bin that fits exactly, too


@kernel
def keep_kinks_sharp(point: Point) -> None:
    for cell in range(point.kink_width.size):
        point.kink_width[cell] = 0.0


@kernel
def round_off_kinks(layout: Layout, point: Point) -> None:
    """Give each kink its first width. This leaves the rates at the present point as they are."""
    for cell in range(point.kink_width.size if layout.clip_sample > -math.inf else 0):
        size = abs(layout.cell_nominal[cell]) + layout.cell_spread[cell]
        point.kink_width[cell] = _FIRST_WIDTH * size * (abs(point.cell_factor[cell]) or 1.0)
        point.kink_share[cell] = point.cell_share[cell]


@kernel
def sharpen_kinks(layout: Layout, point: Point, allowed: float) -> bool:
    """Update the kinks' multipliers, if their error costs more than is `allowed`."""
    if layout.clip_sample == -math.inf:
        return False
    error = 0.0
    for b in range(point.rate.size):
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            change = point.cell_share[cell] - point.kink_share[cell]
            error += max(abs(point.residual[b]), _LEAST_FORCE) * point.kink_width[cell] * change**2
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
        point.basis[EVEN_SLOPE],
        point.shared_jacobian,
    )
    row, shared = point.rate.size, jacobian.shape[1]
    for spare in range(row, point.weight.size):
        point.weight[spare] = 0.0
        for p in range(0, shared, LANES):
            store(jacobian, spare * shared + p, spread(0.0))
    for b in range(point.rate.size):
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            if 0 < point.cell_share[cell] < 1 and point.residual[b] > 0 and row < point.weight.size:
                point.weight[row] = point.residual[b] / point.kink_width[cell]
                for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                    p, t = layout.shape_first[s], s * SHAPE_TERMS
                    slope = load(shapes, t) + load(shapes, t + LANES) * load(even_slope, p)
                    store(jacobian, row * shared + p, point.cell_factor[cell] * slope)
                row += 1
