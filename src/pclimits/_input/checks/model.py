"""The checks that run before every limit, on any `pyhf.Model`."""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyhf
from numpy.typing import ArrayLike, NDArray

from pclimits._errors import InputError, Notice
from pclimits._input.checks import uncertainties
from pclimits._input.checks.channels import check_channels
from pclimits._input.checks.counts import FreeFactor, SparseBins, sparse_bins
from pclimits._input.checks.places import describe, place
from pclimits._input.checks.samples import (
    Channel,
    sort_modifiers,
    tensor_free_channels,
    tensor_free_settings,
)
from pclimits._input.checks.settings import check_poi, check_settings, unused_settings
from pclimits._input.checks.yields import Array, Yields, check_counts, check_yields, yield_notices
from pclimits._origin import origin_of
from pclimits._support.wording import abbreviate, error_prefix

_FINDINGS: "weakref.WeakKeyDictionary[Any, _Findings]" = weakref.WeakKeyDictionary()
_CHECKED: "weakref.WeakSet[Any]" = weakref.WeakSet()


@dataclass
class _Start:
    """What follows from the starting values too, and (`scarcity`) from the latest counts."""

    key: bytes
    yields: Yields
    by_sample: Array
    notices: list[Notice]
    scarcity: tuple[bytes, SparseBins | None] | None = None


@dataclass
class _Findings:
    """What follows from the spec alone. It holds no reference to the model."""

    poi: str
    notices: list[Notice]
    gammas: list[uncertainties.Gamma]
    signal_factors: list[str]
    floors: Array  # what a bin still expects when all its samples are empty
    spread: uncertainties.Spread
    is_factor: NDArray[np.bool_]
    is_poisson: NDArray[np.bool_]
    # By sample and bin, where each normfactor acts, under the index of its parameter.
    masks: dict[int, NDArray[np.bool_]]
    latest: _Start | None = None


def mark_checked(model: pyhf.Model) -> None:
    """Record that `model` was built from plain JSON which has passed `check_workspace`."""
    _CHECKED.add(model)


def check_model(
    model: pyhf.Model,
    data: ArrayLike,
    *,
    init_pars: ArrayLike,
    par_bounds: ArrayLike,
    fixed_params: ArrayLike,
    blind: ArrayLike,
) -> tuple[list[Notice], SparseBins | None]:
    """Raise `InputError` if no sound limit can be set; else return its risks and its sparse bins.

    The arrays have their full lengths. The start, bounds and fixed flag of the parameter of
    interest play no part, nor do the observations that are `blind`: all, none, or bin by bin.
    """
    origin = origin_of(model)
    with error_prefix(describe(origin.source, origin.region, origin.signal) if origin else None):
        findings = _FINDINGS.get(model)
        if findings is None or findings.poi != model.config.poi_name:
            findings = _FINDINGS[model] = _check_spec(model)

        start = np.array(init_pars, dtype=float)
        bounds = np.asarray(par_bounds, dtype=float)
        fixed = np.asarray(fixed_params, dtype=bool)
        _check_start(model.config, start, bounds)
        # A free factor that merely starts at zero does not make its sample vanish.
        idle = findings.is_factor & ~fixed & (start == 0)
        start[idle] = np.minimum(1.0, bounds[idle, 1])
        start[model.config.poi_index] = 0.0

        key = start.tobytes() + fixed.tobytes()
        latest = findings.latest
        if latest is None or latest.key != key:
            latest = findings.latest = _check_at_start(model, findings, start, fixed, key)

        counts, auxiliary = np.split(np.asarray(data, dtype=float), [model.config.nmaindata])
        hidden = np.broadcast_to(np.asarray(blind, dtype=bool), counts.shape)
        check_counts(latest.yields, np.where(hidden, 0.0, counts))
        _check_auxiliary(model.config, auxiliary, findings.is_poisson)

    factors = [
        FreeFactor(mask, bounds[index, 0] / start[index], bounds[index, 1] / start[index])
        for index, mask in findings.masks.items()
        if findings.is_factor[index] and not fixed[index] and start[index] > 0
    ]
    seen = np.where(hidden, np.nan, counts) if factors and not hidden.all() else None
    key = bounds.tobytes() + (b"" if seen is None else seen.tobytes())
    scarcity = latest.scarcity
    if scarcity is None or scarcity[0] != key:
        with np.errstate(all="ignore"):
            found = sparse_bins(latest.yields, latest.by_sample, findings.spread, factors, seen)
        scarcity = latest.scarcity = (key, found)
    return list(latest.notices), scarcity[1]


