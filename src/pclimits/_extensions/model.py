"""A `pyhf.Model` of a workspace with extensions, through pyhf's `modifier_set`.

Floors and MC errors depend on all the other modifiers of a sample, which pyhf's own appliers cannot
see. So one applier computes each whole yield, with the functions of pyhf's backend, and the others
only declare their parameters.
"""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pyhf

from pclimits._extensions.functions import evaluate, normsys_factors, odd_and_even
from pclimits._extensions.spec import (
    ARGUMENT,
    MC_ERROR,
    PER_BIN,
    PULLS,
    Json,
    arguments_of,
    constraint_of,
    default_interpolations,
    interpolation_of,
    is_extended,
)

# pyhf derives the constraints of these from their data.
_DECLARED_BY_PYHF = ("lumi", "shapesys", "staterror")
_PARAMETER_SETS = {
    "none": "unconstrained",
    "gaussian": "constrained_by_normal",
    "poisson": "constrained_by_poisson",
}


def build_model(spec: Json, **options: Any) -> pyhf.Model:
    """As `pyhf.Model`, for a specification that has passed our checks and may have extensions."""
    settings = spec.get("parameters", [])
    if is_extended(spec["channels"], settings):
        modifier_set = _modifier_set(spec["channels"], settings)
        options = {**options, "validate": False, "modifier_set": modifier_set}
    return pyhf.Model(spec, **{"validate": False, **options})


def _modifier_set(channels: list[Json], settings: list[Json]) -> dict[str, tuple[Any, Any]]:
    declaring = partial(_Declaring, _parameter_sets(channels, settings))
    own = pyhf.modifiers.histfactory_set
    return {
        **{
            kind: (own[kind][0] if kind in _DECLARED_BY_PYHF else declaring, _Idle)
            for kind in (*own, ARGUMENT, MC_ERROR)
        },
        _Filling.name: (declaring, partial(_Filling, channels)),
        _Yields.name: (declaring, partial(_Yields, channels)),
    }


def _parameter_sets(channels: list[Json], settings: list[Json]) -> dict[str, Json]:
    """By name, what pyhf needs to know of each parameter. Its settings then replace the values."""
    entries = {entry["name"]: entry for entry in settings}
    types: defaultdict[str, set[str]] = defaultdict(set)
    idle: dict[str, Any] = {}
    for sample in (sample for channel in channels for sample in channel["samples"]):
        for modifier in sample["modifiers"]:
            name, kind = modifier["name"], modifier["type"]
            types[name].add(kind)
            if kind == MC_ERROR:  # a bin without an error has a parameter that is held
                idle[name] = idle.get(name, True) & (np.array(modifier["data"]) == 0)
            else:
                idle[name] = np.zeros(len(sample["data"]) if kind in PER_BIN else 1, dtype=bool)
    found = {}
    for name, kinds in types.items():
        size, is_pull = idle[name].size, not PULLS.isdisjoint(kinds)
        constraint = constraint_of(kinds, entries.get(name, {}))
        found[name] = {
            "paramset_type": _PARAMETER_SETS[constraint],
            "n_parameters": size,
            "is_scalar": PER_BIN.isdisjoint(kinds),
            "inits": (0.0 if is_pull else 1.0,) * size,
            "bounds": ((-5.0, 5.0) if is_pull else (0.0, 10.0),) * size,
            "fixed": tuple(idle[name].tolist()),
        }
        if constraint != "none":
            width = "sigmas" if constraint == "gaussian" else "factors"
            found[name] |= {"auxdata": found[name]["inits"], width: (1.0,) * size}
    return found


class _Declaring:
    """A builder that only tells pyhf of its modifiers' parameters."""

    is_shared = True

    def __init__(self, parameter_sets: dict[str, Json], config: Any) -> None:
        self._parameter_sets = parameter_sets
        self.required_parsets: dict[str, list[Json]] = {}

    def append(self, key: str, channel: str, sample: str, modifier: Json | None, _: Any) -> None:
        if modifier:
            self.required_parsets[modifier["name"]] = [self._parameter_sets[modifier["name"]]]

    def finalize(self) -> None:
        pass


class _Idle:
    """The applier of a modifier whose effect is part of `_Yields`."""

    op_code = None

    def __init__(self, **_: Any) -> None:
        pass


