"""The tangents that the search needs at a minimum, from the derivatives that are known there."""

import math

from pclimits._likelihood.kernels.algebra import assign
from pclimits._likelihood.kernels.arrays import Layout, Point, SearchState, SystematicsTable
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.moves import KNOTS
from pclimits._likelihood.kernels.simd import LANES, larger, load, spread, store
from pclimits._likelihood.kernels.templates import SHAPE_TERMS
from pclimits._likelihood.kernels.yields import INSIDE, NORM_TERMS


@kernel
def find_tangents(
    layout: Layout, systematics: SystematicsTable, point: Point, search_state: SearchState
) -> None:
    """Each systematic's tangent at the knots, summed block by block."""
    for b in range(point.rate.size):
        search_state.useful[b] = abs(point.residual[b] * point.rate[b])
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            search_state.useful[b] += abs(point.cell_base[cell] * point.cell_factor[cell])
    assign(search_state.residual, point.residual)
    assign(search_state.cell_base, point.cell_base)
    assign(search_state.cell_factor, point.cell_factor)
    x, tangents, size = search_state.best, search_state.tangents, search_state.best.size
    odd, all_odd = search_state.odd_force, search_state.total_odd_force
    for p in range(0, size, LANES):
        store(all_odd, p, spread(0.0))
        for k in range(KNOTS.size):
            store(tangents, k * size + p, spread(0.0))
    for block in range(point.block_force.size):
        most_gain = _sum_shapes(layout, systematics, point, search_state, block)
        _add_norms(layout, point, search_state, block, most_gain)
        for p in range(0, size, LANES):
            store(all_odd, p, load(all_odd, p) + load(odd, p))
    for k in range(KNOTS.size):
        for p in range(0, size, LANES):
            change = load(all_odd, p) * (KNOTS[k] - load(x, p))
            for curve in range(layout.curve_code.size):
                at = curve * size + p
                rise = layout.curve_knots[curve, k] - load(point.even, at)
                change += load(point.shape_bend, at) * rise
            store(tangents, k * size + p, load(tangents, k * size + p) + change)


@kernel
def _sum_shapes(
    layout: Layout,
    systematics: SystematicsTable,
    point: Point,
    search_state: SearchState,
    block: int,
) -> float:
    """Fill in the forces on a block's histosys.

    Returns the most that the tangent can gain from it.
    """
    odd, even = search_state.odd_force, search_state.even_force
    for p in range(0, odd.size, LANES):
        store(odd, p, spread(0.0))
        store(even, p, spread(0.0))
    shapes, most_gain = layout.shape_terms, 0.0
    for member in range(systematics.block_members[block], systematics.block_members[block + 1]):
        cell = systematics.member_cell[member]
        residual = point.residual[systematics.cell_bin[cell]]
        most_gain += abs(residual) * search_state.useful[systematics.cell_bin[cell]]
        force = residual * point.cell_share[cell] * point.cell_factor[cell]
        if layout.reshaped:
            force = point.cell_force[cell] * point.cell_share[cell] * point.cell_lever[cell]
        for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
            p, t = layout.shape_first[s], s * SHAPE_TERMS
            store(odd, p, load(odd, p) + force * load(shapes, t))
            store(even, p, load(even, p) + force * load(shapes, t + LANES))
    return most_gain


@kernel
def _add_norms(
    layout: Layout, point: Point, search_state: SearchState, block: int, most_gain: float
) -> None:
    """A normsys scales the block as its histosys of the same name leaves it."""
    x, tangents, size = search_state.best, search_state.tangents, search_state.best.size
    inside, factors = point.sides[INSIDE], search_state.norm_factors
    for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
        p = layout.norm_first[n]
        alpha, polynomial = load(x, p) * load(inside, p), spread(0.0)
        for k in (20, 16, 12, 8, 4, 0):
            polynomial = alpha * (polynomial + load(layout.norm_terms, n * NORM_TERMS + k))
        store(factors, 0, 1.0 + polynomial)
        for lane in range(LANES):
            if not inside[p + lane]:
                factors[lane] = math.exp(x[p + lane] * point.norm_slope[n * LANES + lane])
        at = layout.norm_place[n]
        if at < point.even.size:
            exponent = load(layout.norm_terms, n * NORM_TERMS) * load(point.odd, at)
            exponent += load(layout.norm_terms, n * NORM_TERMS + LANES) * load(point.even, at)
            store(factors, 0, exponent)
            for lane in range(LANES):
                factors[lane] = math.exp(factors[lane])
        inverse = 1.0 / load(factors, 0)
        odd, even = load(search_state.odd_force, p), load(search_state.even_force, p)
        rest = point.block_force[block] - odd * load(x, p) - even * load(point.even, p)
        for k in range(KNOTS.size):
            rise = (1.0 + load(layout.norm_knots, (n * KNOTS.size + k) * LANES)) * inverse - 1.0
            change = rise * (rest + odd * KNOTS[k] + even * layout.curve_knots[0, k])
            change = larger(change, spread(-most_gain))
            store(tangents, k * size + p, load(tangents, k * size + p) + change)
