"""The expected rates and their derivatives."""

import math

import numpy as np

from pclimits._likelihood.kernels.arrays import Layout, Point, Unsigned
from pclimits._likelihood.kernels.formulas import ARGUMENT, formula_slopes, formula_value
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.simd import LANES, lane_product, lane_sum, load, spread, store
from pclimits._likelihood.kernels.templates import (
    SHAPE_TERMS,
    find_renormalisation_slopes,
    held_above,
    morphed,
    pulled_shift,
    reshape,
    weigh_corners,
)
from pclimits._likelihood.protocol import Floats

INSIDE, ABOVE, BELOW = range(3)  # the rows of `Point.sides`
_SMOOTH, _QUADRATIC = range(2)  # as in `CURVES`
# From the start of a norm, its packs a1..a6 lie at 0, 4, ..., 20, and the two logarithms at 24, 28.
NORM_TERMS = 8 * LANES


@kernel
def _interpolation(code: int, width: float, alpha: float) -> tuple[float, float, float, float]:
    """The odd function of a curve, and its even one with two derivatives."""
    size, sign = abs(alpha), math.copysign(1.0, alpha)
    if code == _SMOOTH:
        if size > width or width == 0:
            return alpha, size, sign, 0.0
        u = alpha / width
        square = u * u
        return (
            alpha,
            width * square * (15 + square * (3 * square - 10)) / 8,
            u * (30 + square * (18 * square - 40)) / 8,
            (30 + square * (90 * square - 120)) / (8 * width),
        )
    if size <= 1:
        return alpha, alpha * alpha, 2 * alpha, 2.0
    if code == _QUADRATIC:
        return alpha, 2 * size - 1, 2 * sign, 0.0
    odd = alpha - 1 if alpha > 1 else alpha
    return odd, 2 * abs(odd), 2 * sign, 0.0


@kernel
def _interpolate(layout: Layout, x: Floats, point: Point) -> None:
    sides = point.sides
    for p in range(layout.curve_end[0]):
        sides[INSIDE, p], sides[ABOVE, p], sides[BELOW, p] = abs(x[p]) < 1, x[p] >= 1, x[p] <= -1
    for curve in range(layout.curve_code.size):
        code, width = layout.curve_code[curve], layout.curve_width[curve]
        for p in range(np.intp(layout.curve_end[curve])):
            at = curve * x.size + p
            found = _interpolation(code, width, x[p])
            point.odd[at], point.even[at], point.even_slope[at], point.even_curvature[at] = found


