"""Asimov data in the place of observations: `blind`, `inject` and `expected="apriori"`.

`prepare` has already put zeros for the blinded counts, so nothing here can depend on them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyhf

from pclimits._errors import ComputationError, InputError, Notice
from pclimits._extensions.model import build_model
from pclimits._extensions.spec import ARGUMENT, MC_ERROR
from pclimits._input.common.notes import NOTED
from pclimits._likelihood.choice import choose_engine, verify_fits
from pclimits._likelihood.engine import Engine
from pclimits._likelihood.parameters import Parameters, describe
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Indices, Search
from pclimits._likelihood.rank import Rank, rank_of
from pclimits._origin import Origin, origin_of
from pclimits._run.identity import data_digest
from pclimits._run.inputs import Inputs
from pclimits._settings import Blinding, Settings
from pclimits._support.building import without_log_of_clipping
from pclimits._support.patterns import as_flags
from pclimits._support.wording import abbreviate

_MOST_EVENTS = 1e15


def origin_for(inputs: Inputs, settings: Settings) -> Origin:
    """What a result may say of where its model and its data came from."""
    origin = origin_of(inputs.model) or Origin(data_digest(inputs))
    if Blinding.of(settings):
        # `load` reads all the counts, so its notes may depend on them. It has shown those itself.
        notices = tuple(n for n in origin.notices if origin.blind or n.code != NOTED)
        origin = replace(origin, digest=data_digest(inputs), notices=notices)
    injected = [] if settings.inject is None else [f"--inject {settings.inject:.15g}"]
    return replace(
        origin, edits=(*origin.edits, *as_flags("--blind", settings.blind or ()), *injected)
    )


def blinding_notices(inputs: Inputs, engine: Engine, settings: Settings) -> list[Notice]:
    notices = []
    is_fitted = inputs.hidden and settings.expected != "apriori"
    if is_fitted and (unseen := np.flatnonzero(_visible_rank(inputs, engine).influential)).size:
        message = (
            "The channels that are not blinded cannot determine a free factor that acts in the "
            f"blinded ones: {abbreviate([repr(engine.names[index]) for index in unseen])}. The "
            "expectation there rests on its starting value."
        )
        notices.append(Notice("blind-factor", message))
    if settings.inject is not None:
        message = (
            f"The data are Asimov data with {inputs.model.config.poi_name} = {settings.inject:g}. "
            "No number in this result is an observed one."
        )
        notices.append(Notice("injected-signal", message))
    return notices


def study_data(inputs: Inputs, engine: Engine, settings: Settings) -> tuple[Floats, Floats]:
    """The data to study, and the parameters from which their fits start."""
    parameters, data = inputs.parameters, inputs.data
    if settings.expected == "apriori":
        truth = parameters.nominal(data[parameters.bins :])
    elif inputs.hidden:
        truth = _fit_visible(inputs, engine)
    elif settings.inject is not None:
        truth = _fit_background(engine, data, "the data")
    else:
        return data, engine.start

    if settings.inject is not None:
        truth[engine.poi] = settings.inject
        _check_injected(engine.predict(truth[None])[0, : parameters.bins], settings.inject)
    asimov = engine.expected_data(truth[None])[0]
    if settings.expected == "apriori" or settings.inject is not None:
        return asimov, truth
    bins = np.flatnonzero(inputs.hidden_bins)
    data = data.copy()
    data[bins] = asimov[bins]
    return data, truth


def _check_injected(rates: Floats, mu: float) -> None:
    if not (-1e-6 < rates.min() <= rates.max() < _MOST_EVENTS):
        raise InputError(
            f"With a signal of {mu:g} injected, a bin expects a negative or an enormous number of "
            "events. Inject less."
        )


def _fit_background(engine: Engine, data: Floats, what: str) -> Floats:
    fits = engine.conditional_fit(data[None], np.zeros(1), engine.start[None], Search.THOROUGH)
    if not fits.deviance[0] < IMPOSSIBLE:
        raise ComputationError(
            f"The fit of the background to {what} failed, from every start. Run `pclimits "
            "inspect`, or take the nominal background with --expected apriori."
        )
    pars: Floats = fits.pars[0].copy()
    return pars


def _fit_visible(inputs: Inputs, whole_engine: Engine) -> Floats:
    """The parameters at mu = 0 that fit the other channels and the auxiliary data."""
    whole, model = inputs.parameters, _masked(inputs.model, inputs.hidden)
    config = model.config
    places = _places(inputs.model.config, config)

    def spread(values: Any, rest: Any) -> Any:
        """`rest` goes to the one new parameter, the mask."""
        full = np.full(config.npars, rest)
        full[places] = values
        return full

    init, fixed = spread(whole.init, 0.0), spread(whole.fixed, True)
    rank = _visible_rank(inputs, whole_engine)
    fixed[places[rank.influential & rank.redundant]] = True
    bounds = np.column_stack([spread(whole.lower, 0.0), spread(whole.upper, 0.0)])
    parameters = describe(config, init, bounds, fixed)
    data = _masked_data(inputs, parameters, places)
    engine, _ = choose_engine(model, parameters, "pyhf" if whole_engine.name == "pyhf" else "auto")
    pars = _fit_background(engine, data, "the channels that are not blinded")
    verify_fits(engine, model, data, pars[None])
    return pars[places]


def _places(config: Any, masked: Any) -> Indices:
    """Where each parameter stands among those of the masked model."""
    indices = np.arange(masked.npars)
    return np.concatenate([indices[masked.par_slice(name)] for name in config.par_order])


def _masked_data(inputs: Inputs, masked: Parameters, places: Indices) -> Floats:
    data, whole = inputs.data.copy(), inputs.parameters
    data[np.flatnonzero(inputs.hidden_bins)] = 1.0
    constrained = whole.datum >= 0
    data[masked.datum[places][constrained]] = inputs.data[whole.datum[constrained]]
    return data


@without_log_of_clipping()
def _masked(model: Any, hidden: tuple[str, ...]) -> Any:
    """A model whose hidden bins expect 1 + mu, whatever the nuisance parameters are.

    Its samples there are multiplied by zero and not removed, so that every parameter keeps its
    size and its constraint.
    """
    config, spare = model.config, "blinded"
    while any(name.startswith(spare) for name in (*config.par_order, *config.samples)):
        spare += "_"

    def factor(name: str) -> dict[str, Any]:
        return {"name": name, "type": "normfactor", "data": None}

    def masked(channel: dict[str, Any]) -> dict[str, Any]:
        ones = [1.0] * config.channel_nbins[channel["name"]]
        samples = [{**s, "modifiers": [*s["modifiers"], factor(spare)]} for s in channel["samples"]]
        samples.append({"name": spare, "data": ones, "modifiers": []})
        samples.append(
            {"name": f"{spare} mu", "data": ones, "modifiers": [factor(config.poi_name)]}
        )
        return {**channel, "samples": samples}

    channels = [masked(c) if c["name"] in hidden else c for c in model.spec["channels"]]
    if custom := {kind for _, kind in config.modifiers} - {
        *pyhf.modifiers.histfactory_set,
        ARGUMENT,
        MC_ERROR,
    }:
        raise InputError(
            f"blind needs to build the model anew, and cannot with the custom modifier "
            f"{min(custom)!r}. Use expected='apriori', which takes the nominal background."
        )
    return build_model(
        {**model.spec, "channels": channels},
        poi_name=config.poi_name,
        modifier_settings=config.modifier_settings,
        clip_sample_data=model.main_model.clip_sample_data,
        clip_bin_data=model.main_model.clip_bin_data,
    )


def _visible_rank(inputs: Inputs, engine: Engine) -> Rank:
    return rank_of(engine.with_mu_at(0.0), ~inputs.hidden_bins)
