"""Warnings of what the data say of the model: an excess, a poor fit, a large pull.

They come from the fits that every result has already.
"""

import numpy as np
from scipy import special

from pclimits._errors import Notice
from pclimits._inference.discovery import Excess, engine_of, goodness_of_fit, observed_excess
from pclimits._inference.priors import Priors, count_width, priors_of
from pclimits._inference.study import Study
from pclimits._results.fit import GoodnessOfFit
from pclimits._support.wording import some

_SIGMAS = 3.0
_RARE = float(special.ndtr(-_SIGMAS))


def remarks(
    study: Study, excess: Excess | None = None, goodness: GoodnessOfFit | None = None
) -> list[Notice]:
    """By the formulae, unless the numbers are given."""
    if not study.sees_data:
        return []
    priors = priors_of(engine_of(study), study.observed.data[0])
    return [
        *_excess_notices(study, excess or observed_excess(study)),
        *_poor_fit_notices(study, priors, goodness or goodness_of_fit(study, priors)),
        *_pull_notices(study, priors),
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


def _poor_fit_notices(study: Study, priors: Priors, goodness: GoodnessOfFit) -> list[Notice]:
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
    worst = int(np.argmax(np.where(priors.searched, special.kl_div(counts, rates), -1.0)))
    number = worst - channels.index(channels[worst])
    message = (
        f"The model does not describe the data: at the best fit the deviance is "
        f"{goodness.deviance:.4g}, with {max(goodness.dof, 0)} degrees of freedom "
        f"(p = {p_value:.2g}{source}). The worst bin is {number} (counting from 0) of channel "
        f"{channels[worst]!r}, with {counts[worst]:.6g} events where {rates[worst]:.4g} are "
        "fitted. Every result assumes the model: see the yields of `pclimits fit`."
    )
    return [Notice("poor-fit", message)]


def _pull_notices(study: Study, priors: Priors) -> list[Notice]:
    engine, best = engine_of(study), study.observed.best.pars
    values, names = priors.pulls(best[0]), list(engine.names)
    if priors.joint.size:
        counts, rates = study.observed.data[0, priors.joint], engine.predict(best)[0, priors.joint]
        values = np.append(values, (rates - counts) / count_width(counts))
        names += [engine.parameters.bin_channels[place] for place in priors.joint]
    large = np.flatnonzero(np.abs(values) >= _SIGMAS).tolist()
    if not large:
        return []
    large.sort(key=lambda index: -abs(values[index]))
    named = some([f"{names[index]!r} by {values[index]:+.1f}" for index in large])
    message = (
        f"The best fit pulls {named} (in widths of the constraint). The data disagree with that "
        "prediction or its uncertainty: see the pulls of `pclimits fit`."
    )
    return [Notice("large-pull", message)]
