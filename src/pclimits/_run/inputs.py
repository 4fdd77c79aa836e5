"""The caller's model, data and parameter settings, checked and as arrays."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pyhf
from numpy.typing import ArrayLike

from pclimits._errors import InputError, Notice
from pclimits._input.checks.counts import SparseBins
from pclimits._input.checks.model import check_model
from pclimits._likelihood.backend import to_numpy
from pclimits._likelihood.parameters import Parameters, describe
from pclimits._likelihood.protocol import Flags, Floats
from pclimits._settings import Blinding, Settings
from pclimits._support.conventions import search_channels
from pclimits._support.patterns import selected
from pclimits._support.wording import choices_hint


@dataclass(frozen=True)
class Arguments:
    """What pyhf's own inference functions take."""

    data: ArrayLike | None
    model: pyhf.Model
    _: KW_ONLY
    init_pars: ArrayLike | None = None
    par_bounds: ArrayLike | None = None
    fixed_params: ArrayLike | None = None


@dataclass(frozen=True)
class Inputs:
    """A model with its checked data and parameters.

    `data` has zeros in the `hidden` channels.
    """

    model: Any
    data: Floats
    parameters: Parameters
    ranges: dict[int, tuple[float, float]]
    notices: list[Notice]
    sparse: SparseBins | None
    hidden: tuple[str, ...] = ()
    injected: float | None = None

    @property
    def hidden_bins(self) -> Flags:
        return _bins_of(self.hidden, self.model.config)


def prepare(arguments: Arguments, settings: Settings) -> Inputs:
    model = arguments.model
    _check_model_type(arguments)
    config = model.config
    blinding = Blinding.of(settings)
    blind = blinding.everything
    data = _data(arguments.data, config, blind)
    channels = search_channels(model.spec["channels"]) if blinding.patterns else []
    hidden = tuple(sorted(selected("--blind", blinding.patterns, "channel", channels)))
    hidden_bins = _bins_of(hidden, config)
    data[np.flatnonzero(hidden_bins)] = 0.0
    init, bounds, fixed = (
        _array(name, suggested() if given is None else given, shape)
        for name, given, suggested, shape in (
            ("init_pars", arguments.init_pars, config.suggested_init, (config.npars,)),
            ("par_bounds", arguments.par_bounds, config.suggested_bounds, (config.npars, 2)),
            ("fixed_params", arguments.fixed_params, config.suggested_fixed, (config.npars,)),
        )
    )
    held = fixed.astype(bool)
    notices, sparse = check_model(
        model,
        data,
        init_pars=init,
        par_bounds=bounds,
        fixed_params=held,
        blind=blind or hidden_bins,
    )
    parameters = describe(config, init, bounds, held)
    ranges = _ranges(settings.power_ranges, config, parameters)
    return Inputs(model, data, parameters, ranges, notices, sparse, hidden, settings.inject)


def _bins_of(channels: tuple[str, ...], config: Any) -> Flags:
    bins = np.zeros(config.nmaindata, dtype=bool)
    for name in channels:
        bins[config.channel_slices[name]] = True
    return bins


def _check_model_type(arguments: Arguments) -> None:
    model = arguments.model
    if not isinstance(model, pyhf.Model):
        swapped = isinstance(arguments.data, pyhf.Model)
        raise InputError(
            f"The model is a {type(model).__name__}, not a pyhf.Model. "
            + ("Give the data first, as in pyhf." if swapped else "Pass workspace.model().")
        )
    if model.batch_size is not None:
        raise InputError("The model is batched. Build it without batch_size.")
    if model.config.poi_index is None:
        raise InputError("The model has no parameter of interest. Build it with poi_name=NAME.")


def _array(name: str, values: Any, shape: tuple[int, ...], remedy: str = "") -> Floats:
    try:
        array = to_numpy(values)
    except (TypeError, ValueError):
        array = None
    if array is None or array.shape != shape:
        found = "is not an array of numbers" if array is None else f"has the shape {array.shape}"
        remedy = remedy or "Start from the model's suggested values, in model.config."
        raise InputError(f"{name} {found}, but the model needs the shape {shape}. {remedy}")
    return array


def _data(values: Any, config: Any, blind: bool) -> Floats:
    if values is None and blind:
        values = [0.0] * config.nmaindata + list(config.auxdata)
    remedy = "Pass workspace.data(model), or the observations followed by model.config.auxdata."
    data = _array("data", values, (config.nmaindata + config.nauxdata,), remedy)
    if blind:
        data[: config.nmaindata] = 0.0  # so that nothing can depend on them, not even a digest
    return data


def _ranges(
    named: Mapping[str, tuple[float, float]], config: Any, parameters: Parameters
) -> dict[int, tuple[float, float]]:
    """A name is that of one parameter, such as `stat[2]`, or of a whole set."""
    ranges = {}
    for name, (low, high) in named.items():
        if name in parameters.names:
            indices = [parameters.names.index(name)]
        elif name in config.par_order:
            indices = list(range(config.npars)[config.par_slice(name)])
        else:
            hint = choices_hint(name, parameters.names)
            raise InputError(f"power_ranges: the model has no parameter {name!r}. {hint}")
        for index in indices:
            lower, upper = parameters.lower[index], parameters.upper[index]
            if index == parameters.poi or parameters.fixed[index]:
                raise InputError(
                    f"power_ranges: {parameters.names[index]!r} is fixed, or is the parameter of "
                    "interest. Name nuisance parameters that float."
                )
            if low < lower or high > upper:
                raise InputError(
                    f"power_ranges: {name!r} from {low:g} to {high:g} leaves its bounds, "
                    f"{lower:g} to {upper:g}. Narrow the range, or widen the bounds."
                )
            ranges[index] = (low, high)
    return ranges