def _check_spec(model: pyhf.Model) -> _Findings:
    config = model.config
    if model.batch_size is not None:
        raise InputError("the model is batched. Build it again without batch_size.")
    settings, poi = tensor_free_settings(model.spec), config.poi_name
    specs = model.spec["channels"]
    if model not in _CHECKED or poi is None:
        specs = tensor_free_channels(model.spec)
        parameters = check_channels(specs)
        check_settings(settings, parameters)
        uncertainties.check_no_overflow(specs, settings, config)
        # A custom modifier may define parameters under names other than its own.
        if poi not in config.par_map:
            check_poi(poi, parameters)
    if config.param_set(poi).constrained:
        raise InputError(
            f"the parameter of interest {poi!r} has a constraint term, so it is a nuisance "
            "parameter and not a signal strength. Choose the normfactor of the signal with --poi."
        )

    channels = sort_modifiers(specs, poi)
    is_factor = np.zeros(config.npars, dtype=bool)
    factors = {name for name, kind in config.modifiers if kind in ("normfactor", "shapefactor")}
    factors = {name for name in factors if not config.param_set(name).constrained}
    for name in factors:
        is_factor[config.par_slice(name)] = True
    constraints = [config.param_set(name) for name in config.auxdata_order]
    clipped = any(
        clip is not None and clip >= 0
        for clip in (model.main_model.clip_sample_data, model.main_model.clip_bin_data)
    )
    return _Findings(
        poi=poi,
        notices=[
            *unused_settings(settings, config.par_map, factors - {poi}),
            *unscaled_signal(channels, poi),
            *([] if clipped else uncertainties.negative_variations(channels)),
            *([] if clipped else uncertainties.pinned_shapes(channels)),
        ],
        gammas=uncertainties.widthless_gammas(channels, settings, config),
        signal_factors=[name for name in signal_only_factors(channels, poi) if name in factors],
        floors=np.repeat(
            [sum(sample.floor or 0.0 for sample in channel.samples) for channel in channels],
            [channel.bins for channel in channels],
        ),
        spread=uncertainties.background_spread(channels),
        is_factor=is_factor,
        masks=_normfactor_masks(channels, config),
        is_poisson=np.array(
            [c.pdf_type == "poisson" for c in constraints for _ in range(c.n_parameters)], bool
        ),
    )


def _normfactor_masks(channels: list[Channel], config: Any) -> dict[int, NDArray[np.bool_]]:
    rows = {name: row for row, name in enumerate(config.samples)}
    masks: dict[int, NDArray[np.bool_]] = {}
    for channel in channels:
        for sample in channel.samples:
            for modifier in sample.modifiers("normfactor"):
                index = config.par_slice(modifier["name"]).start
                if index not in masks:
                    masks[index] = np.zeros((len(rows), config.nmaindata), dtype=bool)
                masks[index][rows[sample.name], config.channel_slices[channel.name]] = True
    return masks


def _check_at_start(
    model: pyhf.Model, findings: _Findings, start: Array, fixed: NDArray[np.bool_], key: bytes
) -> _Start:
    config = model.config
    with np.errstate(all="ignore"):
        by_sample, background, added = _expected(model, start)
        yields = Yields(
            bins=[(name, i) for name in config.channels for i in range(config.channel_nbins[name])],
            signal=added,
            background=background,
        )
        check_yields(yields, findings.poi)
        notices = [
            *yield_notices(yields, findings.poi, findings.floors),
            *uncertainties.gamma_notices(findings.gammas, fixed, yields),
            *free_factor_notices(findings.signal_factors, config, fixed),
            *findings.notices,
        ]
    return _Start(key, yields, by_sample, notices)


