"""The search's outlook from a minimum, from the derivatives that the minimiser left there."""

import math

import numpy as np

from pclimits._likelihood.kernels.algebra import assign
from pclimits._likelihood.kernels.arrays import Layout, Outlook, Point, Terrain
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.moves import KNOTS
from pclimits._likelihood.kernels.packs import LANES, larger, load, spread, store
from pclimits._likelihood.kernels.yields import EVEN, INSIDE, NORM_TERMS, SHAPE_TERMS, even_shape

_EVEN_AT_KNOTS = np.array([even_shape.py_func(knot)[0] for knot in KNOTS])  # type: ignore[attr-defined]


@kernel
def look_around(layout: Layout, terrain: Terrain, point: Point, outlook: Outlook) -> None:
    """Each systematic's tangent at the knots, summed block by block."""
    for b in range(point.rate.size):
        outlook.useful[b] = abs(point.residual[b] * point.rate[b])
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            outlook.useful[b] += abs(point.cell_base[cell] * point.cell_factor[cell])
    assign(outlook.residual, point.residual)
    assign(outlook.cell_base, point.cell_base)
    assign(outlook.cell_factor, point.cell_factor)
    x, tangents, size = outlook.best, outlook.tangents, outlook.best.size
    # The force on the odd part of each histosys: in one block, and in all. No trial is under way.
    odd, all_odd = outlook.gains[0], outlook.x
    for p in range(0, size, LANES):
        store(all_odd, p, spread(0.0))
        for k in range(KNOTS.size):
            store(tangents, k * size + p, spread(0.0))
    for block in range(point.block_force.size):
        most_gain = _sum_shapes(layout, terrain, point, outlook, block)
        _add_norms(layout, point, outlook, block, most_gain)
        for p in range(0, size, LANES):
            store(all_odd, p, load(all_odd, p) + load(odd, p))
    for k in range(KNOTS.size):
        for p in range(0, size, LANES):
            change = load(all_odd, p) * (KNOTS[k] - load(x, p))
            change += load(point.shape_bend, p) * (_EVEN_AT_KNOTS[k] - load(point.basis[EVEN], p))
            store(tangents, k * size + p, load(tangents, k * size + p) + change)


@kernel
def _sum_shapes(
    layout: Layout, terrain: Terrain, point: Point, outlook: Outlook, block: int
) -> float:
    """Fill in `gains` for a block. Returns the most that the tangent can gain from it."""
    odd, even = outlook.gains[0], outlook.gains[1]
    for p in range(0, odd.size, LANES):
        store(odd, p, spread(0.0))
        store(even, p, spread(0.0))
    shapes, most_gain = layout.shape_terms, 0.0
    for member in range(terrain.block_members[block], terrain.block_members[block + 1]):
        cell = terrain.member_cell[member]
        residual = point.residual[terrain.cell_bin[cell]]
        most_gain += abs(residual) * outlook.useful[terrain.cell_bin[cell]]
        force = residual * point.cell_share[cell] * point.cell_factor[cell]
        for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
            p, t = layout.shape_first[s], s * SHAPE_TERMS
            store(odd, p, load(odd, p) + force * load(shapes, t))
            store(even, p, load(even, p) + force * load(shapes, t + LANES))
    return most_gain


@kernel
def _add_norms(
    layout: Layout, point: Point, outlook: Outlook, block: int, most_gain: float
) -> None:
    """A normsys scales the block as its histosys of the same name leaves it."""
    x, tangents, size = outlook.best, outlook.tangents, outlook.best.size
    inside, factors = point.basis[INSIDE], outlook.moves[0]  # the moves are listed afterwards
    for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
        p = layout.norm_first[n]
        alpha, polynomial = load(x, p) * load(inside, p), spread(0.0)
        for k in (20, 16, 12, 8, 4, 0):
            polynomial = alpha * (polynomial + load(layout.norm_terms, n * NORM_TERMS + k))
        store(factors, 0, 1.0 + polynomial)
        for lane in range(LANES):
            if not inside[p + lane]:
                factors[lane] = math.exp(x[p + lane] * point.norm_slope[n * LANES + lane])
        inverse = 1.0 / load(factors, 0)
        odd, even = load(outlook.gains[0], p), load(outlook.gains[1], p)
        rest = point.block_force[block] - odd * load(x, p) - even * load(point.basis[EVEN], p)
        for k in range(KNOTS.size):
            rise = (1.0 + load(layout.norm_knots, (n * KNOTS.size + k) * LANES)) * inverse - 1.0
            change = rise * (rest + odd * KNOTS[k] + even * _EVEN_AT_KNOTS[k])
            change = larger(change, spread(-most_gain))
            store(tangents, k * size + p, load(tangents, k * size + p) + change)
