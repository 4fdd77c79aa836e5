"""Making every systematic symmetric, by mirroring the larger of its two variations."""

import math

import numpy as np

from pclimits._input.checks.places import Spec


def symmetrised(sample: Spec) -> Spec:
    """A copy of a sample that has passed the checks."""
    modifiers = []
    for modifier in sample["modifiers"]:
        if modifier["type"] == "normsys":
            modifier = {**modifier, "data": _normsys(**modifier["data"])}
        elif modifier["type"] == "histosys":
            modifier = {**modifier, "data": _histosys(sample["data"], **modifier["data"])}
        modifiers.append(modifier)
    return {**sample, "modifiers": modifiers}


def _normsys(hi: float, lo: float) -> Spec:
    """A factor is mirrored as its inverse, which stays positive. 1.1 and 0.9 are left alone."""
    if math.isclose(hi - 1, 1 - lo, rel_tol=1e-3):
        return {"hi": hi, "lo": lo}
    if abs(math.log(hi)) >= abs(math.log(lo)):
        return {"hi": hi, "lo": 1 / hi}
    return {"hi": 1 / lo, "lo": lo}


def _histosys(nominal: list[float], hi_data: list[float], lo_data: list[float]) -> Spec:
    """Bin by bin. A mirrored yield stops at zero, if the nominal one is not negative."""
    centre, high, low = np.array([nominal, hi_data, lo_data], dtype=float)
    keep_high = np.abs(high - centre) >= np.abs(low - centre)
    mirrored = 2 * centre - np.where(keep_high, high, low)
    mirrored = np.where(centre >= 0, np.maximum(mirrored, 0.0), mirrored)
    return {
        "hi_data": np.where(keep_high, high, mirrored).tolist(),
        "lo_data": np.where(keep_high, mirrored, low).tolist(),
    }
