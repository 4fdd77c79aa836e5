"""From a study to the numbers of a fit."""

from dataclasses import replace

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.asymptotics.inversion import Function, solve
from pclimits._inference.calculators.auto import calculator_for
from pclimits._inference.calculators.base import Discovery
from pclimits._inference.constraint_terms import ConstraintTerms, constraint_terms
from pclimits._inference.diagnostics import data_notices
from pclimits._inference.discovery import (
    engine_of,
    expected_significance,
    goodness_of_fit,
    hidden_bins,
    observed_excess,
)
from pclimits._inference.experiments import signed_sqrt
from pclimits._inference.fit.breakdown import Groups, error_parts
from pclimits._inference.fit.impacts import Impacts, measure_impacts
from pclimits._inference.fit.yields import channel_yields
from pclimits._inference.power_constraint import as_floats
from pclimits._inference.study import MOST_ROUNDS, UNSTABLE, Study
from pclimits._likelihood.curvature import Covariance, covariance_at
from pclimits._likelihood.protocol import IMPOSSIBLE, Flags, Floats, Indices, Search
from pclimits._results.base import Header
from pclimits._results.fit import FitResult, FittedParameter, LikelihoodScan
from pclimits._support.wording import abbreviate

_SIDES = np.array([-1.0, 1.0])
_SCAN = np.linspace(0, 3.2, 21)[1:]  # on each side, in distances to the edge of the interval
_FROM_BOUND = np.array([4.0, 5.0, 6.5, 8.0, 9.5])  # from a bound, the profile can rise linearly
_CORRELATION_DIGITS = 6
_INSIDE = 0.99  # a rise in 2 NLL that is inside the interval, beyond fit noise
_SAME_EDGE = 1.001  # two searches for one edge agree this well
_TOUCHING = 1e-6  # in errors of mu: an edge this near the best fit is on it


def fit_result(study: Study, header: Header, *, impacts: bool, groups: Groups | None) -> FitResult:
    """With `groups`, even none, the error of mu is broken down."""
    engine, observed = engine_of(study), study.observed
    interval, scan = _settled_profile(study)
    expected = expected_significance(study)
    constraints = constraint_terms(engine, observed.data[0])
    formulae = Discovery(observed_excess(study), goodness_of_fit(study, constraints))
    found = calculator_for(study.settings).discovery(study, formulae)
    excess, goodness = found.excess, found.goodness
    notices = [*found.notices, *data_notices(study, excess, goodness)]

    lower = engine.parameters.lower.copy()
    lower[engine.poi] = _floor(study)
    bounds = lower, engine.parameters.upper
    best = observed.best.pars[0]
    covariance = covariance_at(engine, observed.data[0], best, bounds)
    notices += _curvature_notices(study, covariance)
    moved = measure_impacts(study, constraints, covariance.errors) if impacts else None
    notices += moved.notices if moved else []
    return FitResult(
        **header.fields(found.chosen, notices),
        mu_hat=study.mu_hat,
        mu_error=as_floats(covariance.errors[engine.poi]),
        mu_interval=as_floats(np.where(np.isinf(interval), np.nan, interval)),
        p0=excess.p0,
        significance=excess.significance,
        p0_error=excess.p0_error,
        significance_error=excess.significance_error,
        expected_significance=expected,
        goodness_of_fit=goodness if study.sees_data else None,
        parameters=_parameters(study, best, constraints, covariance.errors, moved),
        correlations=as_floats(covariance.correlations.round(_CORRELATION_DIGITS)),
        yields=channel_yields(study, best, constraints, covariance, bounds),
        scan=scan,
        expected_limit=as_floats(moved.expected_limit, infinite=None) if moved else None,
        toys=found.toys,
        breakdown=None if groups is None else error_parts(study, constraints, interval, groups),
    )


def held_fit_result(study: Study, header: Header, mu: float) -> FitResult:
    """The fit with mu held. When blind, its errors are those of the visible channels alone."""
    engine, observed = engine_of(study).with_mu_at(mu), study.observed
    for _ in range(MOST_ROUNDS):
        fit = observed.profile.fit(observed.rows, np.full(1, mu), Search.THOROUGH)
        if not study.reconcile():
            break
    study.require(fit, f"mu = {mu:g}")
    excess = observed_excess(study)
    if mu == 0 and excess.p0 == 0 and excess.significance is None:
        raise ComputationError(
            "A bin without background has events, so the background alone cannot be fitted. "
            "Merge that bin, or give it a background."
        )
    pars, data = fit.pars[0], observed.data[0]
    constraints = constraint_terms(engine, data)
    bounds = engine.parameters.lower, engine.parameters.upper
    covariance = covariance_at(engine, data, pars, bounds, hidden_bins(study))
    parameters = list(_parameters(study, pars, constraints, covariance.errors, None))
    parameters[engine.poi] = replace(parameters[engine.poi], fixed=True)
    return FitResult(
        **header.fields(
            None, [*data_notices(study, excess), *_curvature_notices(study, covariance)]
        ),
        mu_hat=None,
        mu_error=None,
        mu_interval=(None, None),
        p0=None,
        significance=None,
        expected_significance=None,
        goodness_of_fit=goodness_of_fit(study, constraints, fit) if study.sees_data else None,
        parameters=tuple(parameters),
        correlations=as_floats(covariance.correlations.round(_CORRELATION_DIGITS)),
        yields=channel_yields(study, pars, constraints, covariance, bounds),
        scan=LikelihoodScan((), ()),
        held_mu=mu,
    )


