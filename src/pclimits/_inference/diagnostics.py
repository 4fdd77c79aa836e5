"""The warnings on a result: from its fits, from what the data say of the model, from its limits."""

import numpy as np
from scipy import special

from pclimits._errors import ComputationError, Notice
from pclimits._inference.constraint_terms import ConstraintTerms, constraint_terms, count_width
from pclimits._inference.discovery import Excess, engine_of, goodness_of_fit, observed_excess
from pclimits._inference.study import Study, signal_absorbers
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import AT_BOUND, IMPOSSIBLE, Floats, Search
from pclimits._likelihood.rank import NO_EVENT
from pclimits._results.fit import GoodnessOfFit
from pclimits._results.limit import CLsLimit, PowerConstrainedLimit
from pclimits._support.conventions import is_part
from pclimits._support.wording import abbreviate

_OTHER_MINIMUM = 0.02  # in 2 NLL, which moves a limit by about half a percent
_MOVES_A_LIMIT = 0.04  # in 2 NLL: half a percent of a 95% CL limit
_MOST_NAMED = 4
_TINY = 1e-9  # a rate, or a relative change of one, that is rounding
_SMALL_STEP = 0.01  # of the scale of mu, to see whether the rates still follow it

_SIGMAS = 3.0
_RARE = float(special.ndtr(-_SIGMAS))
_RUN_OFF = 1e4  # in errors of mu: no excess is this large
_SAME_MU = 1.001  # the edge of the possible mu is found this well


def bound_notices(study: Study, parameters: Parameters) -> list[Notice]:
    nuisance = ~parameters.fixed
    nuisance[parameters.poi] = False
    margin = AT_BOUND * parameters.width
    found: dict[int, str] = {}
    emptied = set()  # backgrounds scaled to zero, a bound that nobody would widen

    def is_empty(pars: Floats, index: int) -> bool:
        """Whether a bin that the parameter scales has no event."""
        moved = pars + parameters.width * (np.arange(pars.size) == index)
        before, after = study.profiler.expected_data(np.array([pars, moved]))
        return bool((study.observed.data[0][before != after] < NO_EVENT).any())

    for fit, pars in (study.data_fits | study.asimov_fits).items():
        for side, bound in (("lower", parameters.lower), ("upper", parameters.upper)):
            for index in np.flatnonzero(nuisance & (np.abs(pars - bound) < margin)).tolist():
                if parameters.shape_factor[index] and bound[index] == 0 and is_empty(pars, index):
                    continue  # it only says that the bin's control region is empty
                name = parameters.names[index]
                found.setdefault(index, f"{name!r} at its {side} bound, {bound[index]:g}, in {fit}")
                is_factor = index in parameters.normalisations or parameters.shape_factor[index]
                if is_factor and bound[index] == 0:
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
    if parameters.has_mc_pulls:
        return []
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
        rates, lift = np.maximum(yields.sum(axis=0), _TINY), -negative.sum(axis=0)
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
    step = _SMALL_STEP * max(-mu_hat, study.profiler.start[parameters.poi])
    probes = np.tile(study.observed.best.pars[0], (4, 1))
    probes[:, parameters.poi] = mu_hat - step, mu_hat, 0.0, step
    below, at_best, at_zero, above = study.profiler.expected_data(probes)[:, : parameters.bins]
    free_change = np.abs(above - at_zero)
    stopped = (np.abs(at_best - below) < 0.5 * free_change) & (free_change > _TINY * at_zero)
    message = (
        f"The best fit, mu = {mu_hat:.3g}, is stopped by a rate that is zero or clipped, so "
        "the asymptotic formulae for q do not hold. Use --test-stat qtilde, or --calculator toys."
    )
    return [Notice("best-fit-stopped", message)] if stopped.any() else []


def fit_notices(study: Study, parameters: Parameters, *, by_toys: bool) -> list[Notice]:
    checks = [bound_notices, minima_notices, negative_sample_notices]
    checks += [] if by_toys else [negative_mu_notices]
    return [notice for check in checks for notice in check(study, parameters)]


def data_notices(
    study: Study, excess: Excess | None = None, goodness: GoodnessOfFit | None = None
) -> list[Notice]:
    """Warn of an excess, a poor fit or large pulls. Numbers not given come from the formulae."""
    if not study.sees_data:
        return []
    constraints = constraint_terms(engine_of(study), study.observed.data[0])
    return [
        *_excess_notices(study, excess or observed_excess(study)),
        *_poor_fit_notices(study, constraints, goodness or goodness_of_fit(study, constraints)),
        *_pull_notices(study, constraints),
    ]


def _excess_notices(study: Study, excess: Excess) -> list[Notice]:
    if excess.p0 == 0 and excess.p0_error is not None:  # the toys ran out, perhaps before 3 sigma
        excess = observed_excess(study)
    if excess.p0 is None or excess.p0 > _RARE:
        return []
    if excess.significance is None:
        found = "A bin without any background has events, which only the signal can explain"
    else:
        source = "the asymptotic formula" if excess.p0_error is None else "toys"
        found = (
            f"The data exceed the background by {excess.significance:.1f} sigma (local, from "
            f"{source})"
        )
    message = (
        f"{found}; the best fit is mu = {study.mu_hat:.3g}. An upper limit alone would hide that. "
        "Check the background with `pclimits fit`, and consider `pclimits interval`."
    )
    return [Notice("excess", message)]


