"""Why a check failed: each suspect is removed from the model in turn, and the check is repeated."""

import math
from dataclasses import replace

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.check import Claim, run_check
from pclimits._inference.ensembles import runner_here
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import Floats, Simplification
from pclimits._results.check import FACTOR, Check
from pclimits._support.wording import some

_TRIAL_TOYS = 600
_MORE_EVENTS = 100.0
_EXPLAINS = 0.35  # a cause removes at least this part of the logarithm of the ratio
_REMEDY = "Use --calculator auto, which takes the limits from toys."


def failure_notice(study: Study, check: Check) -> Notice:
    worst = int(np.argmax(check.ratios))
    found = (
        f"At mu = {check.mu[worst]:.3g}, toys give a p-value of {check.toy_p_mu[worst]:.2g} where "
        f"the asymptotic formulae give {check.p_mu[worst]:.2g}, so the limits are too strong and "
        "do not have their stated coverage."
    )
    causes, same_side = _causes(study, check.ratios[worst], check.mu[worst])
    why = f" The cause is {'; and '.join(causes)}." if causes else ""
    cross_check = " --symmetrise is a cross-check of the first cause." if same_side else ""
    return Notice("formulae-fail", f"{found}{why} {_REMEDY}{cross_check}")


def _causes(study: Study, ratio: float, mu: float) -> tuple[list[str], bool]:
    """Each trial keeps the earlier changes, until the formulae hold."""
    same_side, stopped = _same_side_systematics(study, mu), _stopped_backgrounds(study)
    names = [repr(study.profiler.names[index]) for index in stopped]
    suspects: list[tuple[str, str, dict[str, object]]] = []
    if same_side:
        cause = f"systematics that move a yield the same way up and down, mainly {some(same_side)}"
        suspects.append((cause, "with linear variations", {"linear": True}))
    if stopped:
        cause = f"a free background that ends at its bound, {some(names)}"
        suspects.append((cause, "with that fixed", {"held": stopped}))
    suspects.append(("the small number of events", "with many more", {"scale": _MORE_EVENTS}))

    causes, change = [], Simplification()
    for cause, trial, step in suspects:
        change = replace(change, **step)  # type: ignore[arg-type]
        after = _ratio_with(study, change)
        if after is None:
            break
        if after < FACTOR or math.log(after) < (1 - _EXPLAINS) * math.log(ratio):
            causes.append(f"{cause} ({trial}, the ratio falls from {ratio:.2g} to {after:.2g})")
        if after < FACTOR:
            break
        ratio = after
    return causes, bool(same_side and causes and causes[0].startswith("systematics"))


def _ratio_with(study: Study, change: Simplification) -> float | None:
    """The toys' p-value over the formula's at the CLs limit of a simpler model, if it has one."""
    profiler = study.profiler.simplified(change)
    if profiler is None:
        return None
    start = study.null.copy()
    start[list(change.held)] = list(change.held.values())
    data = study.observed.data[0]
    if change.scale != 1:
        data = profiler.expected_data(start[None])[0]
    settings = replace(study.settings, calculator="asymptotic", ensemble=None)
    task = replace(study.task, profiler=profiler, settings=settings, two_sided=False, ranges={})
    try:
        simpler = Study(task, data, start)
        limit = simpler.upper_edge(simpler.tests.cls, "the CLs limit")
        claims = [Claim(limit, simpler.tests.one_sided)] if limit < np.inf else []
        check = run_check(simpler, claims, runner_here(profiler), _TRIAL_TOYS)
    except ComputationError:
        return None
    return check.ratios[0] if check else None


def _same_side_systematics(study: Study, mu: float) -> list[str]:
    """Ranked by how far their two variations, on average, move the data along the signal."""
    profiler, pars = study.profiler, study.observed.profile.nearest(mu)
    systematics = np.flatnonzero(profiler.interpolated)
    varied = np.tile(pars, (3, systematics.size, 1))
    varied[:, np.arange(systematics.size), systematics] = np.array([[-1.0], [0.0], [1.0]])
    rates = profiler.expected_data(varied.reshape(-1, pars.size))
    down, middle, up = rates.reshape(3, systematics.size, profiler.data_sigma.size)
    asimov = study.observed.asimov_profile
    fitted = profiler.expected_data(asimov.nearest(mu)[None])[0]
    counts = (profiler.data_sigma == 0) & (fitted > 0)
    score: Floats = np.divide(fitted - asimov.data, fitted, out=0 * fitted, where=counts)
    bias = np.abs(((up + down) / 2 - middle) @ score)
    order = np.argsort(-bias, kind="stable")
    named = [i for i in order if bias[i] > max(0.25 * bias[order[0]], 1e-3)]
    return [repr(profiler.names[systematics[index]]) for index in named]


def _stopped_backgrounds(study: Study) -> dict[int, float]:
    """The free backgrounds that a fit to the data leaves at a bound, and their values at 0."""
    stopped = study.profiler.at_bound(np.array(list(study.data_fits.values()) or [study.null]))
    return {index: float(study.null[index]) for index in stopped}
