"""A HistFactory specification as sparse tables.

A block is a sample in a channel, and a cell is a block in one bin. Cells are in order of bins.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pclimits._extensions.spec import (
    ARGUMENT,
    MC_ERROR,
    Formula,
    Interpolation,
    arguments_of,
    default_interpolations,
    interpolation_of,
    labels_in,
)
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Flags, Floats, Indices, Simplification

_SCALAR_FACTORS = ("normfactor", "lumi")
_PER_BIN_FACTORS = ("shapefactor", "shapesys", "staterror")
CODE4 = -1  # in place of a curve: pyhf's polynomial for a normsys


class Step(NamedTuple):
    """One operation of a formula, on earlier steps. The operand of an argument is a parameter."""

    operation: str
    first: int = 0
    second: int = 0
    constant: float = 0.0


class Anchors(NamedTuple):
    """The templates of a block, with a row for each point of a grid in its parameters."""

    pars: tuple[int, ...]
    values: tuple[Floats, ...]
    templates: Floats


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
    cell_pull: Indices  # the parameter of its MC error, or -1
    cell_error: Floats
    block_floor: Floats  # -inf for none
    block_total: Floats  # to which it is renormalised, or 0
    block_logarithmic: Flags
    scalar_block: Indices  # normfactor and lumi
    scalar_par: Indices
    factor_cell: Indices  # the per-bin modifiers
    factor_par: Indices
    shape_cell: Indices  # histosys
    shape_par: Indices
    shape_up: Floats  # the change in yield at +1
    shape_down: Floats
    shape_curve: Indices
    norm_block: Indices  # normsys
    norm_par: Indices
    norm_high: Floats
    norm_low: Floats
    norm_curve: Indices
    curves: tuple[Interpolation, ...]  # the first is pyhf's default for a histosys
    formulas: dict[int, list[Step]]  # by block, their product: arguments first, the value last
    anchors: dict[int, Anchors]
    clip_sample: float | None
    clip_bin: float | None
    custom: tuple[tuple[str, str], ...]  # names and types of modifiers that the tables leave out


def read_terms(model: Any) -> Terms:
    config = model.config
    first_par = {name: config.par_slice(name).start for name in config.par_order}
    channels = {channel["name"]: channel for channel in model.spec["channels"]}
    sample_row = {name: row for row, name in enumerate(config.samples)}

    defaults = default_interpolations(config)
    curves = {Interpolation(): 0}

    def curve_of(modifier: dict[str, Any]) -> int:
        found = interpolation_of(modifier, defaults[modifier["type"]])
        return CODE4 if found is None else curves.setdefault(found, len(curves))

    blocks: list[_Block] = []
    pulls: list[Floats] = []  # columns of cell, parameter, error
    nominal: list[float] = []
    cells: list[tuple[int, int, int]] = []  # block, bin, sample
    absent: list[int] = []
    factors: list[tuple[int, int]] = []  # cell, parameter
    shapes: list[Floats] = []  # columns of cell, parameter, up, down, curve
    for name in config.channels:
        samples, bins = channels[name]["samples"], config.channel_nbins[name]
        first_block, first_cell = len(blocks), len(nominal)
        blocks += (_Block(sample, first_par, curve_of) for sample in samples)
        for position in range(bins):
            for index, block in enumerate(blocks[first_block:], first_block):
                factors += ((len(nominal), first + position) for first in block.per_bin_factors)
                nominal.append(block.nominal[position])
                cells.append((index, len(absent), sample_row[block.name]))
            absent.append(len(config.samples) - len(samples))
        for index, block in enumerate(blocks[first_block:]):
            own_cells = first_cell + index + len(samples) * np.arange(bins)
            shapes.append(block.shapes(own_cells))
            pulls += block.pulls(own_cells)
        # A staterror that goes on in the next channel has new parameters there.
        for staterror in {s for block in blocks[first_block:] for s in block.staterrors}:
            first_par[staterror] += bins

    shape_table = np.hstack(shapes)
    shape_cell, shape_par, up, down, shape_curve = shape_table[
        :, np.argsort(shape_table[0], kind="stable")
    ]
    norm_par, high, low, norm_curve = np.reshape([x for b in blocks for x in b.norms], (-1, 4)).T
    pulled, pull, error = np.hstack([np.zeros((3, 0)), *pulls])
    cell_pull, cell_error = np.full(len(nominal), -1), np.zeros(len(nominal))
    cell_pull[pulled.astype(np.intp)], cell_error[pulled.astype(np.intp)] = pull, error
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
        cell_pull=cell_pull,
        cell_error=cell_error,
        block_floor=np.array([block.floor for block in blocks]),
        block_total=np.array([block.total for block in blocks]),
        block_logarithmic=np.array([block.logarithmic for block in blocks]),
        scalar_block=scalar_block,
        scalar_par=scalar_par,
        factor_cell=factor_cell,
        factor_par=factor_par,
        shape_cell=shape_cell.astype(np.intp),
        shape_par=shape_par.astype(np.intp),
        shape_up=up,
        shape_down=down,
        shape_curve=shape_curve.astype(np.intp),
        norm_block=np.repeat(np.arange(len(blocks)), [len(block.norms) // 4 for block in blocks]),
        norm_par=norm_par.astype(np.intp),
        norm_high=high,
        norm_low=low,
        norm_curve=norm_curve.astype(np.intp),
        curves=tuple(curves),
        formulas={index: block.steps for index, block in enumerate(blocks) if block.steps},
        anchors={index: block.anchors for index, block in enumerate(blocks) if block.anchors},
        clip_sample=model.main_model.clip_sample_data,
        clip_bin=model.main_model.clip_bin_data,
        custom=tuple(modifier for block in blocks for modifier in block.custom),
    )


class _Block:
    """One sample's modifiers, sorted by how they act. Those without effect are left out."""

    def __init__(
        self, sample: dict[str, Any], first_par: dict[str, int], curve_of: Callable[[Any], int]
    ) -> None:
        self.name = sample["name"]
        self.nominal = np.asarray(sample["data"], dtype=float)
        self.floor = float(sample.get("floor", -np.inf))
        self.total = float(self.nominal.sum()) if sample.get("renormalised") else 0.0
        self.logarithmic = bool(sample.get("logarithmic"))
        self._errors: list[tuple[int, Floats]] = []
        self.scalar_factors: list[int] = []
        self.per_bin_factors: list[int] = []
        self.staterrors: list[str] = []
        self.custom: list[tuple[str, str]] = []
        self.norms: list[float] = []  # parameter, high, low, curve, parameter, ...
        shape_par, highs, lows, curves = [], [], [], []
        for modifier in sample["modifiers"]:
            name, kind, data = modifier["name"], modifier["type"], modifier["data"]
            if kind == "histosys":
                shape_par.append(first_par[name])
                curves.append(curve_of(modifier))
                highs.append(data["hi_data"])
                lows.append(data["lo_data"])
            elif kind == "normsys":
                if data["hi"] != 1 or data["lo"] != 1:
                    self.norms += first_par[name], data["hi"], data["lo"], curve_of(modifier)
            elif kind in _SCALAR_FACTORS:
                self.scalar_factors.append(first_par[name])
            elif kind in _PER_BIN_FACTORS:
                self.per_bin_factors.append(first_par[name])
                self.staterrors += [name] if kind == "staterror" else []
            elif kind == MC_ERROR:
                self._errors.append((first_par[name], np.asarray(data, dtype=float)))
            elif kind != ARGUMENT:
                self.custom.append((name, kind))
        arguments = {label: first_par[name] for label, name in arguments_of(sample).items()}
        self.steps = _steps(sample["formulas"], arguments) if "formulas" in sample else []
        self.anchors = _anchors(sample["anchors"], arguments) if "anchors" in sample else None
        self.shape_curve = np.array(curves, dtype=np.intp)
        self.shape_par = np.array(shape_par, dtype=np.intp)
        self.up, self.down = (
            (np.array(varied, dtype=float).reshape(-1, self.nominal.size) - self.nominal).T
            for varied in (highs, lows)
        )

    def shapes(self, cells: Indices) -> Floats:
        """Columns of cell, parameter, up, down and curve, given the cell of each bin."""
        position, shape = moved = np.nonzero((self.up != 0) | (self.down != 0))
        changes = self.up[moved], self.down[moved]
        return np.array([cells[position], self.shape_par[shape], *changes, self.shape_curve[shape]])

    def pulls(self, cells: Indices) -> list[Floats]:
        """For each MC error, columns of cell, parameter and error."""
        return [
            np.array([cells, first + np.arange(cells.size), errors])[:, errors != 0]
            for first, errors in self._errors
        ]


