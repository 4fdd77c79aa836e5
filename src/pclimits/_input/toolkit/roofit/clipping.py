"""ROOT holds a sample at zero where its shape variations would make it negative. pyhf does not."""

import numpy as np

from pclimits._input.toolkit.binned import Floats
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.roofit.model import Model, Sample, Shape

# The range of an alpha in ROOT. A fit that pulls further than this has worse troubles.
_REACH = 5.0
_PULLS = (-_REACH, -1.0, -0.5, -0.1, 0.1, 0.5, 1.0, _REACH)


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