def _poor_fit_notices(
    study: Study, constraints: ConstraintTerms, goodness: GoodnessOfFit
) -> list[Notice]:
    p_value, source = goodness.p_value, "" if goodness.p_value_error is None else " from toys"
    # With no degree of freedom, a deviance is still left where a bound stops the fit.
    if p_value is None or (source and p_value == 0):
        p_value, source = float(special.chdtrc(max(goodness.dof, 1), goodness.deviance)), ""
    if p_value > _RARE:
        return []
    engine, observed = engine_of(study), study.observed
    channels = engine.parameters.bin_channels
    counts = observed.data[0, : len(channels)]
    rates = engine.expected_data(observed.best.pars)[0, : len(channels)]
    worst = int(np.argmax(np.where(constraints.searched, special.kl_div(counts, rates), -1.0)))
    number = worst - channels.index(channels[worst])
    message = (
        f"The model does not describe the data: at the best fit the deviance is "
        f"{goodness.deviance:.4g}, with {max(goodness.dof, 0)} degrees of freedom "
        f"(p = {p_value:.2g}{source}). The worst bin is {number} (counting from 0) of channel "
        f"{channels[worst]!r}, with {counts[worst]:.6g} events where {rates[worst]:.4g} are "
        "fitted. Every result assumes the model: see the yields of `pclimits fit`."
    )
    return [Notice("poor-fit", message)]


def _pull_notices(study: Study, constraints: ConstraintTerms) -> list[Notice]:
    engine, best = engine_of(study), study.observed.best.pars
    values, names = constraints.pulls(best[0]), list(engine.names)
    if constraints.joint.size:
        counts, rates = (
            study.observed.data[0, constraints.joint],
            engine.predict(best)[0, constraints.joint],
        )
        values = np.append(values, (rates - counts) / count_width(counts))
        names += [engine.parameters.bin_channels[place] for place in constraints.joint]
    large = np.flatnonzero(np.abs(values) >= _SIGMAS).tolist()
    if not large:
        return []
    large.sort(key=lambda index: -abs(values[index]))
    named = abbreviate([f"{names[index]!r} by {values[index]:+.1f}" for index in large])
    message = (
        f"The best fit pulls {named} (in widths of the constraint). The data disagree with that "
        "prediction or its uncertainty: see the pulls of `pclimits fit`."
    )
    return [Notice("large-pull", message)]


def limit_notices(study: Study, pcl: PowerConstrainedLimit, cls: CLsLimit) -> list[Notice]:
    """Warn of limits that are infinite, empty, or set by a rate that reaches zero.

    Raises ComputationError if the model is blind to its signal, even by the formulae.
    """
    if pcl.mu_min == np.inf and study.expected.mu_min == np.inf:
        raise ComputationError(
            f"No value of mu is large enough to be excluded: {_absorption(study, asimov=True)}. "
            "Fix or constrain a free factor that acts like the signal or multiplies it, and "
            "review any uncertainty that can take the signal to zero."
        )
    notices = []
    edges = {
        "the PCL": [pcl.limit],
        "the CLs limit": [cls.limit],
        "part of the expected bands": [*(pcl.expected_unconstrained or ()), *(cls.expected or ())],
    }
    if unbounded := [name for name, values in edges.items() if np.inf in values]:
        message = (
            f"There is no finite value for {', nor for '.join(unbounded)} "
            "(infinite in Python, null in files): however large mu is, "
            f"{_absorption(study, asimov=np.inf not in (pcl.limit, cls.limit))}. Review that "
            "uncertainty, or bound it."
        )
        if (study.mu_hat or 0) > _RUN_OFF * study.sigma:
            message += " The best fit runs off too, and mu_hat is only where it stopped."
        notices.append(Notice("unbounded-limit", message))
    if pcl.limit == 0:
        message = (
            "The interval is empty and mu_min is 0, so the PCL excludes every signal however "
            "small. Raise the minimum power, or quote the CLs limit."
        )
        notices.append(Notice("empty-limit", message))
    return notices + _zero_rate_notices(study, [pcl.limit, cls.limit])


def _absorption(study: Study, *, asimov: bool) -> str:
    profile = study.observed.asimov_profile if asimov else study.observed.profile
    names = signal_absorbers(study.profiler, profile.fits.pars[-1], study.null)
    return f"the signal can be hidden by {names}" if names else "the signal changes too little"


def _zero_rate_notices(study: Study, limits: list[float | None]) -> list[Notice]:
    """Limits that lie where mu becomes impossible, and not where a p-value falls."""
    places = np.array([limit for limit in limits if limit and np.isfinite(limit)])
    profile = study.observed.profile
    if not (profile.impossible_from < _SAME_MU * places).any():
        return []
    rates = study.profiler.sample_yields(profile.nearest(profile.impossible_from)[None])[0]
    emptied = int(np.argmin(rates.sum(axis=0) / np.maximum(np.abs(rates).sum(axis=0), 1e-300)))
    message = (
        f"A limit lies at mu = {profile.impossible_from:.4g}, where a negative signal takes the "
        f"rate of bin {emptied} (counting from 0, through all channels) to zero. Larger mu are "
        "ruled out by the model itself and not by the test. Check that the signal is still linear "
        "in mu there."
    )
    return [Notice("limit-at-zero-rate", message)]
