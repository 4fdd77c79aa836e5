"""RooFit normalises a Gaussian constraint over the range of its centre, and pyhf does not."""

import math

import numpy as np

from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.model import (
    AS_GOOD_AS_FLAT,
    Constraint,
    Model,
    PerBin,
)

# A 95% limit lies about 2σ away, where -log L has risen by 2. This much more moves it by 1%.
_PULL = 2.0
_NOTICEABLE = 0.04


def note_truncation(model: Model, notes: Notes) -> None:
    for name, reach in _reaches(model).items():
        variable = model.variables[name]
        constraint = variable.constraint
        if variable.constant or constraint is None or constraint.kind != "gaussian":
            continue
        if (
            constraint.width < AS_GOOD_AS_FLAT
            and (size := _change(constraint, reach)) > _NOTICEABLE
        ):
            notes.approximated(
                "A Gaussian constraint is so wide that it matters where it ends. ROOT cuts it off "
                "at the range of its global observable, and pyhf does not, so their limits "
                "differ. Merge thin bins, or use a Poisson constraint.",
                f"{name!r} (width {constraint.width:.2g}, cut off at {constraint.span[0]:g} and "
                f"{constraint.span[1]:g}: by up to {2 * size:.2g} in -2 ln L, "
                "which is about 4 at a 95% CL limit)",
            )


def _reaches(model: Model) -> dict[str, float]:
    """How far a fit pulls each variable. A gamma moves as far as it dominates its bin's error."""
    reaches = dict.fromkeys(model.variables, _PULL)
    pulled: dict[str, float] = {}
    for channel in model.channels:
        totals = abs(np.sum([sample.nominal for sample in channel.samples], axis=0))
        scaled: dict[tuple[str, int], float] = {}
        for sample in channel.samples:
            for term in sample.terms:
                for index, name in enumerate(term.variables if isinstance(term, PerBin) else ()):
                    scaled[name, index] = scaled.get((name, index), 0.0) + sample.nominal[index]
        for (name, index), events in scaled.items():
            constraint = model.variables[name].constraint
            error = abs(events) * constraint.width if constraint else 0.0
            share = error / math.hypot(error, math.sqrt(totals[index])) if error else 0.0
            pulled[name] = max(pulled.get(name, 0.0), _PULL * share)
    return reaches | pulled


def _change(constraint: Constraint, reach: float) -> float:
    """Of the logarithm of the normalisation, between the centre and a pull of `reach`."""

    def inside(pull: float) -> float:
        low, high = (
            math.erf(((end - constraint.centre) / constraint.width - pull) / math.sqrt(2))
            for end in constraint.span
        )
        return math.log(max(high - low, 1e-300))

    return max(abs(inside(pull) - inside(0.0)) for pull in (-reach, reach))
