"""A model's terms as the packed arrays that the kernels read."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pclimits._extensions.functions import code4_coefficients, normsys_factors, odd_and_even
from pclimits._extensions.spec import ARGUMENT, CURVES, Interpolation
from pclimits._likelihood.kernels.arrays import Layout, SystematicsTable, Unsigned, zeros
from pclimits._likelihood.kernels.formulas import STEP_CODES
from pclimits._likelihood.kernels.moves import KNOTS
from pclimits._likelihood.kernels.simd import LANES, padded
from pclimits._likelihood.protocol import Floats, Indices, NotReproducibleError
from pclimits._likelihood.terms import CODE4, Terms

# How many clipped yields can rest on their kinks at once, with no loss of speed.
_KINK_ROWS = 12
_HAIR = 1e-10  # of the scale of a parameter
_LEAST_FACTOR = 1e-9  # the pyhf engine takes a normsys of 0, but its logarithm is needed


class Flattened(NamedTuple):
    layout: Layout
    systematics: SystematicsTable
    terms: Terms


def flatten(terms: Terms) -> Flattened:
    _check_reproducible(terms)
    cells, cell_floor = terms.cell_nominal.size, terms.block_floor[terms.cell_block]
    has_kinks = terms.clip_sample is not None or bool((cell_floor > -np.inf).any())
    rows = terms.bins + (min(_KINK_ROWS, cells) if has_kinks else 0)
    norm_block, norm_par, norm_curve, high, low = _norms(terms)
    first_bin, last_bin = _span(terms.cell_block, terms.cell_bin, terms.blocks)
    argument_block, argument_par = _arguments(terms)
    whole_block = np.concatenate([terms.scalar_block, norm_block, argument_block])
    whole_par = np.concatenate([terms.scalar_par, norm_par, argument_par])
    pulled = terms.cell_pull >= 0
    moved = [
        (terms.factor_par, terms.cell_bin[terms.factor_cell]),
        (terms.shape_par, terms.cell_bin[terms.shape_cell]),
        (terms.cell_pull[pulled], terms.cell_bin[pulled]),
        (whole_par, first_bin[whole_block]),
        (whole_par, last_bin[whole_block]),
    ]
    if has_kinks:  # a histosys can move the rows of the kinks too
        moved.append((terms.shape_par, np.full(terms.shape_par.size, terms.bins)))
    par, moved_row = np.hstack(moved)
    slot, bin_locals = _arrange(par, moved_row, terms.pars, rows)
    size = padded(max(int(slot.max()) + 1, int(bin_locals[0])))

    up, down = (_shape_changes(terms, change) for change in (terms.shape_up, terms.shape_down))
    # A place stands for a curve and a slot. Those of pyhf's polynomial lie past all the curves.
    shape_place = terms.shape_curve * size + slot[terms.shape_par]
    norm_place = norm_curve % (len(terms.curves) + 1) * size + slot[norm_par]
    cell_shapes, shape_places, shape_terms = _packed(
        terms.shape_cell, cells, shape_place, np.column_stack([up - down, up + down]) / 2
    )
    norms = norm_block, terms.blocks, norm_place
    block_norms, norm_places, norm_terms = _packed(*norms, _norm_terms(norm_curve, high, low))
    curve_end = np.zeros(len(terms.curves) + 1, dtype=np.intp)
    np.maximum.at(curve_end, *np.divmod(np.append(shape_places, norm_places).astype(np.intp), size))
    curve_end[0] = curve_end.max()  # the search uses the first for all of them
    # pyhf also clips the zeros of samples that a channel does not have.
    offset = max(terms.clip_sample or 0.0, 0.0) * terms.bin_absent
    anchored = np.isin(terms.cell_block, list(terms.anchors))
    systematics = tabulate_systematics(terms, _index(slot))
    layout = Layout(
        slot=_index(slot),
        bin_cells=_starts(terms.cell_bin, terms.bins),
        bin_offset=offset.astype(float),
        bin_locals=_index(bin_locals),
        cell_nominal=np.where(anchored, 0.0, terms.cell_nominal),
        cell_spread=_spread(terms),
        cell_block=_index(terms.cell_block),
        block_members=systematics.block_members,
        member_cell=systematics.member_cell,
        cell_factors=_starts(terms.factor_cell, cells),
        factor_par=_index(slot[terms.factor_par]),
        block_scalars=_starts(terms.scalar_block, terms.blocks),
        scalar_par=_index(slot[terms.scalar_par]),
        curve_code=_index([CURVES.index(curve.curve) for curve in terms.curves]),
        curve_width=np.array([curve.width for curve in terms.curves], dtype=float),
        curve_end=_index(curve_end[:-1] + LANES),
        curve_knots=np.array([odd_and_even(curve, KNOTS)[1] for curve in terms.curves]),
        cell_shapes=cell_shapes,
        shape_first=_index(shape_places % size),
        shape_place=shape_places,
        shape_terms=shape_terms,
        block_norms=block_norms,
        norm_first=_index(norm_places % size),
        norm_place=norm_places,
        norm_terms=norm_terms,
        norm_knots=_packed(*norms, _at_knots(terms.curves, norm_curve, high, low) - 1)[2],
        clip_sample=-np.inf if terms.clip_sample is None else float(terms.clip_sample),
        clip_bin=-np.inf if terms.clip_bin is None else float(terms.clip_bin),
        has_kinks=has_kinks,
        reshaped=_is_reshaped(terms),
        block_floor=terms.block_floor,
        block_total=terms.block_total,
        block_logarithmic=terms.block_logarithmic,
        has_pulls=bool(pulled.any()),
        cell_pull=_index(np.where(pulled, slot[terms.cell_pull], 0)),
        cell_error=terms.cell_error,
        **_formula_tables(terms, slot),
        **_anchor_tables(terms, slot),
    )
    return Flattened(layout, systematics, terms)


def _is_reshaped(terms: Terms) -> bool:
    blocks = (terms.block_floor > -np.inf) | (terms.block_total > 0) | terms.block_logarithmic
    return bool(blocks.any())


def _check_reproducible(terms: Terms) -> None:
    for name, kind in terms.custom:
        raise NotReproducibleError(f"modifier {name!r} has the custom type {kind!r}")
    if (terms.norm_high <= 0).any() or (terms.norm_low <= 0).any():
        raise NotReproducibleError("a normsys factor is not positive")
    is_clipped = terms.clip_sample is not None or terms.clip_bin is not None
    if is_clipped and (_is_reshaped(terms) or terms.cell_error.any()):
        raise NotReproducibleError("it has pyhf's clipping beside floors or MC errors")


def _norms(terms: Terms) -> tuple[Indices, Indices, Indices, Floats, Floats]:
    """The block, parameter, curve, high and low of each normsys.

    The histosys of a renormalised block scale all of it, so each gets an idle normsys as well.
    """
    block = terms.cell_block[terms.shape_cell]
    keys = (block * terms.pars + terms.shape_par)[terms.block_total[block] > 0]
    keys = np.setdiff1d(keys, terms.norm_block * terms.pars + terms.norm_par)
    return (
        np.append(terms.norm_block, keys // terms.pars),
        np.append(terms.norm_par, keys % terms.pars),
        np.append(terms.norm_curve, np.zeros_like(keys)),
        np.append(terms.norm_high, np.ones(keys.size)),
        np.append(terms.norm_low, np.ones(keys.size)),
    )


def _arguments(terms: Terms) -> Indices:
    """Rows of the blocks and the parameters of all formulas and anchors."""
    pairs = [(block, par) for block, anchors in terms.anchors.items() for par in anchors.pars]
    for block, steps in terms.formulas.items():
        pairs += [(block, step.first) for step in steps if step.operation == ARGUMENT]
    return np.array(pairs, dtype=np.intp).reshape(-1, 2).T


def _shape_changes(terms: Terms, change: Floats) -> Floats:
    """What a histosys adds at one sigma: to the yield, or to its logarithm."""
    nominal = terms.cell_nominal[terms.shape_cell]
    logarithmic = terms.block_logarithmic[terms.cell_block[terms.shape_cell]]
    usable = logarithmic & (nominal > 0) & (nominal + change > 0)
    ratio = np.divide(change, nominal, out=np.zeros_like(change), where=usable)
    return np.where(logarithmic, np.log1p(ratio), change)


def _formula_tables(terms: Terms, slot: Indices) -> dict[str, Any]:
    programs = [terms.formulas.get(block, []) for block in range(terms.blocks)]
    starts = np.cumsum([0, *map(len, programs)])
    operands = [
        (slot[step.first], 0)
        if step.operation == ARGUMENT
        else (start + step.first, start + step.second)
        for start, steps in zip(starts, programs, strict=False)
        for step in steps
    ]
    steps = [step for program in programs for step in program]
    return {
        "block_steps": _index(starts),
        "step_operation": _index([STEP_CODES.index(step.operation) for step in steps]),
        "step_operands": _index(operands).reshape(-1, 2),
        "step_constant": np.array([step.constant for step in steps], dtype=float),
    }


def _anchor_tables(terms: Terms, slot: Indices) -> dict[str, Any]:
    blocks = [terms.anchors.get(block) for block in range(terms.blocks)]
    axes = [axis for own in blocks if own for axis in zip(own.pars, own.values, strict=True)]
    points = np.array([len(own.templates) if own else 0 for own in blocks])
    cell_shares = np.cumsum([0, *points[terms.cell_block]])
    shares, totals = np.zeros(cell_shares[-1]), [np.zeros(0)]
    for block, anchors in sorted(terms.anchors.items()):
        totals.append(anchors.templates.sum(axis=1))
        places = cell_shares[:-1][terms.cell_block == block][:, None] + np.arange(points[block])
        shares[places] = anchors.templates.T / np.where(totals[-1] > 0, totals[-1], 1.0)
    return {
        "block_axes": _index(np.cumsum([0, *(len(own.pars) if own else 0 for own in blocks)])),
        "axis_par": _index([slot[par] for par, _ in axes]),
        "axis_anchors": _index(np.cumsum([0, *(values.size for _, values in axes)])),
        "anchor_value": np.concatenate([np.zeros(0), *(values for _, values in axes)]),
        "block_points": _index(np.cumsum([0, *points])),
        "point_total": np.concatenate(totals),
        "cell_shares": cell_shares[:-1].astype(np.uint64),
        "share": shares,
    }


def _kinks(terms: Terms) -> dict[int, set[float]]:
    """By parameter, the values at which the yields have a kink or a jump."""
    found: defaultdict[int, set[float]] = defaultdict(set)
    for number, (curve, width) in enumerate(terms.curves):
        if places := {-1.0, 1.0} if curve == "code2" else set() if width else {0.0}:
            shapes = terms.shape_par[terms.shape_curve == number]
            for par in np.union1d(shapes, terms.norm_par[terms.norm_curve == number]).tolist():
                found[par] |= places
    for anchors in terms.anchors.values():
        for par, values in zip(anchors.pars, anchors.values, strict=True):
            found[par].update(values.tolist())
    for steps in terms.formulas.values():
        for step in steps:
            first, second = steps[step.first % len(steps)], steps[step.second]
            if step.operation in ("min", "max", "abs") and first.operation == ARGUMENT:
                found[first.first].add(second.constant)
    return found


def tabulate_systematics(terms: Terms, slot: Unsigned) -> SystematicsTable:
    """What the search needs to know, for an engine that keeps parameter p at `slot[p]`."""
    high, low = terms.norm_high, terms.norm_low
    growth = np.log(np.maximum(np.maximum(high, low), 1.0))
    block_growth = np.sqrt(np.bincount(terms.norm_block, growth**2, terms.blocks))
    share = np.divide(growth, block_growth[terms.norm_block], out=0 * growth, where=growth > 0)
    factors = _at_knots(terms.curves, terms.norm_curve, *np.maximum([high, low], _LEAST_FACTOR))
    kinks = _kinks(terms)
    anchored = {par for anchors in terms.anchors.values() for par in anchors.pars}
    by_block = np.argsort(terms.cell_block, kind="stable")
    return SystematicsTable(
        systematics=_index(np.unique(slot[np.append(terms.shape_par, terms.norm_par)])),
        block_growth=block_growth.astype(float),
        block_norms=_starts(terms.norm_block, terms.blocks),
        norm_par=_index(slot[terms.norm_par]),
        norm_direction=np.where(high > low, share, -share),
        norm_dip=KNOTS[np.argmin(factors, axis=1)],
        norm_least=factors.min(axis=1),
        block_members=_starts(terms.cell_block[by_block], terms.blocks),
        member_cell=_index(by_block),
        cell_bin=_index(terms.cell_bin),
        cell_spread=_spread(terms),
        cell_shapes=_starts(terms.shape_cell, terms.cell_nominal.size),
        shape_par=_index(slot[terms.shape_par]),
        shape_up=terms.shape_up.copy(),
        shape_down=terms.shape_down.copy(),
        kinked_par=_index(slot[list(kinks)]),
        kinked_anchored=np.array([par in anchored for par in kinks], dtype=bool),
        kinked_hair=np.array([_HAIR * (max(map(abs, own)) or 1.0) for own in kinks.values()]),
        kinked_kinks=_index(np.cumsum([0, *map(len, kinks.values())])),
        kink=np.array(
            [value for values in kinks.values() for value in sorted(values)], dtype=float
        ),
    )


def _spread(terms: Terms) -> Floats:
    """The most that its histosys can change each cell's yield, within one sigma in all."""
    largest = np.maximum(np.abs(terms.shape_up), np.abs(terms.shape_down))
    return np.sqrt(np.bincount(terms.shape_cell, largest**2, terms.cell_nominal.size), dtype=float)


