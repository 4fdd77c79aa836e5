"""Warnings of where ROOT's likelihood differs from the converted one."""

import math

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.model import Constraint, Model, Overall, PerBin, Sample, Shape
from pclimits._input.common.roofit.scalars import AS_GOOD_AS_FLAT

# The range of an alpha in ROOT. A fit that pulls further than this has worse troubles.
_REACH = 5.0
_PULLS = (-_REACH, -1.0, -0.5, -0.1, 0.1, 0.5, 1.0, _REACH)

# A 95% limit lies about 2σ away, where -log L has risen by 2. This much more moves it by 1%.
_PULL = 2.0
_NOTICEABLE = 0.04
# RooFit's code, HS3 0.2's name, or HS3 0.3's "type/in/out".
Interpolation = int | str
# Those that equal pyhf's code4 and code4p. ROOT has renumbered the first from 4 to 5.
_OF_NORMSYS = (4, 5, "poly6", "mult/poly6/exp")
_OF_HISTOSYS = (4, "poly6", "add/poly6/poly1")
# These are all the same straight line if the variations mirror each other.
_ADDITIVE = (0, 2, "lin", "parabolic", "add/poly1/poly1", "add/poly2/poly1")


def note_clipping(model: Model, notes: Notes) -> None:
    found = [
        (pull, f"sample {sample.name!r} of channel {channel.name!r}, ROOT bin {index + 1}")
        for channel in model.channels
        for sample in channel.samples
        if sample.shapes
        for pull, index in [_nearest_zero(sample, model)]
        if pull < _REACH
    ]
    for pull, place in sorted(found):
        notes.approximated(
            "HistoSys variations can drive a yield below zero. ROOT holds it at zero and pyhf "
            "lets it go negative, so the limits differ if a fit pulls that far. Merge thin bins "
            "or reduce the variations.",
            f"{place}, from a pull of about {pull:.1f}σ",
        )


def _nearest_zero(sample: Sample, model: Model) -> tuple[float, int]:
    """The least pull, summed in quadrature, that empties a bin; and that bin."""
    start = sample.nominal.copy()
    squares = np.zeros_like(start)
    for shape in sample.shapes:
        variable = model.variables[shape.variable]
        if variable.constant:
            start += _shift(sample.nominal, shape, variable.value)
        else:
            slopes = [-_shift(sample.nominal, shape, pull) / abs(pull) for pull in _PULLS]
            squares += np.max(slopes, axis=0).clip(min=0) ** 2
    pulls = np.divide(start, np.sqrt(squares), out=np.full_like(start, np.inf), where=squares > 0)
    pulls[start < 0] = 0.0
    return float(pulls.min()), int(pulls.argmin())


def _shift(nominal: Floats, shape: Shape, pull: float) -> Floats:
    """Interpolation code 4: linear outside ±1, and a polynomial that joins the lines inside."""
    up, down = shape.high - nominal, nominal - shape.low
    if abs(pull) >= 1:
        return pull * (up if pull > 0 else down)
    bend = pull**2 * (15 - 10 * pull**2 + 3 * pull**4) / 16
    return pull * (up + down) / 2 + bend * (up - down)


def note_truncation(model: Model, notes: Notes) -> None:
    for name, reach in _reaches(model).items():
        variable = model.variables[name]
        constraint = variable.constraint
        if variable.constant or constraint is None or constraint.kind != "gaussian":
            continue
        if constraint.width < AS_GOOD_AS_FLAT and _change(constraint, reach) > _NOTICEABLE:
            notes.approximated(
                "A Gaussian constraint is so wide that it matters where it ends. ROOT cuts it off "
                "at the range of its global observable, and pyhf does not, so their limits "
                "differ. Merge thin bins, or use a Poisson constraint.",
                f"{name!r} (width {constraint.width:.2g}, cut off at {constraint.span[0]:g} and "
                f"{constraint.span[1]:g})",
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


def note_interpolation(
    term: Overall | Shape, used: Interpolation, nominal: Floats, notes: Notes
) -> None:
    if isinstance(term, Overall):
        kind, exact = "normsys", used in _OF_NORMSYS
    else:
        kind = "histosys"
        exact = used in _OF_HISTOSYS or (
            used in _ADDITIVE and np.allclose(term.low + term.high, 2 * nominal, 1e-9, 0)
        )
    if not exact:
        notes.approximated(
            f"The {kind} interpolation {'code ' * isinstance(used, int)}{used} became the default "
            "one. The yields agree at pulls of 0 and ±1, and differ elsewhere.",
            repr(term.name),
        )
