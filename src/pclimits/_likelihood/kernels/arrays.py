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

from pclimits._likelihood.kernels.simd import LANES, padded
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
    block_members: Unsigned
    member_cell: Unsigned
    cell_factors: Unsigned
    factor_par: Unsigned  # the per-bin modifiers
    block_scalars: Unsigned
    scalar_par: Unsigned  # normfactor and lumi
    curve_code: Unsigned  # the interpolations, as numbers of `CURVES`
    curve_width: Floats
    curve_end: Unsigned  # past the last parameter that uses it
    curve_knots: Floats  # its even function at each of the search's knots
    cell_shapes: Unsigned
    shape_first: Unsigned  # the first parameter of the pack
    shape_place: Unsigned  # of that parameter and its curve, in `Point.even` and the like
    shape_terms: Floats  # the parts that are odd and even in the parameter
    block_norms: Unsigned
    norm_first: Unsigned
    norm_place: Unsigned  # past all the curves for pyhf's polynomial
    norm_terms: Floats  # its a1..a6, log(high) and log(low); or the logarithm's odd and even part
    norm_knots: Floats  # the factor less one, at each of the search's knots
    clip_sample: float
    clip_bin: float
    has_kinks: bool  # from clipping or from floors
    reshaped: bool  # whether any block has one of the next three
    block_floor: Floats
    block_total: Floats  # to which it is renormalised, or 0
    block_logarithmic: Flags
    has_pulls: bool
    cell_pull: Unsigned  # the parameter of its MC error
    cell_error: Floats
    block_steps: Unsigned  # of its formula
    step_operation: Unsigned
    step_operands: Unsigned
    step_constant: Floats
    block_axes: Unsigned  # of its anchors
    axis_par: Unsigned
    axis_anchors: Unsigned
    anchor_value: Floats
    block_points: Unsigned  # of the grid of its anchors
    point_total: Floats
    cell_shares: NDArray[np.uint64]  # where its shares begin, one for each of those points
    share: Floats  # of the total


class ConstraintTerms(NamedTuple):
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
    sides: Floats  # three rows: 1 or 0, by where each parameter lies against +-1
    odd: Floats  # by curve and parameter, the two functions of an interpolation
    even: Floats
    even_slope: Floats
    even_curvature: Floats
    block_norm: Floats  # the product of its normsys
    block_factor: Floats
    block_force: Floats  # d NLL / d log(yield of the block)
    block_scale: Floats  # `block_factor` without its scalars
    scalar_slope: Floats  # d block_factor / d scalar
    norm_slope: Floats  # d log(factor) / d alpha
    cell_base: Floats
    cell_factor: Floats
    cell_share: Floats  # d clipped yield / d yield, or the same for a floor
    cell_slope: Floats  # d base / d shift of its histosys, at a fixed renormalisation
    cell_force: Floats  # d NLL / d (what is clipped or floored)
    cell_lever: Floats  # d (that) / d shift
    cell_pull_slope: Floats  # d (the MC pull's shift of its bin) / d block_factor
    pull_width: Floats  # by parameter: the MC errors of its bin in quadrature
    pulls_stop: Floats  # one number: 1 if MC pulls stop at a rate of 0; a fit has `positivity`
    block_renormalisation: Floats
    total_slope: Floats  # by parameter: d log(renormalisation) / d alpha, in one block
    renormalisation_slope: Floats  # the same, as `norm_slope` is laid out
    step_value: Floats
    step_slope: Floats  # d block_factor / d step
    corner_point: Indices  # by block: the points of the grid around its parameters
    corner_weight: (
        Floats  # for each, the weight of its shares, and that one's slope along each axis
    )
    shared_jacobian: Floats  # d rate / d parameter, bins by shared parameters
    local_jacobian: Floats  # by parameter; a row of `shared_jacobian` is summed in the other places
    gradient: Floats
    curvature: Floats  # the Hessian's diagonal, less the part that the Jacobian gives
    shape_bend: Floats  # d NLL / d even, by curve and parameter
    residual: Floats  # d NLL / d rate
    weight: Floats  # d2 NLL / d rate2
    positivity_multiplier: (
        Floats  # multiplier and penalty that hold the rate of an empty bin at zero
    )
    positivity_penalty: Floats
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
    bin_root: Floats  # of `bin_weight`
    by_bin: Floats  # the vector, with a number for each row, that J or J' is applied to or gives
    from_locals: Floats  # what each bin's own parameters add to that
    poi_slope: Floats  # d rate / d mu


class MinimiserState(NamedTuple):
    """The state of one local minimisation."""

    x: Floats
    best: Floats
    step: Floats
    trial: Floats
    first_rate: Floats
    aim: Floats  # the rates that the step would give, were they linear in it
    force: Floats  # the right-hand side of a solve
    pinned: Floats  # the steps of the parameters that are pinned to a bound
    reach: Floats  # the part of the step that each parameter can take within its bounds
    stiffness: Floats  # the Newton matrix's diagonal, at least 1 / width^2
    correction: Floats  # back into the valley
    poi_direction: Floats
    last_move: Floats
    held: Flags
    last_gradient: Floats
    moves: Floats  # recent steps, and the change in the gradient over each
    changes: Floats
    products: Floats
    shares: Floats


