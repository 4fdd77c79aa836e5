"""A HistFactory specification as sparse tables.

A block is a sample in a channel, and a cell is a block in one bin. Cells are in order of bins.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Floats, Indices, Simplification

_SCALAR_FACTORS = ("normfactor", "lumi")
_PER_BIN_FACTORS = ("shapefactor", "shapesys", "staterror")


@dataclass(frozen=True)
class Terms:
    """The factors of an HS3 likelihood: its channels and its constraints.

    Fields with the same first word are the columns of one table.
    """

    pars: int
    bins: int
    blocks: int
    bin_absent: Indices  # how many of the model's samples its channel lacks
    cell_nominal: Floats
    cell_block: Indices
    cell_bin: Indices
    cell_sample: Indices  # the place of its sample in `model.config.samples`
    scalar_block: Indices  # normfactor and lumi
    scalar_par: Indices
    factor_cell: Indices  # the per-bin modifiers
    factor_par: Indices
    shape_cell: Indices  # histosys
    shape_par: Indices
    shape_up: Floats  # the change in yield at +1
    shape_down: Floats
    norm_block: Indices  # normsys
    norm_par: Indices
    norm_high: Floats
    norm_low: Floats
    clip_sample: float | None
    clip_bin: float | None
    custom: tuple[tuple[str, str], ...]  # names and types of modifiers that the tables leave out


def read_terms(model: Any) -> Terms:
    config = model.config
    first_par = {name: config.par_slice(name).start for name in config.par_order}
    channels = {channel["name"]: channel for channel in model.spec["channels"]}
    sample_row = {name: row for row, name in enumerate(config.samples)}

    blocks: list[_Block] = []
    nominal: list[float] = []
    cells: list[tuple[int, int, int]] = []  # block, bin, sample
    absent: list[int] = []
    factors: list[tuple[int, int]] = []  # cell, parameter
    shapes: list[Floats] = []  # columns of cell, parameter, up, down
    for name in config.channels:
        samples, bins = channels[name]["samples"], config.channel_nbins[name]
        first_block, first_cell = len(blocks), len(nominal)
        blocks += (_Block(sample, first_par) for sample in samples)
        for position in range(bins):
            for index, block in enumerate(blocks[first_block:], first_block):
                factors += ((len(nominal), first + position) for first in block.per_bin_factors)
                nominal.append(block.nominal[position])
                cells.append((index, len(absent), sample_row[block.name]))
            absent.append(len(config.samples) - len(samples))
        for index, block in enumerate(blocks[first_block:]):
            shapes.append(block.shapes(first_cell + index + len(samples) * np.arange(bins)))
        # A staterror that goes on in the next channel has new parameters there.
        for staterror in {s for block in blocks[first_block:] for s in block.staterrors}:
            first_par[staterror] += bins

    shape_table = np.hstack(shapes)
    shape_cell, shape_par, up, down = shape_table[:, np.argsort(shape_table[0], kind="stable")]
    norm_par, high, low = np.reshape([x for block in blocks for x in block.norms], (-1, 3)).T
    cell_block, cell_bin, cell_sample = np.array(cells, dtype=np.intp).T
    factor_cell, factor_par = np.array(factors, dtype=np.intp).reshape(-1, 2).T
    scalars = [(index, par) for index, block in enumerate(blocks) for par in block.scalar_factors]
    scalar_block, scalar_par = np.array(scalars, dtype=np.intp).reshape(-1, 2).T
    return Terms(
        pars=config.npars,
        bins=config.nmaindata,
        blocks=len(blocks),
        bin_absent=np.array(absent),
        cell_nominal=np.array(nominal, dtype=float),
        cell_block=cell_block,
        cell_bin=cell_bin,
        cell_sample=cell_sample,
        scalar_block=scalar_block,
        scalar_par=scalar_par,
        factor_cell=factor_cell,
        factor_par=factor_par,
        shape_cell=shape_cell.astype(np.intp),
        shape_par=shape_par.astype(np.intp),
        shape_up=up,
        shape_down=down,
        norm_block=np.repeat(np.arange(len(blocks)), [len(block.norms) // 3 for block in blocks]),
        norm_par=norm_par.astype(np.intp),
        norm_high=high,
        norm_low=low,
        clip_sample=model.main_model.clip_sample_data,
        clip_bin=model.main_model.clip_bin_data,
        custom=tuple(modifier for block in blocks for modifier in block.custom),
    )


class _Block:
    """One sample's modifiers, sorted by how they act. Those without effect are left out."""

    def __init__(self, sample: dict[str, Any], first_par: dict[str, int]) -> None:
        self.name = sample["name"]
        self.nominal = np.asarray(sample["data"], dtype=float)
        self.scalar_factors: list[int] = []
        self.per_bin_factors: list[int] = []
        self.staterrors: list[str] = []
        self.custom: list[tuple[str, str]] = []
        self.norms: list[float] = []  # parameter, high, low, parameter, ...
        shape_par, highs, lows = [], [], []
        for modifier in sample["modifiers"]:
            name, kind, data = modifier["name"], modifier["type"], modifier["data"]
            if kind == "histosys":
                shape_par.append(first_par[name])
                highs.append(data["hi_data"])
                lows.append(data["lo_data"])
            elif kind == "normsys":
                if data["hi"] != 1 or data["lo"] != 1:
                    self.norms += first_par[name], data["hi"], data["lo"]
            elif kind in _SCALAR_FACTORS:
                self.scalar_factors.append(first_par[name])
            elif kind in _PER_BIN_FACTORS:
                self.per_bin_factors.append(first_par[name])
                self.staterrors += [name] if kind == "staterror" else []
            else:
                self.custom.append((name, kind))
        self.shape_par = np.array(shape_par, dtype=np.intp)
        self.up, self.down = (
            (np.array(varied, dtype=float).reshape(-1, self.nominal.size) - self.nominal).T
            for varied in (highs, lows)
        )

    def shapes(self, cells: Indices) -> Floats:
        """Columns of cell, parameter, up and down, given the cell of each bin."""
        position, shape = moved = np.nonzero((self.up != 0) | (self.down != 0))
        return np.array([cells[position], self.shape_par[shape], self.up[moved], self.down[moved]])


def simplify(
    terms: Terms, parameters: Parameters, change: Simplification
) -> tuple[Terms, Parameters]:
    up, down, high, low = terms.shape_up, terms.shape_down, terms.norm_high, terms.norm_low
    if change.linear:
        up, high = (up - down) / 2, np.sqrt(high / low)
        down, low = -up, 1 / high
    terms = replace(
        terms,
        cell_nominal=change.scale * terms.cell_nominal,
        shape_up=change.scale * up,
        shape_down=change.scale * down,
        norm_high=high,
        norm_low=low,
    )
    init, lower, upper = np.array([parameters.init, parameters.lower, parameters.upper])
    fixed = parameters.fixed.copy()
    for index, value in change.held.items():
        init[index] = lower[index] = upper[index] = value
        fixed[index] = True
    return terms, replace(
        parameters,
        init=init,
        lower=lower,
        upper=upper,
        fixed=fixed,
        tau=change.scale * parameters.tau,
        normalisations=tuple(i for i in parameters.normalisations if not fixed[i]),
    )