def _arrange(par: Indices, moved_bin: Indices, pars: int, bins: int) -> tuple[Indices, Indices]:
    """Each parameter's slot in the kernels' order, and the first slot of each bin's own."""
    first, last = _span(par, moved_bin, pars)
    shared, others = np.flatnonzero(first < last), np.flatnonzero(first >= last)
    # Parameters that are used equally often tend to be used together, which fills the packs.
    shared = shared[np.argsort(-np.bincount(par, minlength=pars)[shared], kind="stable")]
    others = others[np.argsort(first[others], kind="stable")]
    slot = np.empty(pars, dtype=np.intp)
    slot[shared] = np.arange(shared.size)
    slot[others] = padded(shared.size) + np.arange(others.size)
    return slot, padded(shared.size) + np.searchsorted(first[others], np.arange(bins + 1))


def _packed(
    owner: Indices, owners: int, slot: Indices, terms: Floats
) -> tuple[Unsigned, Unsigned, Floats]:
    """Where each owner's packs begin, each pack's first slot, and its terms, lane by lane."""
    pack, lane = np.divmod(slot, LANES)
    stride = pack.max(initial=0) + 1
    keys, place = np.unique(owner * stride + pack, return_inverse=True)
    packs = zeros(keys.size, terms.shape[1], LANES)
    packs[place, :, lane] = terms
    return _starts(keys // stride, owners), _index(keys % stride * LANES), packs


def _starts(owner: Indices, owners: int) -> Unsigned:
    return _index(np.searchsorted(owner, np.arange(owners + 1)))


def _index(values: ArrayLike) -> Unsigned:
    # Unsigned, so that Numba emits no test for negative indices.
    return np.asarray(values).astype(np.uint32)


def _span(owner: ArrayLike, bins: Indices, count: int) -> tuple[Indices, Indices]:
    """The first and the last bin of each owner; first > last for one that has none."""
    index = np.asarray(owner).astype(np.intp)
    first, last = np.full(count, np.iinfo(np.intp).max), np.full(count, -1)
    np.minimum.at(first, index, bins)
    np.maximum.at(last, index, bins)
    return first, last


def _norm_terms(curve: Indices, high: Floats, low: Floats) -> Floats:
    """Rows of a1..a6, log(high) and log(low); or on a curve, the logarithm's odd and even part."""
    up, down = np.log(high), np.log(low)
    rows = np.column_stack([code4_coefficients(high, low), up, down])
    rows[curve != CODE4, :2] = np.column_stack([up - down, up + down])[curve != CODE4] / 2
    return rows


def _at_knots(
    curves: tuple[Interpolation, ...], curve: Indices, high: Floats, low: Floats
) -> Floats:
    """Each normsys' factor at each of the search's knots."""
    factors = np.empty((curve.size, KNOTS.size))
    for number in np.unique(curve):
        own, interpolation = curve == number, None if number == CODE4 else curves[number]
        factors[own] = normsys_factors(interpolation, low[own], high[own], KNOTS[None])
    return factors