def _steps(formulas: list[Formula], arguments: dict[str, int]) -> list[Step]:
    """The product of the formulas as a list of operations, with nothing computed twice."""
    product: Formula = 1.0
    for formula in formulas:
        product = ["mul", product, formula]
    steps: dict[Step, int] = {}

    def add(formula: Formula) -> int:
        if isinstance(formula, str):
            step = Step(ARGUMENT, arguments[formula])
        elif isinstance(formula, list):
            operands = [add(operand) for operand in formula[1:]]
            step = Step(formula[0], operands[0], operands[-1])
        else:
            step = Step("constant", constant=float(formula))
        return steps.setdefault(step, len(steps))

    for part in (*labels_in(product), product):
        add(part)
    return list(steps)


def _anchors(stated: dict[str, Any], arguments: dict[str, int]) -> Anchors:
    return Anchors(
        tuple(arguments[axis["argument"]] for axis in stated["axes"]),
        tuple(np.array(axis["values"], dtype=float) for axis in stated["axes"]),
        np.array(stated["templates"], dtype=float),
    )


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
        cell_error=change.scale * terms.cell_error,
        block_total=change.scale * terms.block_total,
        anchors={
            block: anchors._replace(templates=change.scale * anchors.templates)
            for block, anchors in terms.anchors.items()
        },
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