def _expected(model: pyhf.Model, start: Array) -> tuple[Array, Array, Array]:
    """The yields with no signal, by sample and in total, and what the signal adds to them."""

    def by_sample(mu: float) -> Array:
        pars = start.copy()
        pars[model.config.poi_index] = mu
        rates = model.main_model.expected_data(pars.tolist(), return_by_sample=True)
        return np.array(pyhf.tensorlib.tolist(rates), dtype=float)

    without = by_sample(0.0)
    # Sample by sample, so that a faint signal is not lost in the rounding of the background.
    added = (by_sample(1.0) - without).sum(axis=0)
    if not added.any():
        # Clipping, or a custom modifier such as mu - sqrt(mu), can hide the signal at just 1.
        added = (by_sample(1e6) - without).sum(axis=0) / 1e6
    background = without.sum(axis=0)
    # Samples that cancel leave rounding noise of either sign.
    background[np.abs(background) < 1e-14 * np.abs(without).sum(axis=0)] = 0.0
    if (floor := model.main_model.clip_bin_data) is not None:
        background = np.maximum(background, floor)
    return without, background, added


def _check_start(config: Any, start: Array, bounds: Array) -> None:
    sound = np.isfinite(start) & (bounds[:, 0] <= start) & (start <= bounds[:, 1])
    sound[config.poi_index] = True
    for index in np.flatnonzero(~sound):
        raise InputError(
            f"parameter {config.par_names[index]!r} starts at {start[index]:g}, outside its bounds "
            f"[{bounds[index, 0]:g}, {bounds[index, 1]:g}]. Change its 'inits' or its 'bounds' "
            "(init_pars and par_bounds in Python)."
        )


def _check_auxiliary(config: Any, values: Array, is_poisson: NDArray[np.bool_]) -> None:
    for index in np.flatnonzero(~np.isfinite(values) | (is_poisson & (values < 0))):
        names = [n for n in config.auxdata_order for _ in range(config.param_set(n).n_parameters)]
        raise InputError(
            f"the auxiliary measurement of {names[index]!r} is {values[index]:g}. Give a finite "
            "number, and for a shapesys one that is not negative."
        )


def unscaled_signal(channels: list[Channel], poi: str) -> list[Notice]:
    """A sample that has the POI in one channel and lacks it in another."""
    signals = {s.name for channel in channels for s in channel.samples if s.is_signal}
    missed = [
        place(channel.name, sample.name)
        for channel in channels
        for sample in channel.backgrounds
        if sample.name in signals and any(sample.yields)
    ]
    if not missed:
        return []
    message = (
        f"A sample that {poi!r} scales in other channels is counted as background in "
        f"{abbreviate(missed)}. Add the normfactor there, or rename the sample if this is meant."
    )
    return [Notice("unscaled-signal", message)]


def signal_only_factors(channels: list[Channel], poi: str) -> list[str]:
    """The unconstrained factors, other than the POI, that act on nothing but signal."""
    on_signal: set[str] = set()
    on_background: set[str] = set()
    for channel in channels:
        for sample in channel.samples:
            if any(sample.yields):
                (on_signal if sample.is_signal else on_background).update(
                    modifier["name"] for modifier in sample.modifiers("normfactor", "shapefactor")
                )
    return sorted(on_signal - on_background - {poi})


def free_factor_notices(
    factors: list[str], config: Any, fixed: NDArray[np.bool_]
) -> Iterator[Notice]:
    if free := [repr(name) for name in factors if not fixed[config.par_slice(name)].all()]:
        yield Notice(
            "free-signal-factor",
            "The signal is also scaled by a free factor that no background shares: "
            f"{abbreviate(free)}. The data cannot tell it from {config.poi_name!r}, so its bounds "
            "may decide the "
            'limit. Set "fixed": true for it in the measurement, or make it a normsys.',
        )
