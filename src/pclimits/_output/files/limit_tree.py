"""The tree `limit` as Combine's AsymptoticLimits writes it, for the scripts that plot those."""

import re
from typing import Any

import numpy as np
from scipy import special

from pclimits._results.base import BAND_SIGMAS, Result
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.limit import Band, LimitResult
from pclimits._settings import is_blind

_PREFIX = "higgsCombine"
_QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)
_OBSERVED = -1.0
_DEFAULT_MASS = 120.0  # Combine's
_MASS_LABELS = ("mh", "mass", "m")
# Scripts bind branches by address, so the types matter.
_BRANCHES = {
    "limit": "f8", "limitErr": "f8", "mh": "f8", "syst": "i4", "iToy": "i4", "iSeed": "i4",
    "iChannel": "i4", "t_cpu": "f4", "t_real": "f4", "quantileExpected": "f4", "point": "i4",
}  # fmt: skip


def limit_tree(result: Result, name: str) -> dict[str, Any]:
    """The branches, for a file named as Combine names its own. Otherwise there are none."""
    if not name.startswith(_PREFIX):
        return {}
    if isinstance(result, LimitResult):
        found = [(_mass(result, None, name), 0, result)]
    elif isinstance(result, GridResult):
        found = [
            (_mass(point.result, _coordinate(point, result.labels), name), index, point.result)
            for index, point in enumerate(result.points)
            if point.result and point.best
        ]
    else:
        return {}
    rows = [
        {**entry, "mh": mass, "point": index}
        for mass, index, limits in sorted(found, key=lambda item: item[:2])
        for entry in _entries(limits)
    ]
    return {key: np.array([r.get(key, 0) for r in rows], kind) for key, kind in _BRANCHES.items()}


def _entries(result: LimitResult) -> list[dict[str, float]]:
    """Scripts count on the order: the five quantiles, and then the observed limit."""
    cls, settings = result.cls, result.settings
    limits = _at_quantiles(cls.expected, settings.cl) if cls.expected else [np.nan] * 5
    errors = _at_quantiles(cls.expected_error, settings.cl) if cls.expected_error else [0.0] * 5
    entries = list(zip(_QUANTILES, limits, errors, strict=True))
    if not is_blind(settings):
        observed = np.nan if cls.limit is None else cls.limit
        entries.append((_OBSERVED, observed, cls.limit_error or 0.0))
    shared = {
        "syst": 1,
        "iToy": 0 if settings.inject is None else -1,  # as for Combine's Asimov data
        "iSeed": settings.seed % 2**31,
    }
    return [{"quantileExpected": q, "limit": y, "limitErr": e, **shared} for q, y, e in entries]


def _at_quantiles(band: Band, cl: float) -> list[float]:
    """Our edges are at whole sigmas, at most 0.04 sigma from Combine's.

    An expected CLs limit is nearly linear in the sqrt(q_A) at which it lies.
    """

    def sqrt_qa(quantiles: Any) -> Any:
        return special.ndtri(quantiles) - special.ndtri((1 - cl) * quantiles)

    ours, wanted = sqrt_qa(special.ndtr(BAND_SIGMAS)), sqrt_qa(np.array(_QUANTILES))
    return [float(y) for y in np.interp(wanted, ours, np.array(band, dtype=float))]


def _coordinate(point: GridPoint, labels: tuple[str, ...]) -> float | None:
    by_label = dict(zip(map(str.casefold, labels), point.values, strict=False))
    candidates = [by_label[label] for label in _MASS_LABELS if label in by_label]
    numbers = (v for v in (*candidates, *point.values) if isinstance(v, int | float))
    return next(map(float, numbers), None)


def _mass(result: LimitResult, coordinate: float | None, name: str) -> float:
    for edit in result.provenance.edits or ():
        if edit.startswith("--mass "):
            return float(edit.split()[1])
    if coordinate is not None:
        return coordinate
    named = re.search(r"\.mH([0-9]+(?:\.[0-9]+)?)\.", name)
    return float(named[1]) if named else _DEFAULT_MASS
