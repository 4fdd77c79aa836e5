"""HistFactory's expected rates and their derivatives, with pyhf's default interpolation."""

import math

from pclimits._likelihood.kernels.arrays import Layout, Point, Unsigned
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.simd import LANES, lane_product, lane_sum, load, spread, store
from pclimits._likelihood.protocol import Floats

# The rows of `Point.basis`. The last three are 1 or 0, by where alpha lies against +-1.
EVEN, EVEN_SLOPE, INSIDE, ABOVE, BELOW = range(5)
# From the start of a norm, its packs a1..a6 lie at 0, 4, ..., 20, and the two logarithms at 24, 28.
NORM_TERMS = 8 * LANES
SHAPE_TERMS = 2 * LANES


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
def _clipped(layout: Layout, cell: int, value: float, point: Point) -> float:
    """A yield held at the clip or above, with the kink rounded off as in an augmented Lagrangian.

    It is exact once `cell_share`, which is its slope, agrees with the multiplier.
    """
    excess, guess, width = (
        value - layout.clip_sample,
        point.kink_share[cell],
        point.kink_width[cell],
    )
    share = min(max(guess + excess / width, 0.0), 1.0) if width > 0 else 1.0 * (excess >= 0)
    point.cell_share[cell] = share
    return float(layout.clip_sample + share * excess - 0.5 * width * (share - guess) ** 2)


@kernel
def predict(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in `point.rate`, and its parts."""
    basis, norms, shapes = point.basis, layout.norm_terms, layout.shape_terms
    even, inside, above, below = basis[EVEN], basis[INSIDE], basis[ABOVE], basis[BELOW]
    for p in range(x.size):
        even[p], basis[EVEN_SLOPE, p], _ = even_shape(x[p])
        inside[p], above[p], below[p] = abs(x[p]) < 1, x[p] >= 1, x[p] <= -1

    for block in range(point.block_factor.size):
        product, exponent = spread(1.0), spread(0.0)
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p, t = layout.norm_first[n], n * NORM_TERMS
            a = load(x, p) * load(inside, p)
            tail = load(norms, t + 12) + a * (load(norms, t + 16) + a * load(norms, t + 20))
            head = load(norms, t + 4) + a * (load(norms, t + 8) + a * tail)
            product *= 1.0 + a * (load(norms, t) + a * head)
            growth = load(above, p) * load(norms, t + 24) - load(below, p) * load(norms, t + 28)
            exponent += load(x, p) * growth
        total = lane_sum(exponent)
        factor = lane_product(product) * (math.exp(total) if total else 1.0)
        point.block_scale[block] = factor
        for f in range(layout.block_scalars[block], layout.block_scalars[block + 1]):
            factor *= x[layout.scalar_par[f]]
        point.block_factor[block] = factor

    clips = layout.clip_sample > -math.inf
    for b in range(point.rate.size):
        rate = layout.bin_offset[b]
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            odd_part = even_part = spread(0.0)
            for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                p, t = layout.shape_first[s], s * SHAPE_TERMS
                odd_part += load(shapes, t) * load(x, p)
                even_part += load(shapes, t + LANES) * load(even, p)
            base = layout.cell_nominal[cell] + lane_sum(odd_part + even_part)
            factor = point.block_factor[layout.cell_block[cell]]
            for f in range(layout.cell_factors[cell], layout.cell_factors[cell + 1]):
                factor *= x[layout.factor_par[f]]
            point.cell_base[cell], point.cell_factor[cell] = base, factor
            rate += _clipped(layout, cell, base * factor, point) if clips else base * factor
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
                force = point.residual[b] * point.cell_share[cell]
                point.block_force[layout.cell_block[cell]] += force * value

    norms, curvature, slopes = layout.norm_terms, point.curvature, point.norm_slope
    inside, above, below = point.basis[INSIDE], point.basis[ABOVE], point.basis[BELOW]
    for block in range(point.block_force.size):
        force = point.block_force[block]
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p, t = layout.norm_first[n], n * NORM_TERMS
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
def _product_without(x: Floats, pars: Unsigned, first: int, last: int, omitted: int) -> float:
    """A product of the others, not a quotient: a factor may be zero."""
    product = 1.0
    for f in range(first, last):
        if f != omitted:
            product *= x[pars[f]]
    return product


@kernel
def add_derivatives(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in the Jacobian, and the curvature that the rates' own bending gives the NLL."""
    row, bend, even_slope = point.local_jacobian, point.shape_bend, point.basis[EVEN_SLOPE]
    shapes, slopes, jacobian = layout.shape_terms, point.norm_slope, point.shared_jacobian
    shared, zero = jacobian.shape[1], spread(0.0)
    for p in range(0, x.size, LANES):
        store(row, p, zero)
        store(bend, p, zero)
        store(point.curvature, p, zero)
    _norm_derivatives(layout, x, point)
    for block in range(point.block_scale.size):
        first, last = layout.block_scalars[block], layout.block_scalars[block + 1]
        for f in range(first, last):
            others = _product_without(x, layout.scalar_par, first, last, f)
            point.scalar_slope[f] = point.block_scale[block] * others

    for b in range(point.rate.size):
        residual, clipped = point.residual[b], _is_clipped(layout, b, point)
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            share = point.cell_share[cell]
            if clipped or share == 0:
                continue
            base, factor = point.cell_base[cell], share * point.cell_factor[cell]
            value, block = base * factor, layout.cell_block[cell]
            for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                p, t = layout.shape_first[s], s * SHAPE_TERMS
                even = load(shapes, t + LANES)
                slope = load(shapes, t) + even * load(even_slope, p)
                store(row, p, load(row, p) + factor * slope)
                store(bend, p, load(bend, p) + residual * factor * even)
            for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
                p = layout.norm_first[n]
                store(row, p, load(row, p) + value * load(slopes, n * LANES))
            first, last = layout.cell_factors[cell], layout.cell_factors[cell + 1]
            for f in range(first, last):
                others = _product_without(x, layout.factor_par, first, last, f)
                row[layout.factor_par[f]] += share * base * point.block_factor[block] * others
            unscaled = share * base * _product_without(x, layout.factor_par, first, last, last)
            for f in range(layout.block_scalars[block], layout.block_scalars[block + 1]):
                row[layout.scalar_par[f]] += unscaled * point.scalar_slope[f]
        for p in range(0, shared, LANES):
            store(jacobian, b * shared + p, load(row, p))
            store(row, p, zero)

    for p in range(x.size):
        point.curvature[p] += bend[p] * even_shape(x[p])[2]
