"""What a template has besides a plain histosys: anchors, floors, renormalisation, MC pulls."""

import math

import numpy as np

from pclimits._likelihood.kernels.arrays import Layout, Point
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.simd import LANES, load, spread, store
from pclimits._likelihood.protocol import Floats

SHAPE_TERMS = 2 * LANES


@kernel
def held_above(level: float, cell: int, value: float, point: Point) -> float:
    """A value held at `level` or above, with the kink rounded off as in an augmented Lagrangian.

    It is exact once `cell_share`, which is its slope, agrees with the multiplier.
    """
    excess, guess, width = value - level, point.kink_share[cell], point.kink_width[cell]
    share = min(max(guess + excess / width, 0.0), 1.0) if width > 0 else 1.0 * (excess >= 0)
    point.cell_share[cell] = share
    return float(level + share * excess - 0.5 * width * (share - guess) ** 2)


@kernel
def weigh_corners(layout: Layout, block: int, x: Floats, point: Point) -> None:
    """Find the anchors around a block's parameters, and the weights of their shares.

    The total and the shares are each interpolated multilinearly, and then multiplied.
    """
    points, weights = point.corner_point[block], point.corner_weight[block]
    first, axes = np.intp(layout.block_axes[block]), _axes(layout, block)
    for corner in range(1 << axes):
        points[corner] = 0
        for row in range(axes + 1):
            weights[row, corner] = 1.0
    for axis in range(axes):
        start, end = (
            np.intp(layout.axis_anchors[first + axis]),
            layout.axis_anchors[first + axis + 1],
        )
        value, below = x[layout.axis_par[first + axis]], start
        while below + 2 < np.intp(end) and layout.anchor_value[below + 1] <= value:
            below += 1
        step = layout.anchor_value[below + 1] - layout.anchor_value[below]
        passed = (value - layout.anchor_value[below]) / step
        slope = 1 / step if 0 <= passed <= 1 else 0.0
        passed = min(max(passed, 0.0), 1.0)
        for corner in range(1 << axes):
            upper = (corner >> axis) & 1
            points[corner] = points[corner] * (np.intp(end) - start) + below - start + upper
            for row in range(axes + 1):
                if row == axis + 1:
                    weights[row, corner] *= slope if upper else -slope
                else:
                    weights[row, corner] *= passed if upper else 1 - passed
    offset, total = np.intp(layout.block_points[block]), 0.0
    for corner in range(1 << axes):
        total += weights[0, corner] * layout.point_total[offset + points[corner]]
    for row in range(axes, -1, -1):  # the product rule, while the first row is still unscaled
        change = 0.0
        for corner in range(1 << axes if row else 0):
            change += weights[row, corner] * layout.point_total[offset + points[corner]]
        for corner in range(1 << axes):
            weights[row, corner] = total * weights[row, corner] + change * weights[0, corner]


@kernel
def _axes(layout: Layout, block: int) -> int:
    return int(np.intp(layout.block_axes[block + 1]) - np.intp(layout.block_axes[block]))


@kernel
def morphed(layout: Layout, cell: int, row: int, point: Point) -> float:
    """A cell's yield between its anchors (row 0), or its slope along an axis (row 1, ...)."""
    block, first, total = layout.cell_block[cell], np.intp(layout.cell_shares[cell]), 0.0
    for corner in range(1 << _axes(layout, block)):
        share = layout.share[first + point.corner_point[block, corner]]
        total += point.corner_weight[block, row, corner] * share
    return total


@kernel
def reshape(layout: Layout, point: Point) -> None:
    """Turn the sums in `cell_base` into templates: from logarithms, floored, renormalised."""
    renormalisation = point.block_renormalisation
    for block in range(renormalisation.size):
        renormalisation[block] = 0.0
    for cell in range(point.cell_base.size):
        block, base, lever = layout.cell_block[cell], point.cell_base[cell], 1.0
        if layout.block_logarithmic[block]:
            nominal = layout.cell_nominal[cell]
            base = lever = nominal * math.exp(base - nominal)
        if layout.block_floor[block] > -math.inf:
            base = held_above(layout.block_floor[block], cell, base, point)
        point.cell_base[cell], point.cell_lever[cell] = base, lever
        renormalisation[block] += base
    for block in range(renormalisation.size):
        total = layout.block_total[block]
        renormalisation[block] = total / renormalisation[block] if total > 0 else 1.0
    for cell in range(point.cell_base.size):
        scale = renormalisation[layout.cell_block[cell]]
        point.cell_base[cell] *= scale
        point.cell_slope[cell] = scale * point.cell_share[cell] * point.cell_lever[cell]


@kernel
def find_renormalisation_slopes(layout: Layout, point: Point) -> None:
    """Fill in `renormalisation_slope`."""
    shapes, slopes = layout.shape_terms, point.total_slope
    for block in range(layout.block_total.size):
        if layout.block_total[block] > 0:
            for member in range(layout.block_members[block], layout.block_members[block + 1]):
                cell = layout.member_cell[member]
                weight = -point.cell_slope[cell] / layout.block_total[block]
                for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                    p, t = layout.shape_first[s], s * SHAPE_TERMS
                    even = load(shapes, t + LANES) * load(point.even_slope, layout.shape_place[s])
                    store(slopes, p, load(slopes, p) + weight * (load(shapes, t) + even))
            for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
                store(point.renormalisation_slope, n * LANES, load(slopes, layout.norm_first[n]))
                store(slopes, layout.norm_first[n], spread(0.0))


@kernel
def pulled_shift(layout: Layout, b: int, x: Floats, point: Point) -> float:
    """What its MC pulls add to a bin: each, times the errors of its cells in quadrature."""
    first, last, widths = layout.bin_cells[b], layout.bin_cells[b + 1], point.pull_width
    for p in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
        widths[p] = 0.0
    for cell in range(first, last):
        if layout.cell_error[cell]:
            error = point.block_factor[layout.cell_block[cell]] * layout.cell_error[cell]
            widths[layout.cell_pull[cell]] += error * error
    shift = 0.0
    for p in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
        widths[p] = math.sqrt(widths[p])
        shift += x[p] * widths[p]
    for cell in range(first, last):
        if layout.cell_error[cell]:
            pull, error = layout.cell_pull[cell], abs(layout.cell_error[cell])
            factor = point.block_factor[layout.cell_block[cell]]
            part = factor * error / widths[pull] if widths[pull] > 0 else 1.0
            point.cell_pull_slope[cell] = x[pull] * error * part
    return shift
