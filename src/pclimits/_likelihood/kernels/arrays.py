"""The bundles of arrays that the kernels pass around."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pclimits._likelihood.protocol import Flags, Floats, Indices

Unsigned = NDArray[np.uint32]

SECANT_PAIRS = 6


class Layout(NamedTuple):
    """The expected yields. A field `a_bs` holds, for each a, where its run of b begins."""

    bin_cells: Unsigned
    bin_offset: Floats
    cell_nominal: Floats
    cell_block: Unsigned
    cell_factors: Unsigned
    factor_par: Unsigned  # normfactor, lumi and the per-bin modifiers: all plain factors
    cell_shapes: Unsigned
    shape_par: Unsigned
    shape_odd: Floats  # the parts of a histosys that are odd and even in its parameter
    shape_even: Floats
    block_norms: Unsigned
    norm_par: Unsigned
    norm_terms: Floats
    shared_par: Unsigned  # parameters that move several bins
    bin_locals: Unsigned
    local_par: Unsigned  # parameters that move one bin
    clip_sample: float
    clip_bin: float


class Priors(NamedTuple):
    """The fields of `Parameters` that the kernels need, and a typical rate for each bin."""

    datum: Indices
    sigma: Floats
    tau: Floats
    width: Floats
    typical_rate: Floats


class Point(NamedTuple):
    """The likelihood and its derivatives at the parameters last evaluated."""

    rate: Floats
    even: Floats  # the even interpolation function of each parameter
    even_slope: Floats
    block_factor: Floats
    block_force: Floats  # d NLL / d log(yield of the block)
    norm_factor: Floats
    norm_slope: Floats  # d log(factor) / d alpha
    norm_curve: Floats  # factor'' / factor
    cell_base: Floats
    cell_factor: Floats
    row: Floats
    shared_jacobian: Floats  # d rate / d parameter, bins by shared parameters
    local_jacobian: Floats
    gradient: Floats
    curvature: Floats  # the Hessian's diagonal, less the part that the Jacobian gives
    shape_bend: Floats  # d NLL / d even
    weight: Floats  # d2 NLL / d rate2
    wall_force: Floats  # multiplier and penalty that hold the rate of an empty bin at zero
    wall_stiffness: Floats


class System(NamedTuple):
    """The factorised Newton matrix, diagonal + J' W J."""

    inverse: Floats  # of the diagonal; zero for a parameter that is held
    bin_weight: Floats  # W, once the parameters of each bin are eliminated
    root: Floats
    scaled: Floats
    cholesky: Floats
    short: Floats
    by_shared: Floats
    by_bin: Floats
    from_locals: Floats


class Walk(NamedTuple):
    """The state of one fit."""

    data: Floats
    x: Floats
    best: Floats
    bend: Floats
    step: Floats
    trial: Floats
    first_rate: Floats
    aim: Floats  # the rates that the step would give, were they linear in it
    force: Floats
    pinned: Floats
    held: Flags
    last_gradient: Floats
    moves: Floats  # recent steps, and the change in the gradient over each
    changes: Floats
    products: Floats
    shares: Floats


def allocate(layout: Layout, pars: int) -> tuple[Point, System, Walk]:
    """Scratch space for one thread."""
    bins, cells = layout.bin_offset.size, layout.cell_nominal.size
    blocks, norms = layout.block_norms.size - 1, layout.norm_par.size
    shared = layout.shared_par.size
    short, long = sorted((bins, shared))
    zeros = np.zeros
    point = Point(
        rate=zeros(bins),
        even=zeros(pars),
        even_slope=zeros(pars),
        block_factor=zeros(blocks),
        block_force=zeros(blocks),
        norm_factor=zeros(norms),
        norm_slope=zeros(norms),
        norm_curve=zeros(norms),
        cell_base=zeros(cells),
        cell_factor=zeros(cells),
        row=zeros(pars),
        shared_jacobian=zeros((bins, shared)),
        local_jacobian=zeros(layout.local_par.size),
        gradient=zeros(pars),
        curvature=zeros(pars),
        shape_bend=zeros(pars),
        weight=zeros(bins),
        wall_force=zeros(bins),
        wall_stiffness=zeros(bins),
    )
    system = System(
        inverse=zeros(pars),
        bin_weight=zeros(bins),
        root=zeros(shared),
        scaled=zeros((short, long)),
        cholesky=zeros((short, short)),
        short=zeros(short),
        by_shared=zeros(shared),
        by_bin=zeros(bins),
        from_locals=zeros(bins),
    )
    walk = Walk(
        data=zeros(bins + pars),
        x=zeros(pars),
        best=zeros(pars),
        bend=zeros(pars),
        step=zeros(pars),
        trial=zeros(pars),
        first_rate=zeros(bins),
        aim=zeros(bins),
        force=zeros(pars),
        pinned=zeros(pars),
        held=zeros(pars, dtype=bool),
        last_gradient=zeros(pars),
        moves=zeros((SECANT_PAIRS, pars)),
        changes=zeros((SECANT_PAIRS, pars)),
        products=zeros(SECANT_PAIRS),
        shares=zeros(SECANT_PAIRS),
    )
    return point, system, walk