class _Filling:
    """Adds 1 where a nominal yield is 0, so that a factor can turn it into any other."""

    name, op_code = "filling", "addition"

    def __init__(self, channels: list[Json], pdfconfig: Any, batch_size: int | None, **_: Any):
        empty = _nominal(channels, pdfconfig) == 0
        self._added = np.repeat(empty[None, :, None], batch_size or 1, axis=2).astype(float)

    def apply(self, pars: Any) -> Any:
        return pyhf.tensorlib.astensor(self._added)


class _Yields:
    """The factor that turns each sample's nominal yields into its yields at the parameters."""

    name, op_code = "yields", "multiplication"

    def __init__(self, channels: list[Json], pdfconfig: Any, batch_size: int | None, **_: Any):
        nominal = _nominal(channels, pdfconfig)
        self._divisor = np.where(nominal == 0, 1.0, nominal)[None, :, None]
        self._rows, self._names = batch_size or 1, pdfconfig.samples
        first = {name: pdfconfig.par_slice(name).start for name in pdfconfig.par_order}
        defaults = default_interpolations(pdfconfig)
        self._channels = []
        for channel in sorted(channels, key=lambda channel: channel["name"]):
            samples = channel["samples"]
            self._channels.append({s["name"]: _Sample(s, first, defaults) for s in samples})
            # A staterror that goes on in the next channel has new parameters there.
            modifiers = (m for sample in samples for m in sample["modifiers"])
            for name in {m["name"] for m in modifiers if m["type"] == "staterror"}:
                first[name] += len(samples[0]["data"])

    def apply(self, pars: Any) -> Any:
        tensors = pyhf.tensorlib
        columns = tensors.transpose(tensors.reshape(pars, (self._rows, -1)))
        parts = []
        for samples in self._channels:
            yields = _channel_yields(samples, columns)
            absent = tensors.zeros(tensors.shape(next(iter(yields.values()))))
            parts.append(tensors.stack([yields.get(name, absent) for name in self._names]))
        by_sample = tensors.einsum("sba->sab", tensors.concatenate(parts, axis=1))
        return by_sample / tensors.astensor(self._divisor)


def _nominal(channels: list[Json], config: Any) -> Any:
    nominal = np.zeros((len(config.samples), sum(config.channel_nbins.values())))
    for channel in channels:
        for sample in channel["samples"]:
            row = config.samples.index(sample["name"])
            nominal[row, config.channel_slices[channel["name"]]] = sample["data"]
    return nominal


def _rows(columns: Any, indices: Any) -> Any:
    return pyhf.tensorlib.gather(columns, pyhf.tensorlib.astensor(list(indices), dtype="int"))


def _weighted(table: Any, weights: Any) -> Any:
    """The sum of the rows of `table`, by bin and for each column of `weights`."""
    return pyhf.tensorlib.einsum("nb,na->ba", pyhf.tensorlib.astensor(table), weights)


