"""Solving (D + J' W J) x = y, for diagonal D and W.

Parameters that move one bin are eliminated first, bin by bin. What is left is factorised on its
shorter side, bins or shared parameters, so the cost is linear in the longer one.
"""

import math

from pclimits._likelihood.kernels.arrays import Layout, Point, System
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.protocol import Floats


@kernel
def to_bins(layout: Layout, point: Point, x: Floats, shared: Floats, out: Floats) -> None:
    """out = J x. `shared` is scratch space."""
    for k in range(shared.size):
        shared[k] = x[layout.shared_par[k]]
    for b in range(out.size):
        total = 0.0
        for k in range(shared.size):
            total += point.shared_jacobian[b, k] * shared[k]
        for j in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            total += point.local_jacobian[j] * x[layout.local_par[j]]
        out[b] = total


@kernel
def subtract_from_bins(layout: Layout, point: Point, y: Floats, shared: Floats, x: Floats) -> None:
    """x -= J' y. `shared` is scratch space."""
    for k in range(shared.size):
        shared[k] = 0.0
    for b in range(y.size):
        amount = y[b]
        for k in range(shared.size):
            shared[k] += point.shared_jacobian[b, k] * amount
        for j in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            x[layout.local_par[j]] -= point.local_jacobian[j] * amount
    for k in range(shared.size):
        x[layout.shared_par[k]] -= shared[k]


@kernel
def eliminate_locals(layout: Layout, point: Point, system: System) -> None:
    """A bin's own parameters only soften its weight."""
    for b in range(point.weight.size):
        slack = 0.0
        for j in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            slack += point.local_jacobian[j] ** 2 * system.inverse[layout.local_par[j]]
        system.bin_weight[b] = point.weight[b] / (1 + point.weight[b] * slack)


@kernel
def _gram(m: Floats, out: Floats) -> None:
    """The lower triangle of m m', in tiles of 4 by 2 so that each number read is used often."""
    last = m.shape[0] - 1
    for i0 in range(0, last + 1, 4):
        i1, i2, i3 = min(i0 + 1, last), min(i0 + 2, last), min(i0 + 3, last)
        for j0 in range(0, i3 + 1, 2):
            j1 = min(j0 + 1, last)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
            for k in range(m.shape[1]):
                a, b = m[j0, k], m[j1, k]
                a0, b0 = a0 + a * m[i0, k], b0 + b * m[i0, k]
                a1, b1 = a1 + a * m[i1, k], b1 + b * m[i1, k]
                a2, b2 = a2 + a * m[i2, k], b2 + b * m[i2, k]
                a3, b3 = a3 + a * m[i3, k], b3 + b * m[i3, k]
            out[i0, j0], out[i1, j0], out[i2, j0], out[i3, j0] = a0, a1, a2, a3
            out[i0, j1], out[i1, j1], out[i2, j1], out[i3, j1] = b0, b1, b2, b3


@kernel
def factorise(layout: Layout, point: Point, system: System) -> None:
    """Factorise I + M M', where M is the Jacobian scaled on both sides."""
    bins, shared = point.shared_jacobian.shape
    scaled, cholesky, root = system.scaled, system.cholesky, system.root
    eliminate_locals(layout, point, system)
    for k in range(shared):
        root[k] = math.sqrt(system.inverse[layout.shared_par[k]])
    for b in range(bins):
        scale = math.sqrt(system.bin_weight[b])
        if bins <= shared:
            for k in range(shared):
                scaled[b, k] = scale * point.shared_jacobian[b, k] * root[k]
        else:
            for k in range(shared):
                scaled[k, b] = scale * point.shared_jacobian[b, k] * root[k]

    _gram(scaled, cholesky)
    for i in range(cholesky.shape[0]):
        for j in range(i + 1):
            total = cholesky[i, j]
            for k in range(j):
                total -= cholesky[i, k] * cholesky[j, k]
            # No pivot of I + M M' is below 1, except by rounding.
            cholesky[i, j] = total / cholesky[j, j] if j < i else math.sqrt(1 + max(total, 0.0))


@kernel
def _substitute(cholesky: Floats, x: Floats) -> None:
    for i in range(x.size):
        total = x[i]
        for k in range(i):
            total -= cholesky[i, k] * x[k]
        x[i] = total / cholesky[i, i]
    for i in range(x.size - 1, -1, -1):
        solved = x[i] = x[i] / cholesky[i, i]
        for k in range(i):
            x[k] -= cholesky[i, k] * solved


@kernel
def solve(layout: Layout, point: Point, system: System, y: Floats, x: Floats) -> None:
    bins, shared = point.shared_jacobian.shape
    short, by_bin, inverse = system.short, system.by_bin, system.inverse
    for p in range(x.size):
        x[p] = inverse[p] * y[p]

    if bins <= shared:  # the Woodbury identity
        to_bins(layout, point, x, system.by_shared, by_bin)
        for b in range(bins):
            short[b] = math.sqrt(system.bin_weight[b]) * by_bin[b]
        _substitute(system.cholesky, short)
        for b in range(bins):
            by_bin[b] = math.sqrt(system.bin_weight[b]) * short[b]
    else:
        for k in range(shared):
            short[k] = y[layout.shared_par[k]]
        for b in range(bins):
            total = 0.0
            for j in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
                total += point.local_jacobian[j] * x[layout.local_par[j]]
            system.from_locals[b] = total
            for k in range(shared):
                short[k] -= point.shared_jacobian[b, k] * system.bin_weight[b] * total
        for k in range(shared):
            short[k] *= system.root[k]
        _substitute(system.cholesky, short)
        for k in range(shared):
            short[k] *= system.root[k]
        for b in range(bins):
            total = system.from_locals[b]
            for k in range(shared):
                total += point.shared_jacobian[b, k] * short[k]
            by_bin[b] = system.bin_weight[b] * total

    for p in range(x.size):
        x[p] = y[p]
    subtract_from_bins(layout, point, by_bin, system.by_shared, x)
    for p in range(x.size):
        x[p] *= inverse[p]
    if bins > shared:  # known directly, without the cancellation in the line above
        for k in range(shared):
            x[layout.shared_par[k]] = short[k]


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def assign(target: Floats, source: Floats) -> None:
    # Numba takes seconds to compile `target[:] = source`.
    for i in range(source.size):
        target[i] = source[i]
