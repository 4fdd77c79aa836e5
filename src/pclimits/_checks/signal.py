"""Signs that the parameter of interest is not simply the strength of the signal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._checks.places import Spec, is_scaled_by, place, some
from pclimits._errors import Notice


def unscaled_signal(channels: list[Spec], poi: str) -> list[Notice]:
    """A sample that has the POI in one channel and lacks it in another."""
    samples = [(c["name"], sample) for c in channels for sample in c["samples"]]
    signals = {sample["name"] for _, sample in samples if is_scaled_by(sample, poi)}
    missed = [
        place(channel, sample["name"])
        for channel, sample in samples
        if sample["name"] in signals and any(sample["data"]) and not is_scaled_by(sample, poi)
    ]
    if not missed:
        return []
    message = (
        f"A sample that {poi!r} scales in other channels is counted as background in "
        f"{some(missed)}. Add the normfactor there, or rename the sample if this is meant."
    )
    return [Notice("unscaled-signal", message)]


def signal_only_factors(channels: list[Spec], poi: str) -> list[str]:
    """The unconstrained factors, other than the POI, that act on nothing but signal."""
    on_signal: set[str] = set()
    on_background: set[str] = set()
    for channel in channels:
        for sample in channel["samples"]:
            if any(sample["data"]):
                (on_signal if is_scaled_by(sample, poi) else on_background).update(
                    modifier["name"]
                    for modifier in sample["modifiers"]
                    if modifier["type"] in ("normfactor", "shapefactor")
                )
    return sorted(on_signal - on_background - {poi})


def free_factor_notices(
    factors: list[str], config: Any, fixed: NDArray[np.bool_]
) -> Iterator[Notice]:
    if free := [repr(name) for name in factors if not fixed[config.par_slice(name)].all()]:
        yield Notice(
            "free-signal-factor",
            f"The signal is also scaled by a free factor that no background shares: {some(free)}. "
            f"The data cannot tell it from {config.poi_name!r}, so its bounds may decide the "
            'limit. Set "fixed": true for it in the measurement, or make it a normsys.',
        )
