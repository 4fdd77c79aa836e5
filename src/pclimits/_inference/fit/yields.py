"""The yields before and after the fit, with their errors by linear propagation."""

from collections.abc import Callable
from itertools import groupby

import numpy as np

from pclimits._inference.constraint_terms import ConstraintTerms
from pclimits._inference.discovery import engine_of
from pclimits._inference.power_constraint import as_floats
from pclimits._inference.study import Study
from pclimits._likelihood.curvature import Bounds, Covariance, inside
from pclimits._likelihood.protocol import Floats
from pclimits._results.fit import ChannelYields, SampleYields, Yields
from pclimits._support.conventions import whole_name

_STEP = 1e-4  # in errors
_MOST_NUMBERS = 2_000_000  # in one batch of yields, which bounds the memory


def channel_yields(
    study: Study,
    fitted: Floats,
    constraints: ConstraintTerms,
    covariance: Covariance,
    bounds: Bounds,
) -> tuple[ChannelYields, ...]:
    """The yields of each channel before and after the fit, with their errors.

    Before the fit mu is 1, and the constraints alone give the errors.
    """
    engine, data = engine_of(study), study.observed.data[0]
    parameters, bins = engine.parameters, engine.parameters.bins
    names = [name for name, _ in groupby(parameters.bin_channels)]
    edges = [*map(parameters.bin_channels.index, names), bins]
    wholes = [whole_name(name) for name in parameters.samples]
    samples = list(dict.fromkeys(wholes))
    members = np.array([[whole == name for whole in wholes] for name in samples], dtype=float)

    def by_sample(pars: Floats) -> Floats:
        cells = engine.sample_yields(pars)
        return members @ cells if len(samples) < len(wholes) else cells

    def table(pars: Floats) -> Floats:
        """Rows are the samples, the background and the total. Columns are bins, then channels."""
        cells = by_sample(pars)
        sums = [(cells * is_background).sum(axis=1), cells.sum(axis=1)]
        cells = np.concatenate([cells, np.stack(sums, axis=1)], axis=1)
        return np.concatenate([cells, np.add.reduceat(cells, edges[:-1], axis=2)], axis=2)

    centres = np.where(np.isnan(constraints.centre), parameters.init, constraints.centre)
    nominal = np.clip(centres, parameters.lower, parameters.upper)
    nominal[engine.poi] = 0.0
    background = by_sample(nominal[None])[0]
    nominal[engine.poi] = 1.0
    before, after = (
        np.logical_or.reduceat(cells != 0, edges[:-1], axis=1)
        for cells in (background, by_sample(nominal[None])[0])
    )
    is_signal = after & ~before
    is_background = np.repeat(~is_signal, np.diff(edges), axis=1)
    stages = (
        _propagated(table, nominal, constraints.variations(), bounds),
        _propagated(table, fitted, covariance.factor, bounds),
    )

    def channel(number: int) -> ChannelYields:
        own, whole = slice(*edges[number : number + 2]), bins + number

        def sample(row: int, name: str) -> SampleYields:
            before, after = (
                Yields(*(as_floats(x[row, part]) for part in (own, whole) for x in stage))
                for stage in stages
            )
            signal = (
                is_signal[row, number]
                if row >= 0
                else any(before.bins) and not background[:, own].any()
            )
            return SampleYields(name, bool(signal), before, after)

        present = (
            sample(row, name)
            for row, name in enumerate(samples)
            if any(part[row, own].any() for stage in stages for part in stage)
        )
        hidden = study.task.hidden
        counts = as_floats(data[own]) if study.sees_data and names[number] not in hidden else None
        return ChannelYields(
            names[number], counts, tuple(present), sample(-1, "total"), sample(-2, "background")
        )

    return tuple(
        channel(number) for number in range(len(names)) if constraints.searched[edges[number]]
    )


def _propagated(
    table: Callable[[Floats], Floats], pars: Floats, factor: Floats, bounds: Bounds
) -> tuple[Floats, Floats]:
    """The values and their errors. Each column of `factor` is an independent variation."""
    values = table(pars[None])[0]
    centre = inside(pars, bounds, _STEP * np.linalg.norm(factor, axis=1))
    variance, size = np.zeros(values.shape), max(_MOST_NUMBERS // values.size, 1)
    for first in range(0, factor.shape[1], size):
        shifts = _STEP * factor[:, first : first + size].T
        variance += ((table(centre + shifts) - table(centre - shifts)) ** 2).sum(axis=0)
    return values, np.sqrt(variance) / (2 * _STEP)
