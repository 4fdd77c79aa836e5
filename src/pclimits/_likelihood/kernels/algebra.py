"""Solving (D + J' W J) x = y, for diagonal D and W.

Parameters that move one bin are eliminated first, bin by bin. What is left is factorised on its
shorter side, bins or shared parameters, so the cost is linear in the longer one.
"""

import math

from pclimits._likelihood.kernels.arrays import Layout, Point, System
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.simd import LANES, lane_sum, load, spread, store
from pclimits._likelihood.protocol import Floats


@kernel
def dot(a: Floats, b: Floats, length: int) -> float:
    """The scalar product over the packs that hold the first `length` numbers."""
    total = spread(0.0)
    for i in range(0, length, LANES):
        total += load(a, i) * load(b, i)
    return float(lane_sum(total))


@kernel
def add_multiple(x: Floats, amount: float, y: Floats, length: int) -> None:
    """x += amount y, for the packs that hold the first `length` numbers."""
    for i in range(0, length, LANES):
        store(x, i, load(x, i) + amount * load(y, i))


@kernel
def assign(target: Floats, source: Floats) -> None:
    # Numba takes seconds to compile `target[:] = source`.
    for i in range(source.size):
        target[i] = source[i]


@kernel
def to_bins(layout: Layout, point: Point, x: Floats, out: Floats) -> None:
    """out = J x."""
    for b in range(out.size):
        total = dot(point.shared_jacobian[b], x, point.shared_jacobian.shape[1])
        for p in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            total += point.local_jacobian[p] * x[p]
        out[b] = total


@kernel
def add_from_bins(layout: Layout, point: Point, sign: float, y: Floats, x: Floats) -> None:
    """x += sign J' y."""
    for b in range(y.size):
        amount = sign * y[b]
        add_multiple(x, amount, point.shared_jacobian[b], point.shared_jacobian.shape[1])
        for p in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            x[p] += point.local_jacobian[p] * amount


@kernel
def eliminate_locals(layout: Layout, point: Point, system: System) -> None:
    """A bin's own parameters only soften its weight."""
    for b in range(point.weight.size):
        slack = 0.0
        for p in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            slack += point.local_jacobian[p] ** 2 * system.inverse[p]
        system.bin_weight[b] = point.weight[b] / (1 + point.weight[b] * slack)


@kernel
def _gram(m: Floats, out: Floats) -> None:
    """The lower triangle of m m', in tiles of 4 by 2 so that each number read is used often."""
    length = m.shape[1]
    for i in range(0, m.shape[0], 4):
        for j in range(0, i + 4, 2):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = spread(0.0)
            for k in range(0, length, LANES):
                a, b = load(m, j * length + k), load(m, (j + 1) * length + k)
                m0, m1 = load(m, i * length + k), load(m, (i + 1) * length + k)
                m2, m3 = load(m, (i + 2) * length + k), load(m, (i + 3) * length + k)
                a0, a1, a2, a3 = a0 + a * m0, a1 + a * m1, a2 + a * m2, a3 + a * m3
                b0, b1, b2, b3 = b0 + b * m0, b1 + b * m1, b2 + b * m2, b3 + b * m3
            out[i, j], out[i, j + 1] = lane_sum(a0), lane_sum(b0)
            out[i + 1, j], out[i + 1, j + 1] = lane_sum(a1), lane_sum(b1)
            out[i + 2, j], out[i + 2, j + 1] = lane_sum(a2), lane_sum(b2)
            out[i + 3, j], out[i + 3, j + 1] = lane_sum(a3), lane_sum(b3)