class SystematicsTable(NamedTuple):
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
    kinked_par: Unsigned  # the parameters in which the yields have kinks at known values
    kinked_anchored: Flags  # whether those are anchors
    kinked_hair: Floats  # a distance from a kink that changes no fit
    kinked_kinks: Unsigned
    kink: Floats


class SearchState(NamedTuple):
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
    margin: Floats  # negative if any knot of that parameter is promising
    up_gain: Floats  # what one block's histosys gain at +1
    down_gain: Floats
    shape_step: Floats  # the best step of those histosys
    odd_force: Floats  # on the odd part of each histosys, in one block
    even_force: Floats
    total_odd_force: Floats  # in all blocks
    norm_factors: Floats  # of one pack


def allocate_search(systematics: SystematicsTable, pars: int, bins: int, knots: int) -> SearchState:
    cells = systematics.cell_bin.size
    return SearchState(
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
        moves=zeros(
            knots * systematics.systematics.size
            + systematics.block_growth.size
            + 2 * systematics.kinked_par.size,
            5,
        ),
        margin=zeros(pars),
        up_gain=zeros(pars),
        down_gain=zeros(pars),
        shape_step=zeros(pars),
        odd_force=zeros(pars),
        even_force=zeros(pars),
        total_odd_force=zeros(pars),
        norm_factors=zeros(LANES),
    )


def zeros(*shape: int) -> Floats:
    """Aligned, so that no pack lies across two cache lines."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE // 8)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[first : first + size].reshape(shape)


def allocate(layout: Layout, search_state: SearchState) -> tuple[Point, System, MinimiserState]:
    """Scratch space for the minimiser, in one thread."""
    pars, rows = search_state.x.size, layout.bin_locals.size - 1
    bins, cells = layout.bin_offset.size, layout.cell_nominal.size
    blocks, shared = layout.block_norms.size - 1, int(layout.bin_locals[0])
    short, long = sorted((rows, shared))
    places, axes = layout.curve_code.size * pars, int(np.diff(layout.block_axes).max())
    point = Point(
        events=zeros(bins),
        auxiliary=zeros(pars),
        rate=zeros(bins),
        sides=zeros(3, pars),
        odd=zeros(places),
        even=zeros(places),
        even_slope=zeros(places),
        even_curvature=zeros(places),
        block_norm=zeros(blocks),
        block_factor=zeros(blocks),
        block_force=zeros(blocks),
        block_scale=zeros(blocks),
        scalar_slope=zeros(layout.scalar_par.size),
        norm_slope=zeros(layout.norm_terms[:, 0].size),
        cell_base=zeros(cells),
        cell_factor=zeros(cells),
        cell_share=np.ones(cells),
        cell_slope=np.ones(cells),
        cell_force=zeros(cells),
        cell_lever=zeros(cells),
        cell_pull_slope=zeros(cells),
        pull_width=zeros(pars),
        pulls_stop=zeros(1),
        block_renormalisation=zeros(blocks),
        total_slope=zeros(pars),
        renormalisation_slope=zeros(layout.norm_terms[:, 0].size),
        step_value=zeros(layout.step_constant.size),
        step_slope=zeros(layout.step_constant.size),
        corner_point=np.zeros((blocks, 2**axes), dtype=np.intp),
        corner_weight=zeros(blocks, axes + 1, 2**axes),
        shared_jacobian=zeros(rows, shared),
        local_jacobian=zeros(pars),
        gradient=zeros(pars),
        curvature=zeros(pars),
        shape_bend=zeros(places),
        residual=zeros(bins),
        weight=zeros(rows),
        positivity_multiplier=zeros(bins),
        positivity_penalty=zeros(bins),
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
        bin_root=zeros(rows),
        by_bin=zeros(rows),
        poi_slope=zeros(rows),
        from_locals=zeros(rows),
    )
    minimiser = MinimiserState(
        x=search_state.x,
        best=zeros(pars),
        step=zeros(pars),
        trial=zeros(pars),
        first_rate=zeros(bins),
        aim=zeros(bins),
        force=zeros(pars),
        pinned=zeros(pars),
        reach=zeros(pars),
        stiffness=zeros(pars),
        correction=zeros(pars),
        poi_direction=zeros(pars),
        last_move=zeros(pars),
        held=np.zeros(pars, dtype=bool),
        last_gradient=zeros(pars),
        moves=zeros(SECANT_PAIRS, pars),
        changes=zeros(SECANT_PAIRS, pars),
        products=zeros(SECANT_PAIRS),
        shares=zeros(SECANT_PAIRS),
    )
    return point, system, minimiser
