"""Simpler versions of a model, to find out what makes the asymptotic formulae fail."""

from dataclasses import replace

import numpy as np

from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Simplification
from pclimits._likelihood.terms import Terms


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