@kernel
def factorise(layout: Layout, point: Point, system: System) -> None:
    """Factorise I + M M', where M is the Jacobian scaled on both sides."""
    jacobian, scaled, cholesky, root = (
        point.shared_jacobian, system.scaled, system.cholesky, system.root
    )  # fmt: skip
    bins, shared = jacobian.shape
    eliminate_locals(layout, point, system)
    for p in range(shared):
        root[p] = math.sqrt(system.inverse[p])
    if bins <= shared:
        for b in range(bins):
            scale = math.sqrt(system.bin_weight[b])
            for p in range(0, shared, LANES):
                store(scaled[b], p, scale * load(jacobian[b], p) * load(root, p))
    else:
        scales = system.bin_root
        for b in range(bins):
            scales[b] = math.sqrt(system.bin_weight[b])
        for first in range(0, shared, LANES):  # a few rows at a time, which the cache can hold
            for b in range(bins):
                for lane in range(LANES):
                    p = first + lane
                    scaled[p, b] = scales[b] * jacobian[b, p] * root[p]

    _gram(scaled, cholesky)
    size = cholesky.shape[0]
    for j in range(system.pivot.size):
        diagonal, own_pack = cholesky[j, j], j - j % LANES
        for k in range(j, own_pack + LANES):
            cholesky[j, k] = 0.0
        # No pivot of I + M M' is below 1, except by rounding.
        pivot = 1 / math.sqrt(1 + max(diagonal - dot(cholesky[j], cholesky[j], j), 0.0))
        system.pivot[j] = pivot
        for i in range(own_pack, size, 4):
            a0 = a1 = a2 = a3 = spread(0.0)
            for k in range(0, j, LANES):
                row = load(cholesky, j * size + k)
                a0 += row * load(cholesky, i * size + k)
                a1 += row * load(cholesky, (i + 1) * size + k)
                a2 += row * load(cholesky, (i + 2) * size + k)
                a3 += row * load(cholesky, (i + 3) * size + k)
            for k, total in enumerate((lane_sum(a0), lane_sum(a1), lane_sum(a2), lane_sum(a3))):
                cholesky[i + k, j] = (cholesky[i + k, j] - total) * pivot if i + k > j else 0.0


@kernel
def _substitute(system: System) -> None:
    """Solve with the factorised matrix, in place in `system.short`."""
    x = system.short
    for i in range(system.pivot.size):
        x[i] = (x[i] - dot(system.cholesky[i], x, i)) * system.pivot[i]
    for i in range(system.pivot.size - 1, -1, -1):
        x[i] *= system.pivot[i]
        add_multiple(x, -x[i], system.cholesky[i], i)


@kernel
def solve(layout: Layout, point: Point, system: System, y: Floats, x: Floats) -> None:
    bins, shared = point.shared_jacobian.shape
    short, by_bin, inverse = system.short, system.by_bin, system.inverse
    for p in range(0, x.size, LANES):
        store(x, p, load(inverse, p) * load(y, p))
    for i in range(short.size):  # padding must not keep a NaN from an earlier fit
        short[i] = 0.0

    if bins <= shared:  # the Woodbury identity
        to_bins(layout, point, x, by_bin)
        for b in range(bins):
            short[b] = math.sqrt(system.bin_weight[b]) * by_bin[b]
        _substitute(system)
        for b in range(bins):
            by_bin[b] = math.sqrt(system.bin_weight[b]) * short[b]
        assign(x, y)
        add_from_bins(layout, point, -1.0, by_bin, x)
        for p in range(0, x.size, LANES):
            store(x, p, load(x, p) * load(inverse, p))
    else:
        add_multiple(short, 1.0, y, shared)
        for b in range(bins):
            total = 0.0
            for p in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
                total += point.local_jacobian[p] * x[p]
            system.from_locals[b] = total
            add_multiple(short, -system.bin_weight[b] * total, point.shared_jacobian[b], shared)
        for p in range(shared):
            short[p] *= system.root[p]
        _substitute(system)
        for p in range(shared):
            x[p] = short[p] * system.root[p]
        for b in range(bins):
            total = system.from_locals[b] + dot(point.shared_jacobian[b], x, shared)
            for p in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
                x[p] -= inverse[p] * point.local_jacobian[p] * system.bin_weight[b] * total
