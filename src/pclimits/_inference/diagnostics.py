"""What the fits behind a result give reason to warn of."""

import numpy as np

from pclimits._errors import Notice
from pclimits._inference.study import Study
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import IMPOSSIBLE, Search
from pclimits._support.parts import is_part

_AT_BOUND = 1e-5  # of a parameter's width
_OTHER_MINIMUM = 0.02  # in 2 NLL, which moves a limit by about half a percent
_MOVES_A_LIMIT = 0.04  # in 2 NLL: half a percent of a 95% CL limit
_MOST_NAMED = 4


def bound_notices(study: Study, parameters: Parameters) -> list[Notice]:
    nuisance = ~parameters.fixed
    nuisance[parameters.poi] = False
    margin = _AT_BOUND * parameters.width
    found: dict[int, str] = {}
    emptied = set()  # backgrounds scaled to zero, a bound that nobody would widen
    for fit, pars in (study.data_fits | study.asimov_fits).items():
        for side, bound in (("lower", parameters.lower), ("upper", parameters.upper)):
            for index in np.flatnonzero(nuisance & (np.abs(pars - bound) < margin)).tolist():
                if parameters.shape_factor[index] and bound[index] == 0:
                    continue  # it only says that the bin's control region is empty
                name = parameters.names[index]
                found.setdefault(index, f"{name!r} at its {side} bound, {bound[index]:g}, in {fit}")
                if index in parameters.normalisations and bound[index] == 0:
                    emptied.add(index)
    if not found:
        return []
    places = list(found.values())
    more = f"; and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
    remedy = "The result depends on that bound: widen it unless it is physical."
    if found.keys() <= emptied:
        remedy = "That removes a background: check that the signal can really take its place."
    message = f"A fit ends with {'; '.join(places[:_MOST_NAMED])}{more}. {remedy}"
    return [Notice("parameter-at-bound", message)]


def minima_notices(study: Study, parameters: Parameters) -> list[Notice]:
    """Warn where one fit from the default start, as other tools make it, ends elsewhere."""
    if not study.data_fits or not parameters.interpolated.any():
        return []
    profiler = study.profiler
    best = np.array(list(study.data_fits.values()))
    data = np.repeat(study.observed.data, len(best), axis=0)
    mu, default = best[:, profiler.poi], np.tile(profiler.start, (len(best), 1))
    single = profiler.conditional_fit(data, mu, default, Search.LOCAL)
    found = study.observed.profile.fit(study.observed.rows, mu, Search.LOCAL)
    gaps = np.where(single.deviance < IMPOSSIBLE, single.deviance - found.deviance, 0.0)
    worst = int(np.argmax(gaps))
    if gaps[worst] < _OTHER_MINIMUM:
        return []
    moved = np.abs(single.pars[worst] - best[worst]) * parameters.interpolated
    message = (
        f"The likelihood has several minima in {parameters.names[int(np.argmax(moved))]!r}. The "
        f"lowest found is used; from the default start, {list(study.data_fits)[worst]} ends "
        f"{gaps[worst]:.2g} higher in 2 NLL, so tools that fit once may give another result."
    )
    return [Notice("multiple-minima", message)]


def negative_sample_notices(study: Study, parameters: Parameters) -> list[Notice]:
    """Warn where a fit would be worse, or better, with each sample's yield held at zero or above.

    A signal that is negative as given is meant to be, and has warnings of its own.
    """
    profiler, fits = study.profiler, study.data_fits | study.asimov_fits
    pars = np.array([profiler.start, profiler.start, *fits.values()])
    pars[0, profiler.poi] = 0.0
    pars[:, profiler.poi] = np.maximum(pars[:, profiler.poi], 0.0)
    background, nominal, *fitted = profiler.sample_yields(pars)
    meant = (nominal < 0) & (background == 0)
    meant[[is_part(name) for name in parameters.samples]] = True
    datasets = [study.observed.data[0]] * len(study.data_fits)
    datasets += [study.observed.asimov_profile.data] * len(study.asimov_fits)
    for fit, yields, data in zip(fits, fitted, datasets, strict=True):
        negative = np.where(meant, 0.0, np.minimum(yields, 0.0))
        rates, lift = np.maximum(yields.sum(axis=0), 1e-9), -negative.sum(axis=0)
        change = 2 * np.abs(lift - data[: parameters.bins] * np.log1p(lift / rates))
        if change.sum() > _MOVES_A_LIMIT:
            place = int(np.argmax(change))
            sample = int(np.argmin(negative[:, place]))
            channel = parameters.bin_channels[place]
            number = place - parameters.bin_channels.index(channel)
            message = (
                f"In {fit}, sample {parameters.samples[sample]!r} has {yields[sample, place]:.3g} "
                f"events in channel {channel!r}, bin {number} "
                "(counting from 0). pyhf's likelihood allows a negative yield, and the result "
                "rests on it. ROOT holds such yields at zero: compare with --clip."
            )
            return [Notice("negative-sample", message)]
    return []


def negative_mu_notices(study: Study, parameters: Parameters) -> list[Notice]:
    """The formulae for q assume that nothing stops the best fit from going negative."""
    mu_hat = study.mu_hat or 0.0
    if mu_hat >= 0:
        return []
    step = 0.01 * max(-mu_hat, study.profiler.start[parameters.poi])
    probes = np.tile(study.observed.best.pars[0], (4, 1))
    probes[:, parameters.poi] = mu_hat - step, mu_hat, 0.0, step
    below, at_best, at_zero, above = study.profiler.expected_data(probes)[:, : parameters.bins]
    free_change = np.abs(above - at_zero)
    stopped = (np.abs(at_best - below) < 0.5 * free_change) & (free_change > 1e-9 * at_zero)
    message = (
        f"The best fit, mu = {mu_hat:.3g}, is stopped by a rate that is zero or clipped, so "
        "the asymptotic formulae for q do not hold. Use --test-stat qtilde, or --calculator toys."
    )
    return [Notice("best-fit-stopped", message)] if stopped.any() else []


def fit_notices(study: Study, parameters: Parameters, *, by_toys: bool) -> list[Notice]:
    checks = [bound_notices, minima_notices, negative_sample_notices]
    checks += [] if by_toys else [negative_mu_notices]
    return [notice for check in checks for notice in check(study, parameters)]