def _floor(study: Study) -> float:
    return -np.inf if study.observed.negative else 0.0


def _settled_profile(study: Study) -> tuple[Floats, LikelihoodScan]:
    """The interval and the scan, once no fit along mu gains."""
    observed = study.observed
    guess = np.full(2, study.sigma)
    for _ in range(MOST_ROUNDS):
        mu_hat = float(observed.mu_hat[0])
        distance = study.checked(_distances(study, guess), "the interval of mu")
        interval = np.maximum(mu_hat + _SIDES * distance, _floor(study))
        # An edge that is at the floor, or nowhere, says nothing of how far to look.
        usable = np.isfinite(distance) & (interval > _floor(study)) & (distance > 0)
        reach = np.where(usable, distance, max(distance[usable], default=study.sigma))
        places = np.maximum(mu_hat + np.outer(_SIDES * reach, _SCAN), _floor(study))
        marks = [0.0, mu_hat, *interval[np.isfinite(interval)]]
        if mu_hat == _floor(study) and not study.blind:
            marks += list(reach[1] * _FROM_BOUND)
        mu = np.unique(np.append(places, marks))
        fits = observed.profile.fit(np.zeros(mu.size, dtype=np.intp), mu, Search.SCREENED)
        if not study.blind:  # for the expected significance
            observed.profile.fit(observed.rows, np.ones(1), Search.THOROUGH)
        rise = np.maximum(fits.deviance - observed.best.deviance[0], 0.0)
        # The interval spans every mu within 1, also in a second minimum.
        beyond = np.where(rise < _INSIDE, _SIDES[:, None] * (mu - mu_hat), 0.0).max(axis=1)
        guess = np.where(usable, np.maximum(distance, beyond), reach)
        if (not study.reconcile() or not usable.any()) and (beyond <= _SAME_EDGE * distance).all():
            fitted = fits.deviance < IMPOSSIBLE
            return interval, LikelihoodScan(as_floats(mu[fitted]), as_floats(rise[fitted]))
    raise ComputationError(UNSTABLE)


def _distances(study: Study, guess: Floats) -> Floats:
    """How far below and above the best fit the profile has risen by 1."""
    observed, floor = study.observed, _floor(study)
    mu_hat, least = float(observed.mu_hat[0]), float(observed.best.deviance[0])

    def inversion(effort: Search) -> Function:
        def function(which: Indices, distance: Floats) -> tuple[Floats, Floats, Flags]:
            mu = np.maximum(mu_hat + _SIDES[which] * distance, floor)
            fits = observed.profile.fit(0 * which, mu, effort)
            root, slope = signed_sqrt(np.maximum(fits.deviance - least, 0.0), fits.slope)
            # A best fit can stand right beside values of mu that make a rate negative.
            touching = (root > 1) & (distance < _TOUCHING * study.sigma)
            return root - 1, _SIDES[which] * slope, touching

        return function

    reaches_floor = np.array([floor == 0 and observed.null.deviance[0] - least <= 1, False])
    first = np.where(reaches_floor, np.nan, guess)
    found = solve(study.profiler, inversion, first, np.ones(2), Search.THOROUGH)
    return np.where(reaches_floor, mu_hat, found)


def _curvature_notices(study: Study, covariance: Covariance) -> list[Notice]:
    names = [repr(study.profiler.names[index]) for index in np.flatnonzero(covariance.unknown)]
    if not names:
        return []
    message = (
        f"There is no error for {abbreviate(names)}: the likelihood does not curve upwards there. "
        "Either the fit rests on a bound, or the data cannot tell free factors apart. The other "
        "errors leave that freedom out; the interval of mu does not need the curvature."
    )
    return [Notice("no-error", message)]


def _parameters(
    study: Study, best: Floats, constraints: ConstraintTerms, errors: Floats, moved: Impacts | None
) -> tuple[FittedParameter, ...]:
    parameters = engine_of(study).parameters
    pulls = constraints.pulls(best) if study.sees_data else np.full(errors.size, np.nan)
    columns = as_floats([best, errors, pulls, constraints.width])
    absent = np.full((errors.size, 2), np.nan)
    shifts = (
        [None if pair == (None, None) else pair for pair in as_floats(table)]
        for table in (moved[:2] if moved else (absent, absent))
    )
    rows = zip(parameters.names, *columns, parameters.fixed.tolist(), *shifts, strict=True)
    return tuple(FittedParameter(*row) for row in rows)
