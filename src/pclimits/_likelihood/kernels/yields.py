"""HistFactory's expected rates and their derivatives, with pyhf's default interpolation."""

import math

from pclimits._likelihood.kernels.arrays import Layout, Point
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.packs import LANES, lane_product, lane_sum, load, spread, store
from pclimits._likelihood.protocol import Floats

# The rows of `Point.basis`. The last three are 1 or 0, by where alpha lies against +-1.
_EVEN, _EVEN_SLOPE, _INSIDE, _ABOVE, _BELOW = range(5)
# From the start of a norm, its packs a1..a6 lie at 0, 4, ..., 20, and the two logarithms at 24, 28.
_NORM_TERMS = 8 * LANES
_SHAPE_TERMS = 2 * LANES


@kernel
def even_shape(alpha: float) -> tuple[float, float, float]:
    """|alpha|, rounded off inside +-1 as in pyhf's code4p, with two derivatives."""
    if abs(alpha) > 1:
        return abs(alpha), math.copysign(1.0, alpha), 0.0
    square = alpha * alpha
    return (
        square * (15 + square * (3 * square - 10)) / 8,
        alpha * (30 + square * (18 * square - 40)) / 8,
        (30 + square * (90 * square - 120)) / 8,
    )


@kernel
def predict(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in `point.rate`, and its parts."""
    basis, norms, shapes = point.basis, layout.norm_terms, layout.shape_terms
    even, inside, above, below = basis[_EVEN], basis[_INSIDE], basis[_ABOVE], basis[_BELOW]
    for p in range(x.size):
        even[p], basis[_EVEN_SLOPE, p], _ = even_shape(x[p])
        inside[p], above[p], below[p] = abs(x[p]) < 1, x[p] >= 1, x[p] <= -1

    for block in range(point.block_factor.size):
        product, exponent = spread(1.0), spread(0.0)
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p, t = layout.norm_first[n], n * _NORM_TERMS
            a = load(x, p) * load(inside, p)
            tail = load(norms, t + 12) + a * (load(norms, t + 16) + a * load(norms, t + 20))
            head = load(norms, t + 4) + a * (load(norms, t + 8) + a * tail)
            product *= 1.0 + a * (load(norms, t) + a * head)
            growth = load(above, p) * load(norms, t + 24) - load(below, p) * load(norms, t + 28)
            exponent += load(x, p) * growth
        total = lane_sum(exponent)
        point.block_factor[block] = lane_product(product) * (math.exp(total) if total else 1.0)

    for b in range(point.rate.size):
        rate = layout.bin_offset[b]
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            odd_part = even_part = spread(0.0)
            for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                p, t = layout.shape_first[s], s * _SHAPE_TERMS
                odd_part += load(shapes, t) * load(x, p)
                even_part += load(shapes, t + LANES) * load(even, p)
            base = layout.cell_nominal[cell] + lane_sum(odd_part + even_part)
            factor = point.block_factor[layout.cell_block[cell]]
            for f in range(layout.cell_factors[cell], layout.cell_factors[cell + 1]):
                factor *= x[layout.factor_par[f]]
            point.cell_base[cell], point.cell_factor[cell] = base, factor
            rate += max(base * factor, layout.clip_sample)
        point.rate[b] = max(rate, layout.clip_bin)


@kernel
def _is_clipped(layout: Layout, b: int, point: Point) -> bool:
    if point.rate[b] > layout.clip_bin:
        return False
    rate = layout.bin_offset[b]
    for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
        rate += max(point.cell_base[cell] * point.cell_factor[cell], layout.clip_sample)
    return bool(rate < layout.clip_bin)


@kernel
def _norm_derivatives(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in `block_force` and `norm_slope`, and add the normsys' part of the curvature."""
    for block in range(point.block_force.size):
        point.block_force[block] = 0.0
    for b in range(point.rate.size):
        if not _is_clipped(layout, b, point):
            for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
                value = point.cell_base[cell] * point.cell_factor[cell]
                if value >= layout.clip_sample:
                    point.block_force[layout.cell_block[cell]] += point.residual[b] * value

    norms, curvature, slopes = layout.norm_terms, point.curvature, point.norm_slope
    inside, above, below = point.basis[_INSIDE], point.basis[_ABOVE], point.basis[_BELOW]
    for block in range(point.block_force.size):
        force = point.block_force[block]
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p, t = layout.norm_first[n], n * _NORM_TERMS
            a = load(x, p) * load(inside, p)
            # Horner's rule, for the polynomial, its slope and half its second derivative.
            half_curve = load(norms, t + 20)
            factor = a * half_curve + load(norms, t + 16)
            slope = a * half_curve + factor
            factor = a * factor + load(norms, t + 12)
            for k in (8, 4, 0):
                half_curve = a * half_curve + slope
                slope = a * slope + factor
                factor = a * factor + load(norms, t + k)
            inverse = load(inside, p) / (1.0 + a * factor)
            growth = load(above, p) * load(norms, t + 24) - load(below, p) * load(norms, t + 28)
            store(slopes, n * LANES, (a * slope + factor) * inverse + growth)
            curve = 2.0 * (a * half_curve + slope) * inverse + growth * growth
            store(curvature, p, load(curvature, p) + force * curve)


@kernel
def add_derivatives(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in the Jacobian, and the curvature that the rates' own bending gives the NLL."""
    row, bend, even_slope = point.local_jacobian, point.shape_bend, point.basis[_EVEN_SLOPE]
    shapes, slopes, jacobian = layout.shape_terms, point.norm_slope, point.shared_jacobian
    shared, zero = jacobian.shape[1], spread(0.0)
    for p in range(0, x.size, LANES):
        store(row, p, zero)
        store(bend, p, zero)
        store(point.curvature, p, zero)
    _norm_derivatives(layout, x, point)

    for b in range(point.rate.size):
        residual, clipped = point.residual[b], _is_clipped(layout, b, point)
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            base, factor = point.cell_base[cell], point.cell_factor[cell]
            value, block = base * factor, layout.cell_block[cell]
            if clipped or value < layout.clip_sample:
                continue
            for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                p, t = layout.shape_first[s], s * _SHAPE_TERMS
                even = load(shapes, t + LANES)
                slope = load(shapes, t) + even * load(even_slope, p)
                store(row, p, load(row, p) + factor * slope)
                store(bend, p, load(bend, p) + residual * factor * even)
            for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
                p = layout.norm_first[n]
                store(row, p, load(row, p) + value * load(slopes, n * LANES))
            first, last = layout.cell_factors[cell], layout.cell_factors[cell + 1]
            for f in range(first, last):
                # A product of the others, not a quotient: a factor may be zero.
                others = base * point.block_factor[block]
                for g in range(first, last):
                    if g != f:
                        others *= x[layout.factor_par[g]]
                row[layout.factor_par[f]] += others
        for p in range(0, shared, LANES):
            store(jacobian, b * shared + p, load(row, p))
            store(row, p, zero)

    for p in range(x.size):
        point.curvature[p] += bend[p] * even_shape(x[p])[2]


@kernel
def average_bends(layout: Layout, x: Floats, point: Point, bend: Floats) -> None:
    """How much NLL each systematic's two variations add on average, at the present residuals."""
    norms, inside = layout.norm_terms, point.basis[_INSIDE]
    for p in range(0, x.size, LANES):
        store(bend, p, load(point.shape_bend, p))
    for block in range(point.block_force.size):
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p, t = layout.norm_first[n], n * _NORM_TERMS
            a, factor = load(x, p) * load(inside, p), spread(0.0)
            for k in (20, 16, 12, 8, 4, 0):
                factor = a * (factor + load(norms, t + k))
            even = load(norms, t + 4) + load(norms, t + 12) + load(norms, t + 20)
            store(bend, p, load(bend, p) + point.block_force[block] * even / (1.0 + factor))
    # Beyond +-1 the factor is not the polynomial's.
    for block in range(point.block_force.size):
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            if lane_sum(load(inside, layout.norm_first[n])) < LANES:
                for lane in range(LANES):
                    par = layout.norm_first[n] + lane
                    if not inside[par]:
                        mean = norms[n, 1, lane] + norms[n, 3, lane] + norms[n, 5, lane]
                        change = math.expm1(-x[par] * point.norm_slope[n * LANES + lane])
                        bend[par] += point.block_force[block] * mean * change
