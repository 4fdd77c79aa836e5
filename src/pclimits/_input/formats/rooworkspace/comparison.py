"""Holding a converted likelihood against the RooWorkspace's own, at random points.

What has a warning of its own is taken out of the comparison: ROOT's side does not truncate its
constraints, and a variable whose effect is approximated stays at 0.
"""

from collections.abc import Callable

import numpy as np
import pyhf

from pclimits._input.common.expected_yields import checked_model
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.draft import Draft, Json
from pclimits._input.common.roofit.model import Model, Variable

Point = dict[str, float]
_POINTS = 6
_WIDEST = 2.0  # a constraint may be so wide that it says nothing of a sensible step
_SHRINKINGS = 12


def require_same_likelihood(
    model: Model, spec: Json, draft: Draft, ask_root: Callable[..., list[float]], notes: Notes
) -> None:
    ours = _Converted(model, spec, draft, notes.name)
    points = ours.points()
    if len(points) < 2:
        notes.approximated(
            "The likelihood is zero or undefined around the starting values, so the conversion "
            "could not be compared with ROOT's. Look for negative or empty bins."
        )
        return

    def gap(points: list[Point]) -> float:
        """By how much the two differ in their changes of -log L. Zero if that is rounding."""
        theirs = np.array(ask_root(points=points))
        spread = float(np.ptp(theirs - [ours.nll(point) for point in points]))
        rounding = 1e-10 if pyhf.tensorlib.precision == "64b" else 1e-5
        allowed = 1e-5 + 1e-7 * np.ptp(theirs) + rounding * abs(theirs).max()
        return 0.0 if spread <= allowed else spread

    if not (size := gap(points)):
        return
    suspects = list(points[0])
    while len(suspects) > 1:
        half = suspects[: len(suspects) // 2]
        moved = [points[0] | {name: point[name] for name in half} for point in points]
        suspects = half if gap(moved) else suspects[len(half) :]
    raise notes.refusal(
        f"the converted likelihood is not the RooWorkspace's own: -log L differs by "
        f"{size:.2g} as the parameters move, {suspects[0]!r} among them. The model has something "
        "that HistFactory does not build. Convert the HistFactory XML, if there is one."
    )


class _Converted:
    def __init__(self, model: Model, spec: Json, draft: Draft, file: str) -> None:
        self._variables = model.variables
        self._inexact = draft.inexact
        self._links = [link for link in draft.links if not model.variables[link.variable].constant]
        self._model = checked_model(spec, file)
        self._data = pyhf.Workspace(spec, validate=False).data(self._model)

    def nll(self, point: Point) -> float:
        config = self._model.config
        values = config.suggested_init()
        for link in self._links:
            index = config.par_slice(link.parameter).start + link.index
            values[index] = point[link.variable]
        with np.errstate(all="ignore"):
            return -float(pyhf.tensorlib.tolist(self._model.logpdf(values, self._data))[0])

    def points(self) -> list[Point]:
        """The start, and random points. Each is drawn nearer until no rate is negative."""
        random = np.random.default_rng(0)
        held = {link.variable: 0.0 for link in self._links if link.variable in self._inexact}
        names = list(dict.fromkeys(link.variable for link in self._links))
        points = []
        for size in [0.0] + [1.0] * _POINTS:
            steps = dict(zip(names, random.uniform(-size, size, len(names)).tolist(), strict=True))
            for shrinking in range(_SHRINKINGS):
                point = {n: _moved(self._variables[n], steps[n] / 2**shrinking) for n in names}
                if np.isfinite(self.nll(point | held)):
                    points.append(point | held)
                    break
        return points


def _moved(variable: Variable, step: float) -> float:
    reach = (
        1.5 * min(variable.constraint.width, _WIDEST * max(abs(variable.value), 1))
        if variable.constraint
        else abs(variable.value) or 1.0
    )
    room = variable.high - variable.value if step > 0 else variable.value - variable.low
    return variable.value + step * min(reach, 0.8 * room)
