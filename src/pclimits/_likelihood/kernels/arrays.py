"""The bundles of arrays that the kernels pass around.

Kernels keep parameters in their own order: those shared by several bins, then those local to one
bin, bin by bin, then any that move none. Fixed dummies pad the first group, and the end, to whole
packs.

The Newton matrix has a row for each bin. If samples are clipped, spare rows follow, for the yields
that rest on the kink of the clipping.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pclimits._likelihood.kernels.packs import padded
from pclimits._likelihood.protocol import Flags, Floats, Indices

Unsigned = NDArray[np.uint32]

SECANT_PAIRS = 6
_CACHE_LINE = 64


class Layout(NamedTuple):
    """The expected yields. A field `a_bs` holds, for each a, where its run of b begins.

    A shape or a norm is the histosys or normsys terms of one pack of parameters.
    """

    slot: Unsigned  # where each of pyhf's parameters stands in the kernels' order
    bin_cells: Unsigned
    bin_offset: Floats
    bin_locals: Unsigned  # for the spare rows too
    cell_nominal: Floats
    cell_spread: Floats  # of its histosys, in quadrature
    cell_block: Unsigned
    cell_factors: Unsigned
    factor_par: Unsigned  # the per-bin modifiers
    block_scalars: Unsigned
    scalar_par: Unsigned  # normfactor and lumi
    cell_shapes: Unsigned
    shape_first: Unsigned  # the first parameter of the pack
    shape_terms: Floats  # the parts that are odd and even in the parameter
    block_norms: Unsigned
    norm_first: Unsigned
    norm_terms: Floats  # the polynomial's a1..a6, log(high) and log(low)
    norm_knots: Floats  # the factor less one, at each of the search's knots
    clip_sample: float
    clip_bin: float


class Priors(NamedTuple):
    """What the kernels need of `Parameters`, and a typical rate for each bin."""

    datum: Indices
    precision: Floats  # 1 / sigma^2
    tau: Floats
    stiffness: Floats  # 1 / width^2
    typical_rate: Floats


class Point(NamedTuple):
    """The data, and the likelihood and its derivatives at the parameters last evaluated."""

    events: Floats
    auxiliary: Floats  # by parameter
    rate: Floats
    basis: Floats  # the functions of each parameter that interpolation needs, one a row
    block_factor: Floats
    block_force: Floats  # d NLL / d log(yield of the block)
    block_scale: Floats  # `block_factor` without its scalars
    scalar_slope: Floats  # d block_factor / d scalar
    norm_slope: Floats  # d log(factor) / d alpha
    cell_base: Floats
    cell_factor: Floats
    cell_share: Floats  # d clipped yield / d yield
    shared_jacobian: Floats  # d rate / d parameter, bins by shared parameters
    local_jacobian: Floats  # by parameter; the places of shared ones are scratch space
    gradient: Floats
    curvature: Floats  # the Hessian's diagonal, less the part that the Jacobian gives
    shape_bend: Floats  # d NLL / d even
    residual: Floats  # d NLL / d rate
    weight: Floats  # d2 NLL / d rate2
    wall_force: Floats  # multiplier and penalty that hold the rate of an empty bin at zero
    wall_stiffness: Floats
    kink_share: Floats  # multiplier and width that round off the kink of a clipped yield
    kink_width: Floats
    softness: Floats  # one number: below this fraction of its count, a rate's NLL is a parabola
    passes: Floats  # one number: how often this fit has computed the likelihood or its derivatives


class System(NamedTuple):
    """The factorised Newton matrix, diagonal + J' W J."""

    inverse: Floats  # of the diagonal; zero for a parameter that is held
    bin_weight: Floats  # W, once the parameters of each bin are eliminated
    root: Floats
    scaled: Floats
    cholesky: Floats  # below the diagonal, and zero elsewhere
    pivot: Floats  # 1 / its diagonal
    short: Floats
    by_bin: Floats
    from_locals: Floats


class Walk(NamedTuple):
    """The state of one fit."""

    x: Floats
    best: Floats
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


