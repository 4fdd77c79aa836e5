"""The search's outlook from a minimum, from the derivatives that the minimiser left there."""

import math

import numpy as np

from pclimits._likelihood.kernels.algebra import assign
from pclimits._likelihood.kernels.arrays import Layout, Outlook, Point
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.moves import FAR_KNOTS, KNOTS, useful_yield
from pclimits._likelihood.kernels.packs import LANES, larger, load, spread, store
from pclimits._likelihood.kernels.yields import (
    ABOVE,
    BELOW,
    EVEN,
    EVEN_SLOPE,
    INSIDE,
    NORM_TERMS,
    even_shape,
)

_FAR = FAR_KNOTS.size
_FIRST_NEAR = _FAR // 2
_ROW_OF_FAR = np.searchsorted(KNOTS, FAR_KNOTS)


@kernel
def look_around(layout: Layout, point: Point, outlook: Outlook) -> None:
    """Each systematic's tangent at the knots: the sum of its normsys' and its histosys' parts."""
    assign(outlook.rate, point.rate)
    assign(outlook.residual, point.residual)
    assign(outlook.cell_base, point.cell_base)
    assign(outlook.cell_factor, point.cell_factor)
    _add_norms(layout, point, outlook)
    # The slope of the normsys' part, and so what is left for the histosys' odd part.
    x, tangents, size = outlook.best, outlook.tangents, outlook.best.size
    at_best, norm_slope = outlook.gains[0], outlook.gains[1]
    for p in range(0, size, LANES):
        alpha, bend = load(x, p), load(point.shape_bend, p)
        slope = load(point.gradient, p) - (alpha - load(outlook.centre, p))
        odd = slope - load(norm_slope, p) - bend * load(point.basis[EVEN_SLOPE], p)
        here = odd * alpha + bend * load(point.basis[EVEN], p)
        # The polynomial's coefficients wait in the first rows of the near knots.
        first = _FIRST_NEAR * size + p
        c1, c2 = load(tangents, first), load(tangents, first + size)
        c3, c4 = load(tangents, first + 2 * size), load(tangents, first + 3 * size)
        c5, c6 = load(tangents, first + 4 * size), load(tangents, first + 5 * size)
        for k in range(KNOTS.size):
            a = KNOTS[k]
            norm = load(tangents, k * size + p)
            if abs(a) <= 1:
                norm = a * (c1 + a * (c2 + a * (c3 + a * (c4 + a * (c5 + a * c6))))) - load(
                    at_best, p
                )
            store(tangents, k * size + p, norm + odd * a + bend * even_shape(a)[0] - here)


@kernel
def _add_norms(layout: Layout, point: Point, outlook: Outlook) -> None:
    """Sum, over the blocks, each normsys' factor less one, weighted by the force on the rest.

    That is done for the coefficients of the polynomial, for the minimum and for the slope there.
    The far knots get the whole change from the minimum, as far as it is useful.
    """
    x, tangents, norms, size = outlook.best, outlook.tangents, layout.norm_terms, outlook.best.size
    at_best, slope, basis = outlook.gains[0], outlook.gains[1], point.basis
    for p in range(0, size, LANES):
        store(at_best, p, spread(0.0))
        store(slope, p, spread(0.0))
        for k in range(KNOTS.size):
            store(tangents, k * size + p, spread(0.0))
    factors = outlook.moves[0]  # as scratch space: the moves are listed afterwards
    most_gain = point.block_gain
    for block in range(most_gain.size):
        most_gain[block] = 0.0
    for b in range(point.rate.size):
        gain = abs(point.residual[b]) * useful_yield(point.rate[b], point.residual[b])
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            most_gain[layout.cell_block[cell]] += gain
    for block in range(point.block_force.size):
        force, floor = point.block_force[block], spread(-most_gain[block])
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p, t = layout.norm_first[n], n * NORM_TERMS
            a, factor = load(x, p) * load(basis[INSIDE], p), spread(0.0)
            for k in (20, 16, 12, 8, 4, 0):
                factor = a * (factor + load(norms, t + k))
            store(factors, 0, 1.0 + factor)
            for lane in range(LANES):
                if basis[ABOVE, p + lane] or basis[BELOW, p + lane]:
                    factors[lane] = math.exp(x[p + lane] * point.norm_slope[n * LANES + lane])
            weight = force / load(factors, 0)
            store(at_best, p, load(at_best, p) + force - weight)
            store(slope, p, load(slope, p) + force * load(point.norm_slope, n * LANES))
            for k in range(6):
                place = (_FIRST_NEAR + k) * size + p
                store(tangents, place, load(tangents, place) + weight * load(norms, t + k * LANES))
            for k in range(_FAR):
                place = _ROW_OF_FAR[k] * size + p
                change = weight * (1.0 + load(layout.norm_far, (n * _FAR + k) * LANES)) - force
                store(tangents, place, load(tangents, place) + larger(change, floor))
