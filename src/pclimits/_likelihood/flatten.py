"""A HistFactory specification as the flat arrays that the kernels read."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pclimits._likelihood.kernels.arrays import Layout, Unsigned, zeros
from pclimits._likelihood.kernels.packs import LANES, padded
from pclimits._likelihood.protocol import Floats, Indices

_SCALAR_FACTORS = ("normfactor", "lumi")
_PER_BIN_FACTORS = ("shapefactor", "shapesys", "staterror")


class NotReproducibleError(Exception):
    """The model is not the function that the kernels compute. The message says why."""


def flatten(model: Any) -> Layout:
    """A block is a sample in a channel, and a cell is a block in one bin."""
    config = model.config
    first_par = {name: config.par_slice(name).start for name in config.par_order}
    channels = {channel["name"]: channel for channel in model.spec["channels"]}
    clip_sample, clip_bin = model.main_model.clip_sample_data, model.main_model.clip_bin_data

    blocks: list[_Block] = []
    nominal: list[float] = []
    cell_block: list[int] = []
    cell_bin: list[int] = []
    offset: list[float] = []
    factors: list[tuple[int, int]] = []  # cell, parameter
    shapes: list[Floats] = []  # columns of cell, parameter, up, down
    for name in config.channels:
        samples, bins = channels[name]["samples"], config.channel_nbins[name]
        first_block, first_cell = len(blocks), len(nominal)
        blocks += (_Block(sample, first_par) for sample in samples)
        for position in range(bins):
            for index, block in enumerate(blocks[first_block:], first_block):
                per_bin = (first + position for first in block.per_bin_factors)
                factors += ((len(nominal), par) for par in (*block.scalar_factors, *per_bin))
                nominal.append(block.nominal[position])
                cell_block.append(index)
                cell_bin.append(len(offset))
            # pyhf also clips the zeros of samples that a channel does not have.
            offset.append(max(clip_sample or 0.0, 0.0) * (len(config.samples) - len(samples)))
        for index, block in enumerate(blocks[first_block:]):
            shapes.append(block.shapes(first_cell + index + len(samples) * np.arange(bins)))

    factor_cell, factor_par = np.array(factors, dtype=np.intp).reshape(-1, 2).T
    *shape_indices, up, down = np.hstack(shapes)
    shape_cell, shape_par = (column.astype(np.intp) for column in shape_indices)
    norm_block = np.repeat(np.arange(len(blocks)), [len(block.norms) // 3 for block in blocks])
    norm_par, high, low = np.reshape([x for block in blocks for x in block.norms], (-1, 3)).T
    norm_par = norm_par.astype(np.intp)
    if (high <= 0).any() or (low <= 0).any():
        raise NotReproducibleError("a normsys factor is not positive")

    bin_of = np.array(cell_bin)
    norm_bins = (edge[norm_block] for edge in _span(cell_block, bin_of, len(blocks)))
    slot, bin_locals = _arrange(
        np.concatenate([factor_par, shape_par, norm_par, norm_par]),
        np.concatenate([bin_of[factor_cell], bin_of[shape_cell], *norm_bins]),
        config.npars,
        config.nmaindata,
    )
    odd_and_even = np.column_stack([up - down, up + down]) / 2
    cell_shapes, shape_first, shape_terms = _packed(
        shape_cell, len(nominal), slot[shape_par], odd_and_even
    )
    block_norms, norm_first, norm_terms = _packed(
        norm_block, len(blocks), slot[norm_par], _normsys_terms(high, low)
    )
    return Layout(
        slot=_index(slot),
        bin_cells=_starts(bin_of, config.nmaindata),
        bin_offset=np.array(offset, dtype=float),
        bin_locals=_index(bin_locals),
        cell_nominal=np.array(nominal, dtype=float),
        cell_block=_index(cell_block),
        cell_factors=_starts(factor_cell, len(nominal)),
        factor_par=_index(slot[factor_par]),
        cell_shapes=cell_shapes,
        shape_first=shape_first,
        shape_terms=shape_terms,
        block_norms=block_norms,
        norm_first=norm_first,
        norm_terms=norm_terms,
        clip_sample=-np.inf if clip_sample is None else float(clip_sample),
        clip_bin=-np.inf if clip_bin is None else float(clip_bin),
    )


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


class _Block:
    """One sample's modifiers, sorted by how they act. Those without effect are left out."""

    def __init__(self, sample: dict[str, Any], first_par: dict[str, int]) -> None:
        self.nominal = np.asarray(sample["data"], dtype=float)
        self.scalar_factors: list[int] = []
        self.per_bin_factors: list[int] = []
        self.norms: list[float] = []  # parameter, high, low, parameter, ...
        shape_par, highs, lows = [], [], []
        for modifier in sample["modifiers"]:
            kind, data = modifier["type"], modifier["data"]
            if kind == "histosys":
                shape_par.append(first_par[modifier["name"]])
                highs.append(data["hi_data"])
                lows.append(data["lo_data"])
            elif kind == "normsys":
                if data["hi"] != 1 or data["lo"] != 1:
                    self.norms += first_par[modifier["name"]], data["hi"], data["lo"]
            elif kind in _SCALAR_FACTORS:
                self.scalar_factors.append(first_par[modifier["name"]])
            elif kind in _PER_BIN_FACTORS:
                self.per_bin_factors.append(first_par[modifier["name"]])
            else:
                raise NotReproducibleError(
                    f"modifier {modifier['name']!r} has the custom type {kind!r}"
                )
        self.shape_par = np.array(shape_par, dtype=np.intp)
        self.up, self.down = (
            (np.array(varied, dtype=float).reshape(-1, self.nominal.size) - self.nominal).T
            for varied in (highs, lows)
        )

    def shapes(self, cells: Indices) -> Floats:
        """Columns of cell, parameter, up and down, given the cell of each bin."""
        position, shape = moved = np.nonzero((self.up != 0) | (self.down != 0))
        return np.array([cells[position], self.shape_par[shape], self.up[moved], self.down[moved]])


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