class Terrain(NamedTuple):
    """How far the systematics can move each sample, from their up and down values."""

    systematics: Unsigned  # the interpolated parameters
    block_growth: Floats  # the most that its normsys can raise log(yield), within one sigma in all
    block_norms: Unsigned
    norm_par: Unsigned
    norm_direction: Floats  # the unit step that does so
    norm_dip: Floats  # the knot at which its factor is least
    norm_least: Floats  # that factor: a lopsided polynomial can make it negative
    block_members: Unsigned
    member_cell: Unsigned
    cell_bin: Unsigned
    cell_spread: Floats
    cell_shapes: Unsigned
    shape_par: Unsigned
    shape_up: Floats
    shape_down: Floats


class Outlook(NamedTuple):
    """The state of one search: its next trial, and the view from the best minimum so far."""

    x: Floats
    trial_lower: Floats
    trial_upper: Floats
    lower: Floats
    upper: Floats
    centre: Floats  # of each systematic's constraint
    best: Floats
    residual: Floats
    useful: Floats  # the most that one sample could want in a bin: all that it holds or lacks
    cell_base: Floats
    cell_factor: Floats
    tangents: Floats  # by knot and parameter: residuals times the rates' change on moving there
    moves: Floats  # those still to try, one a row
    gains: Floats  # scratch space: two numbers a parameter


def allocate_outlook(terrain: Terrain, pars: int, bins: int, knots: int) -> Outlook:
    cells = terrain.cell_bin.size
    return Outlook(
        x=zeros(pars),
        trial_lower=zeros(pars),
        trial_upper=zeros(pars),
        lower=zeros(pars),
        upper=zeros(pars),
        centre=zeros(pars),
        best=zeros(pars),
        residual=zeros(bins),
        useful=zeros(bins),
        cell_base=zeros(cells),
        cell_factor=zeros(cells),
        tangents=zeros(knots, pars),
        moves=zeros(knots * terrain.systematics.size + terrain.block_growth.size, 5),
        gains=zeros(2, pars),
    )


def zeros(*shape: int) -> Floats:
    """Aligned, so that no pack lies across two cache lines."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE // 8)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[first : first + size].reshape(shape)


def allocate(layout: Layout, outlook: Outlook) -> tuple[Point, System, Walk]:
    """Scratch space for the minimiser, in one thread."""
    pars, rows = outlook.x.size, layout.bin_locals.size - 1
    bins, cells = layout.bin_offset.size, layout.cell_nominal.size
    blocks, shared = layout.block_norms.size - 1, int(layout.bin_locals[0])
    short, long = sorted((rows, shared))
    point = Point(
        events=zeros(bins),
        auxiliary=zeros(pars),
        rate=zeros(bins),
        basis=zeros(5, pars),
        block_factor=zeros(blocks),
        block_force=zeros(blocks),
        block_scale=zeros(blocks),
        scalar_slope=zeros(layout.scalar_par.size),
        norm_slope=zeros(layout.norm_terms[:, 0].size),
        cell_base=zeros(cells),
        cell_factor=zeros(cells),
        cell_share=np.ones(cells),
        shared_jacobian=zeros(rows, shared),
        local_jacobian=zeros(pars),
        gradient=zeros(pars),
        curvature=zeros(pars),
        shape_bend=zeros(pars),
        residual=zeros(bins),
        weight=zeros(rows),
        wall_force=zeros(bins),
        wall_stiffness=zeros(bins),
        kink_share=zeros(cells),
        kink_width=zeros(cells),
        softness=zeros(1),
        passes=zeros(1),
    )
    system = System(
        inverse=zeros(pars),
        bin_weight=zeros(rows),
        root=zeros(shared),
        scaled=zeros(padded(short), padded(long)),
        cholesky=zeros(padded(short), padded(short)),
        pivot=zeros(short),
        short=zeros(padded(short)),
        by_bin=zeros(rows),
        from_locals=zeros(rows),
    )
    walk = Walk(
        x=outlook.x,
        best=zeros(pars),
        step=zeros(pars),
        trial=zeros(pars),
        first_rate=zeros(bins),
        aim=zeros(bins),
        force=zeros(pars),
        pinned=zeros(pars),
        held=np.zeros(pars, dtype=bool),
        last_gradient=zeros(pars),
        moves=zeros(SECANT_PAIRS, pars),
        changes=zeros(SECANT_PAIRS, pars),
        products=zeros(SECANT_PAIRS),
        shares=zeros(SECANT_PAIRS),
    )
    return point, system, walk
