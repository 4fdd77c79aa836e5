"""A HistFactory specification as the flat arrays that the kernels read."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pclimits._likelihood.kernels.arrays import Layout
from pclimits._likelihood.protocol import Floats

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

    nominal: list[float] = []
    cell_block: list[int] = []
    bin_cells, cell_factors, cell_shapes, block_norms = [0], [0], [0], [0]
    offset: list[float] = []
    factor_par: list[int] = []
    shape_par: list[NDArray[np.intp]] = []
    shape_up: list[Floats] = []
    shape_down: list[Floats] = []
    norms: list[tuple[int, float, float]] = []

    for name in config.channels:
        samples = channels[name]["samples"]
        blocks = []
        for sample in samples:
            block = _Block(sample, first_par)
            blocks.append((len(block_norms) - 1, block))
            norms += block.norms
            block_norms.append(len(norms))
        for position in range(config.channel_nbins[name]):
            for index, block in blocks:
                nominal.append(block.nominal[position])
                cell_block.append(index)
                factor_par += block.scalar_factors
                factor_par += [first + position for first in block.per_bin_factors]
                cell_factors.append(len(factor_par))
                moved = block.moved[position]
                shape_par.append(block.shape_par[moved])
                shape_up.append(block.up[position, moved])
                shape_down.append(block.down[position, moved])
                cell_shapes.append(cell_shapes[-1] + shape_par[-1].size)
            bin_cells.append(len(nominal))
            # pyhf also clips the zeros of samples that a channel does not have.
            offset.append(max(clip_sample or 0.0, 0.0) * (len(config.samples) - len(samples)))

    up, down, shaped = (
        np.concatenate(shape_up),
        np.concatenate(shape_down),
        np.concatenate(shape_par),
    )
    norm_par, high, low = np.array(norms, dtype=float).reshape(-1, 3).T
    if (high <= 0).any() or (low <= 0).any():
        raise NotReproducibleError("a normsys factor is not positive")

    cell_bin = np.repeat(np.arange(config.nmaindata), np.diff(bin_cells))
    block_first, block_last = _span(cell_block, cell_bin, len(block_norms) - 1)
    norm_block = np.repeat(np.arange(len(block_norms) - 1), np.diff(block_norms))
    first, last = _span(
        np.concatenate([factor_par, shaped, norm_par, norm_par]),
        np.concatenate(
            [
                np.repeat(cell_bin, np.diff(cell_factors)),
                np.repeat(cell_bin, np.diff(cell_shapes)),
                block_first[norm_block],
                block_last[norm_block],
            ]
        ),
        config.npars,
    )
    local = np.flatnonzero(first == last)
    local = local[np.argsort(first[local], kind="stable")]
    return Layout(
        bin_cells=_index(bin_cells),
        bin_offset=np.array(offset, dtype=float),
        cell_nominal=np.array(nominal, dtype=float),
        cell_block=_index(cell_block),
        cell_factors=_index(cell_factors),
        factor_par=_index(factor_par),
        cell_shapes=_index(cell_shapes),
        shape_par=_index(shaped),
        shape_odd=(up - down) / 2,
        shape_even=(up + down) / 2,
        block_norms=_index(block_norms),
        norm_par=_index(norm_par),
        norm_terms=_normsys_terms(high, low),
        shared_par=_index(np.flatnonzero(first < last)),
        bin_locals=_index(np.searchsorted(first[local], np.arange(config.nmaindata + 1))),
        local_par=_index(local),
        clip_sample=-np.inf if clip_sample is None else float(clip_sample),
        clip_bin=-np.inf if clip_bin is None else float(clip_bin),
    )


class _Block:
    """One sample's modifiers, sorted by how they act. Those without effect are left out."""

    def __init__(self, sample: dict[str, Any], first_par: dict[str, int]) -> None:
        self.nominal = np.asarray(sample["data"], dtype=float)
        self.scalar_factors: list[int] = []
        self.per_bin_factors: list[int] = []
        self.norms: list[tuple[int, float, float]] = []
        shape_par, highs, lows = [], [], []
        for modifier in sample["modifiers"]:
            kind, data = modifier["type"], modifier["data"]
            if kind == "histosys":
                shape_par.append(first_par[modifier["name"]])
                highs.append(data["hi_data"])
                lows.append(data["lo_data"])
            elif kind == "normsys":
                if data["hi"] != 1 or data["lo"] != 1:
                    self.norms.append((first_par[modifier["name"]], data["hi"], data["lo"]))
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
        self.moved = (self.up != 0) | (self.down != 0)


def _index(values: ArrayLike) -> NDArray[np.uint32]:
    # Unsigned, so that Numba emits no test for negative indices.
    return np.asarray(values).astype(np.uint32)


def _span(
    owner: ArrayLike, bins: NDArray[np.intp], count: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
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
    return np.ascontiguousarray(np.column_stack([coefficients, up, down]))
