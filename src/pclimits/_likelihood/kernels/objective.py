"""The HistFactory likelihood and its derivatives, with pyhf's default interpolation."""

import math

from pclimits._likelihood.kernels.arrays import Layout, Point, Priors
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.protocol import Floats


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
def _poisson(count: float, rate: float) -> float:
    """NLL above its value at rate = count, without the cancellation of large terms."""
    if count == 0:
        return rate
    if not rate > 0:
        return math.inf
    excess = (rate - count) / count
    return count * (excess - (math.log1p(excess) if excess > -0.5 else math.log(rate / count)))


@kernel
def wall_push(force: float, stiffness: float, rate: float) -> float:
    return max(force - stiffness * rate, 0.0)


@kernel
def _rates(layout: Layout, x: Floats, point: Point) -> None:
    even, terms = point.even, layout.norm_terms
    for p in range(x.size):
        even[p], point.even_slope[p], _ = even_shape(x[p])

    for block in range(point.block_factor.size):
        product = 1.0
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            a = x[layout.norm_par[n]]
            if a >= 1:
                factor = math.exp(a * terms[n, 6])
            elif a <= -1:
                factor = math.exp(-a * terms[n, 7])
            else:
                tail = terms[n, 3] + a * (terms[n, 4] + a * terms[n, 5])
                factor = 1 + a * (terms[n, 0] + a * (terms[n, 1] + a * (terms[n, 2] + a * tail)))
            point.norm_factor[n] = factor
            product *= factor
        point.block_factor[block] = product

    for b in range(point.rate.size):
        rate = layout.bin_offset[b]
        for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
            base = layout.cell_nominal[cell]
            for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
                par = layout.shape_par[s]
                base += layout.shape_odd[s] * x[par] + layout.shape_even[s] * even[par]
            factor = point.block_factor[layout.cell_block[cell]]
            for f in range(layout.cell_factors[cell], layout.cell_factors[cell + 1]):
                factor *= x[layout.factor_par[f]]
            point.cell_base[cell], point.cell_factor[cell] = base, factor
            rate += max(base * factor, layout.clip_sample)
        point.rate[b] = max(rate, layout.clip_bin)


@kernel
def evaluate(layout: Layout, priors: Priors, data: Floats, x: Floats, point: Point) -> float:
    """The NLL above the saturated model's.

    A bin with events makes it infinite unless its rate is positive. A bin without would reward
    a negative rate, so it has an augmented-Lagrangian wall at zero.
    """
    _rates(layout, x, point)
    total = 0.0
    for b in range(point.rate.size):
        total += _poisson(data[b], point.rate[b])
        if data[b] == 0 and point.wall_stiffness[b] > 0:
            push = wall_push(point.wall_force[b], point.wall_stiffness[b], point.rate[b])
            total += (push**2 - point.wall_force[b] ** 2) / (2 * point.wall_stiffness[b])
    for p in range(x.size):
        if priors.sigma[p] > 0:
            total += 0.5 * ((x[p] - data[priors.datum[p]]) / priors.sigma[p]) ** 2
        elif priors.tau[p] > 0:
            total += _poisson(data[priors.datum[p]], priors.tau[p] * x[p])
    return total


@kernel
def _normsys_derivatives(layout: Layout, x: Floats, point: Point) -> None:
    t = layout.norm_terms
    for n in range(layout.norm_par.size):
        a = x[layout.norm_par[n]]
        if abs(a) >= 1:
            slope = t[n, 6] if a > 0 else -t[n, 7]
            curve = slope * slope
        else:
            inverse = 1 / point.norm_factor[n]
            tail = 4 * t[n, 3] + a * (5 * t[n, 4] + a * 6 * t[n, 5])
            slope = (t[n, 0] + a * (2 * t[n, 1] + a * (3 * t[n, 2] + a * tail))) * inverse
            tail = 12 * t[n, 3] + a * (20 * t[n, 4] + a * 30 * t[n, 5])
            curve = (2 * t[n, 1] + a * (6 * t[n, 2] + a * tail)) * inverse
        point.norm_slope[n], point.norm_curve[n] = slope, curve


@kernel
def _bin_derivatives(layout: Layout, b: int, residual: float, x: Floats, point: Point) -> None:
    """Add the derivatives of one bin's rate to `point.row`."""
    row, bend, even_slope = point.row, point.shape_bend, point.even_slope
    for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
        base, factor = point.cell_base[cell], point.cell_factor[cell]
        value = base * factor
        if value < layout.clip_sample:
            continue
        block = layout.cell_block[cell]
        point.block_force[block] += residual * value
        for s in range(layout.cell_shapes[cell], layout.cell_shapes[cell + 1]):
            par = layout.shape_par[s]
            even = factor * layout.shape_even[s]
            row[par] += factor * layout.shape_odd[s] + even * even_slope[par]
            bend[par] += residual * even
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            row[layout.norm_par[n]] += value * point.norm_slope[n]
        first, last = layout.cell_factors[cell], layout.cell_factors[cell + 1]
        for f in range(first, last):
            # A product of the others, not a quotient: a factor may be zero.
            others = base * point.block_factor[block]
            for g in range(first, last):
                if g != f:
                    others *= x[layout.factor_par[g]]
            row[layout.factor_par[f]] += others


@kernel
def differentiate(layout: Layout, priors: Priors, data: Floats, x: Floats, point: Point) -> None:
    """Fill in the derivatives at `x`, which `evaluate` must have seen last."""
    row, gradient, curvature = point.row, point.gradient, point.curvature
    for p in range(x.size):
        gradient[p] = point.shape_bend[p] = 0.0
    for block in range(point.block_force.size):
        point.block_force[block] = 0.0
    _normsys_derivatives(layout, x, point)

    for b in range(point.rate.size):
        rate = point.rate[b]
        if data[b] > 0:
            ratio = data[b] / rate
            point.weight[b] = ratio / rate
        else:
            ratio = wall_push(point.wall_force[b], point.wall_stiffness[b], point.rate[b])
            point.weight[b] = point.wall_stiffness[b] if ratio > 0 else 0.0
        if rate > layout.clip_bin or rate == _unclipped_rate(layout, b, point):
            _bin_derivatives(layout, b, 1 - ratio, x, point)
        for k in range(layout.shared_par.size):
            par = layout.shared_par[k]
            point.shared_jacobian[b, k] = row[par]
            gradient[par] += (1 - ratio) * row[par]
            row[par] = 0.0
        for k in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            par = layout.local_par[k]
            point.local_jacobian[k] = row[par]
            gradient[par] += (1 - ratio) * row[par]
            row[par] = 0.0

    for p in range(x.size):
        curvature[p] = point.shape_bend[p] * even_shape(x[p])[2]
        if priors.sigma[p] > 0:
            precision = 1 / priors.sigma[p] ** 2
            gradient[p] += (x[p] - data[priors.datum[p]]) * precision
            curvature[p] += precision
        elif priors.tau[p] > 0:
            count = data[priors.datum[p]]
            gradient[p] += priors.tau[p]
            if count > 0:
                gradient[p] -= count / x[p]
                curvature[p] += count / x[p] ** 2
    for block in range(point.block_force.size):
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            curvature[layout.norm_par[n]] += point.block_force[block] * point.norm_curve[n]


@kernel
def _unclipped_rate(layout: Layout, b: int, point: Point) -> float:
    rate: float = layout.bin_offset[b]
    for cell in range(layout.bin_cells[b], layout.bin_cells[b + 1]):
        rate += max(point.cell_base[cell] * point.cell_factor[cell], layout.clip_sample)
    return rate