class _Sample:
    """One sample of one channel. `columns` has a row for each parameter, and yields one a bin."""

    def __init__(self, sample: Json, first: dict[str, int], defaults: dict[str, Any]) -> None:
        self._nominal = np.array(sample["data"], dtype=float)
        self._floor, self._renormalised = sample.get("floor"), sample.get("renormalised")
        self._logarithmic, self._formulas = sample.get("logarithmic"), sample.get("formulas", [])
        self._arguments = {label: first[name] for label, name in arguments_of(sample).items()}
        self._scalars, self._per_bin = [], []
        self.errors: dict[range, Any] = {}  # by the parameters of their pulls
        systematics = defaultdict(list)
        for modifier in sample["modifiers"]:
            kind, index = modifier["type"], first[modifier["name"]]
            if kind in ("normsys", "histosys"):
                group = kind, interpolation_of(modifier, defaults[kind])
                systematics[group].append((index, *self._variations(modifier)))
            elif kind == MC_ERROR:
                errors = np.array(modifier["data"], dtype=float)[:, None]
                self.errors[range(index, index + self._nominal.size)] = errors
            elif kind in PER_BIN:
                self._per_bin.append(range(index, index + self._nominal.size))
            elif kind != ARGUMENT:
                self._scalars.append(index)
        self._systematics: list[Any] = [
            (*group, *map(np.array, zip(*members, strict=True)))
            for group, members in systematics.items()
        ]
        self._axes = sample.get("anchors", {}).get("axes", [])
        if self._axes:
            templates = np.array(sample["anchors"]["templates"], dtype=float)
            self._totals = templates.sum(axis=1, keepdims=True)
            self._shapes = templates / np.where(self._totals > 0, self._totals, 1.0)

    def _variations(self, modifier: Json) -> tuple[Any, Any]:
        data = modifier["data"]
        if modifier["type"] == "normsys":
            return float(data["lo"]), float(data["hi"])
        varied = np.array([data["lo_data"], data["hi_data"]], dtype=float)
        if not self._logarithmic:
            return varied[0] - self._nominal, varied[1] - self._nominal
        usable = (varied > 0) & (self._nominal > 0)
        down, up = np.log(np.divide(varied, self._nominal, out=np.ones_like(varied), where=usable))
        return down, up

    def normalisation(self, columns: Any) -> Any:
        """The product of the factors that act on all bins alike."""
        tensors = pyhf.tensorlib
        factor = tensors.ones((1, tensors.shape(columns)[1]))
        if self._scalars:
            factor = factor * tensors.product(_rows(columns, self._scalars), axis=0)
        for kind, interpolation, indices, low, high in self._systematics:
            if kind == "normsys":
                each = normsys_factors(interpolation, low, high, _rows(columns, indices), tensors)
                factor = factor * tensors.product(each, axis=0)
        values = {label: columns[index] for label, index in self._arguments.items()}
        for formula in self._formulas:
            factor = factor * evaluate(formula, values, tensors)
        return factor

    def template(self, columns: Any) -> Any:
        """The yields without that normalisation."""
        tensors = pyhf.tensorlib
        shift = tensors.zeros((self._nominal.size, tensors.shape(columns)[1]))
        for kind, interpolation, indices, down, up in self._systematics:
            if kind == "histosys":
                odd, even = odd_and_even(interpolation, _rows(columns, indices), tensors)
                shift = shift + _weighted((up - down) / 2, odd) + _weighted((up + down) / 2, even)
        start = self._morphed(columns) if self._axes else tensors.astensor(self._nominal[:, None])
        template = start * tensors.exp(shift) if self._logarithmic else start + shift
        if self._floor is not None:
            template = tensors.clip(template, self._floor, None)
        if self._renormalised:
            template = template * float(self._nominal.sum()) / tensors.sum(template, axis=0)
        for indices in self._per_bin:
            template = template * _rows(columns, indices)
        return template

    def _morphed(self, columns: Any) -> Any:
        """The total and the shape, each interpolated multilinearly between the anchors."""
        tensors, rows = pyhf.tensorlib, pyhf.tensorlib.shape(columns)[1]
        weights = one = tensors.ones((1, rows))
        for axis in self._axes:
            anchors = np.array(axis["values"], dtype=float)[:, None]
            lower, step = map(tensors.astensor, (anchors[:-1], np.diff(anchors, axis=0)))
            passed = tensors.clip((columns[self._arguments[axis["argument"]]] - lower) / step, 0, 1)
            own = tensors.concatenate([one, passed]) - tensors.concatenate([passed, 0 * one])
            weights = tensors.reshape(tensors.einsum("ia,ja->ija", weights, own), (-1, rows))
        return _weighted(self._totals, weights) * _weighted(self._shapes, weights)


def _channel_yields(samples: dict[str, _Sample], columns: Any) -> dict[str, Any]:
    """An MC pull moves its bin by the errors of its samples in quadrature, but not below zero."""
    tensors = pyhf.tensorlib
    factors = {name: sample.normalisation(columns) for name, sample in samples.items()}
    yields = {name: factors[name] * sample.template(columns) for name, sample in samples.items()}
    variances: defaultdict[range, dict[str, Any]] = defaultdict(dict)
    for name, sample in samples.items():
        for pulls, errors in sample.errors.items():
            variances[pulls][name] = (factors[name] * tensors.astensor(errors)) ** 2
    if not variances:
        return yields
    total, one = sum(yields.values()), tensors.ones(tensors.shape(next(iter(yields.values()))))
    shifts: dict[str, Any] = dict.fromkeys(yields, 0 * one)
    for pulls, own in variances.items():
        variance = sum(own.values())
        step = _rows(columns, pulls) / tensors.sqrt(tensors.where(variance > 0, variance, one))
        for name, share in own.items():
            shifts[name] = shifts[name] + step * share
    moved, room = sum(shifts.values()), -tensors.clip(total, 0.0, None)
    kept = tensors.where(moved < room, room / tensors.where(moved < room, moved, one), one)
    return {name: yields[name] + kept * shifts[name] for name in yields}
