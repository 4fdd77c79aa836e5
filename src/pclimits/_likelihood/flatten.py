"""A model's terms as the packed arrays that the kernels read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pclimits._likelihood.kernels.arrays import Layout, SystematicsTable, Unsigned, zeros
from pclimits._likelihood.kernels.moves import KNOTS
from pclimits._likelihood.kernels.simd import LANES, padded
from pclimits._likelihood.protocol import Floats, Indices, NotReproducibleError
from pclimits._likelihood.terms import Terms

# How many clipped yields can rest on their kinks at once, with no loss of speed.
_KINK_ROWS = 12


class Flattened(NamedTuple):
    layout: Layout
    systematics: SystematicsTable
    terms: Terms


def flatten(terms: Terms) -> Flattened:
    for name, kind in terms.custom:
        raise NotReproducibleError(f"modifier {name!r} has the custom type {kind!r}")
    if (terms.norm_high <= 0).any() or (terms.norm_low <= 0).any():
        raise NotReproducibleError("a normsys factor is not positive")

    cells, clipped = terms.cell_nominal.size, terms.clip_sample is not None
    rows = terms.bins + (min(_KINK_ROWS, cells) if clipped else 0)
    first_bin, last_bin = _span(terms.cell_block, terms.cell_bin, terms.blocks)
    moved = [
        (terms.factor_par, terms.cell_bin[terms.factor_cell]),
        (terms.shape_par, terms.cell_bin[terms.shape_cell]),
        (terms.scalar_par, first_bin[terms.scalar_block]),
        (terms.scalar_par, last_bin[terms.scalar_block]),
        (terms.norm_par, first_bin[terms.norm_block]),
        (terms.norm_par, last_bin[terms.norm_block]),
    ]
    if clipped:  # a histosys can move the rows of the kinks too
        moved.append((terms.shape_par, np.full(terms.shape_par.size, terms.bins)))
    par, moved_row = np.hstack(moved)
    slot, bin_locals = _arrange(par, moved_row, terms.pars, rows)

    up, down = terms.shape_up, terms.shape_down
    cell_shapes, shape_first, shape_terms = _packed(
        terms.shape_cell, cells, slot[terms.shape_par], np.column_stack([up - down, up + down]) / 2
    )
    norms = terms.norm_block, terms.blocks, slot[terms.norm_par]
    high, low = terms.norm_high, terms.norm_low
    polynomials = _normsys_terms(high, low)
    block_norms, norm_first, norm_terms = _packed(*norms, polynomials)
    # pyhf also clips the zeros of samples that a channel does not have.
    offset = max(terms.clip_sample or 0.0, 0.0) * terms.bin_absent
    layout = Layout(
        slot=_index(slot),
        bin_cells=_starts(terms.cell_bin, terms.bins),
        bin_offset=offset.astype(float),
        bin_locals=_index(bin_locals),
        cell_nominal=terms.cell_nominal,
        cell_spread=_spread(terms),
        cell_block=_index(terms.cell_block),
        cell_factors=_starts(terms.factor_cell, cells),
        factor_par=_index(slot[terms.factor_par]),
        block_scalars=_starts(terms.scalar_block, terms.blocks),
        scalar_par=_index(slot[terms.scalar_par]),
        cell_shapes=cell_shapes,
        shape_first=shape_first,
        shape_terms=shape_terms,
        block_norms=block_norms,
        norm_first=norm_first,
        norm_terms=norm_terms,
        norm_knots=_packed(*norms, _at_knots(polynomials))[2],
        clip_sample=-np.inf if terms.clip_sample is None else float(terms.clip_sample),
        clip_bin=-np.inf if terms.clip_bin is None else float(terms.clip_bin),
    )
    return Flattened(layout, tabulate_systematics(terms, layout.slot), terms)


def tabulate_systematics(terms: Terms, slot: Unsigned) -> SystematicsTable:
    """What the search needs to know, for an engine that keeps parameter p at `slot[p]`."""
    high, low = terms.norm_high, terms.norm_low
    growth = np.log(np.maximum(np.maximum(high, low), 1.0))
    block_growth = np.sqrt(np.bincount(terms.norm_block, growth**2, terms.blocks))
    share = np.divide(growth, block_growth[terms.norm_block], out=0 * growth, where=growth > 0)
    factors = 1 + _at_knots(_normsys_terms(np.maximum(high, 1e-9), np.maximum(low, 1e-9)))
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


def _normsys_terms(high: Floats, low: Floats) -> Floats:
    """Rows of a1..a6, log(high), log(low).

    1 + sum(a_k alpha^k) meets high^alpha at +1 and low^-alpha at -1, to the second derivative.
    """
    k = np.arange(1.0, 7.0)
    conditions = [
        weight * side**power
        for side in (1.0, -1.0)
        for weight, power in ((1.0, k), (k, k - 1), (k * (k - 1), k - 2))
    ]
    up, down = np.log(high), np.log(low)
    wanted = [high - 1, up * high, up**2 * high, low - 1, -down * low, down**2 * low]
    # einsum stays out of BLAS, whose threads cost more here than they save.
    coefficients = np.einsum("kc,cn->nk", np.linalg.inv(conditions), wanted)
    return np.column_stack([coefficients, up, down])


def _at_knots(terms: Floats) -> Floats:
    """Each normsys' factor less one, at each of the search's knots."""
    near = np.einsum("nc,ck->nk", terms[:, :6], KNOTS ** np.arange(1, 7)[:, None])
    far = np.expm1(np.where(KNOTS > 0, terms[:, 6:7], terms[:, 7:]) * np.abs(KNOTS))
    return np.asarray(np.where(np.abs(KNOTS) < 1, near, far))
