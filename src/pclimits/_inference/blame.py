"""Naming the parameters behind an unbounded limit or a failed fit."""

import numpy as np

from pclimits._likelihood.protocol import Floats, Profiler

_MOST_NAMED = 3


def signal_absorbers(profiler: Profiler, far: Floats, null: Floats) -> str:
    """The parameters that hide the signal in the fit `far`: undoing them raises the rates most."""
    undone = np.tile(far, (far.size + 1, 1))
    undone[np.arange(far.size), np.arange(far.size)] = null
    undone[:, profiler.poi] = far[profiler.poi]
    rates = np.array([profiler.sample_yields(row[None])[0].sum(axis=0) for row in undone])
    return _largest(profiler, np.abs(rates[:-1] - rates[-1]).sum(axis=1), far)


def furthest_moved(profiler: Profiler, pars: Floats) -> str:
    """The parameters that a fit has taken furthest from their starting values."""
    distance = np.abs(pars - profiler.start) / profiler.width
    distance[profiler.poi] = 0.0
    return _largest(profiler, distance, pars)


def _largest(profiler: Profiler, score: Floats, pars: Floats) -> str:
    """Empty if no parameter has any score."""
    order = np.argsort(-np.nan_to_num(score), kind="stable")
    named = [index for index in order if score[index] > 0.3 * score[order[0]]]
    text = ", ".join(f"{profiler.names[i]!r} (at {pars[i]:.3g})" for i in named[:_MOST_NAMED])
    return text + (f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else "")