@kernel
def _normalise(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in each block's factor, and its parts."""
    norms, odd, even = layout.norm_terms, point.odd, point.even
    inside, above, below = point.sides[INSIDE], point.sides[ABOVE], point.sides[BELOW]
    for block in range(point.block_factor.size):
        product, exponent = spread(1.0), spread(0.0)
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p, at, t = layout.norm_first[n], layout.norm_place[n], n * NORM_TERMS
            if at < even.size:
                exponent += load(norms, t) * load(odd, at) + load(norms, t + 4) * load(even, at)
                continue
            a = load(x, p) * load(inside, p)
            tail = load(norms, t + 12) + a * (load(norms, t + 16) + a * load(norms, t + 20))
            head = load(norms, t + 4) + a * (load(norms, t + 8) + a * tail)
            product *= 1.0 + a * (load(norms, t) + a * head)
            growth = load(above, p) * load(norms, t + 24) - load(below, p) * load(norms, t + 28)
            exponent += load(x, p) * growth
        total = lane_sum(exponent)
        factor = point.block_norm[block] = lane_product(product) * (
            math.exp(total) if total else 1.0
        )
        if layout.block_steps[block] < layout.block_steps[block + 1]:
            factor *= formula_value(layout, block, x, point)
        point.block_scale[block] = factor
        for f in range(layout.block_scalars[block], layout.block_scalars[block + 1]):
            factor *= x[layout.scalar_par[f]]
        point.block_factor[block] = factor
        if layout.block_axes[block] < layout.block_axes[block + 1]:
            weigh_corners(layout, block, x, point)


@kernel
def predict(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in `point.rate`, and its parts."""
    _interpolate(layout, x, point)
    _normalise(layout, x, point)
    shapes, odd, even = layout.shape_terms, point.odd, point.even
    for cell in range(point.cell_base.size):
        odd_part = even_part = spread(0.0)
        for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
            at, t = layout.shape_place[s], s * SHAPE_TERMS
            odd_part += load(shapes, t) * load(odd, at)
            even_part += load(shapes, t + LANES) * load(even, at)
        point.cell_base[cell] = layout.cell_nominal[cell] + lane_sum(odd_part + even_part)
    for block in range(point.block_factor.size if layout.axis_par.size else 0):
        if layout.block_axes[block] < layout.block_axes[block + 1]:
            for member in range(layout.block_members[block], layout.block_members[block + 1]):
                own = layout.member_cell[member]
                point.cell_base[own] += morphed(layout, own, 0, point)
    if layout.reshaped:
        reshape(layout, point)

    clips = layout.clip_sample > -math.inf
    for b in range(point.rate.size):
        rate = layout.bin_offset[b]
        for c in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            factor = point.block_factor[layout.cell_block[c]]
            for f in range(layout.cell_factors[c], layout.cell_factors[c + 1]):
                factor *= x[layout.factor_par[f]]
            point.cell_factor[c], value = factor, point.cell_base[c] * factor
            rate += held_above(layout.clip_sample, c, value, point) if clips else value
        if layout.has_pulls:
            shift = pulled_shift(layout, b, x, point)
            rate += max(shift, -max(rate, 0.0)) if point.pulls_stop[0] else shift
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
def _find_cell_forces(layout: Layout, point: Point) -> None:
    """Fill in `cell_force`, and for pyhf's clipping `cell_lever`."""
    for b in range(point.rate.size):
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            block = layout.cell_block[cell]
            if layout.reshaped:
                force = point.residual[b] * point.cell_factor[cell]
                if layout.block_total[block] > 0:  # what one cell gains, all the others lose
                    force -= point.block_force[block] / layout.block_total[block]
                point.cell_force[cell] = force * point.block_renormalisation[block]
            else:
                point.cell_force[cell] = point.residual[b]
                point.cell_lever[cell] = point.cell_factor[cell]


@kernel
def _norm_derivatives(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in `block_force` and `norm_slope`, and add the normsys' part of the curvature."""
    for block in range(point.block_force.size):
        point.block_force[block] = 0.0
    clips = layout.clip_sample > -math.inf
    for b in range(point.rate.size):
        if not _is_clipped(layout, b, point):
            for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
                value = point.cell_base[cell] * point.cell_factor[cell]
                force = point.residual[b] * (point.cell_share[cell] if clips else 1.0)
                point.block_force[layout.cell_block[cell]] += force * value
    if layout.has_kinks or layout.reshaped:
        _find_cell_forces(layout, point)
    for b in range(point.rate.size if layout.has_pulls else 0):
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            own = layout.cell_block[cell]
            shift = point.cell_pull_slope[cell] * point.block_factor[own]
            point.block_force[own] += point.residual[b] * shift

    norms, curvature, slopes = layout.norm_terms, point.curvature, point.norm_slope
    inside, above, below = point.sides[INSIDE], point.sides[ABOVE], point.sides[BELOW]
    for block in range(point.block_force.size):
        force = point.block_force[block]
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p, at, t = layout.norm_first[n], layout.norm_place[n], n * NORM_TERMS
            if at < point.even.size:
                growth = load(norms, t) + load(norms, t + 4) * load(point.even_slope, at)
                curve = growth * growth + load(norms, t + 4) * load(point.even_curvature, at)
                store(slopes, n * LANES, growth)
                store(curvature, p, load(curvature, p) + force * curve)
                continue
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
def _add_extension_slopes(
    layout: Layout, cell: int, share: float, unscaled: float, point: Point
) -> None:
    """Add to the bin's row what a cell gives through its renormalisation, formula and anchors."""
    block, row = layout.cell_block[cell], point.local_jacobian
    if layout.block_total[block] > 0:
        value = point.cell_base[cell] * point.cell_factor[cell]
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            p = layout.norm_first[n]
            store(row, p, load(row, p) + value * load(point.renormalisation_slope, n * LANES))
    for step in range(layout.block_steps[block], layout.block_steps[block + 1]):
        if layout.step_operation[step] != ARGUMENT:
            break
        row[layout.step_operands[step, 0]] += unscaled * point.step_slope[step]
    first, factor = np.intp(layout.block_axes[block]), point.cell_factor[cell]
    for axis in range(first, np.intp(layout.block_axes[block + 1])):
        slope = morphed(layout, cell, int(axis - first) + 1, point)
        row[layout.axis_par[axis]] += share * factor * point.cell_slope[cell] * slope


@kernel
def add_derivatives(layout: Layout, x: Floats, point: Point) -> None:
    """Fill in the Jacobian, and the curvature that the rates' own bending gives the NLL."""
    row, bend, even_slope = point.local_jacobian, point.shape_bend, point.even_slope
    shapes, slopes, jacobian = layout.shape_terms, point.norm_slope, point.shared_jacobian
    shared, zero = jacobian.shape[1], spread(0.0)
    for p in range(0, x.size, LANES):
        store(row, p, zero)
        store(point.curvature, p, zero)
    for p in range(0, bend.size, LANES):
        store(bend, p, zero)
    _norm_derivatives(layout, x, point)
    if layout.reshaped:
        find_renormalisation_slopes(layout, point)
    for block in range(point.block_scale.size):
        first, last = layout.block_scalars[block], layout.block_scalars[block + 1]
        for f in range(first, last):
            others = _product_without(x, layout.scalar_par, first, last, f)
            point.scalar_slope[f] = point.block_scale[block] * others
        if layout.block_steps[block] < layout.block_steps[block + 1]:
            others = _product_without(x, layout.scalar_par, first, last, last)
            formula_slopes(layout, block, point.block_norm[block] * others, point)

    clips = layout.clip_sample > -math.inf
    extended = layout.reshaped or layout.step_constant.size > 0 or layout.axis_par.size > 0
    for b in range(point.rate.size):
        residual, clipped = point.residual[b], _is_clipped(layout, b, point)
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            share = point.cell_share[cell] if clips else 1.0
            if clipped or share == 0:
                continue
            base, factor = point.cell_base[cell], share * point.cell_factor[cell]
            value, block, force = base * factor, layout.cell_block[cell], residual * factor
            if layout.reshaped:
                factor *= point.cell_slope[cell]
                force = point.cell_force[cell] * point.cell_share[cell] * point.cell_lever[cell]
            for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                p, at, t = layout.shape_first[s], layout.shape_place[s], s * SHAPE_TERMS
                even = load(shapes, t + LANES)
                slope = load(shapes, t) + even * load(even_slope, at)
                store(row, p, load(row, p) + factor * slope)
                store(bend, at, load(bend, at) + force * even)
            first, last = layout.cell_factors[cell], layout.cell_factors[cell + 1]
            for f in range(first, last):
                others = _product_without(x, layout.factor_par, first, last, f)
                row[layout.factor_par[f]] += share * base * point.block_factor[block] * others
            unscaled = share * base * _product_without(x, layout.factor_par, first, last, last)
            if layout.has_pulls and layout.cell_error[cell]:
                row[layout.cell_pull[cell]] = point.pull_width[layout.cell_pull[cell]]
                unscaled += point.cell_pull_slope[cell]
                value += point.cell_pull_slope[cell] * point.block_factor[block]
            for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
                p = layout.norm_first[n]
                store(row, p, load(row, p) + value * load(slopes, n * LANES))
            for f in range(layout.block_scalars[block], layout.block_scalars[block + 1]):
                row[layout.scalar_par[f]] += unscaled * point.scalar_slope[f]
            if extended:
                _add_extension_slopes(layout, cell, share, unscaled, point)
        for p in range(0, shared, LANES):
            store(jacobian, b * shared + p, load(row, p))
            store(row, p, zero)

    for curve in range(layout.curve_code.size):
        for p in range(np.intp(layout.curve_end[curve])):
            point.curvature[p] += (
                bend[curve * x.size + p] * point.even_curvature[curve * x.size + p]
            )
