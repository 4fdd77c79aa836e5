"""Signs that the parameter of interest is not simply the strength of the signal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._errors import Notice
from pclimits._input.checks.places import place
from pclimits._input.checks.samples import Channel
from pclimits._support.wording import some


def unscaled_signal(channels: list[Channel], poi: str) -> list[Notice]:
    """A sample that has the POI in one channel and lacks it in another."""
    signals = {s.name for channel in channels for s in channel.samples if s.is_signal}
    missed = [
        place(channel.name, sample.name)
        for channel in channels
        for sample in channel.backgrounds
        if sample.name in signals and any(sample.yields)
    ]
    if not missed:
        return []
    message = (
        f"A sample that {poi!r} scales in other channels is counted as background in "
        f"{some(missed)}. Add the normfactor there, or rename the sample if this is meant."
    )
    return [Notice("unscaled-signal", message)]


def signal_only_factors(channels: list[Channel], poi: str) -> list[str]:
    """The unconstrained factors, other than the POI, that act on nothing but signal."""
    on_signal: set[str] = set()
    on_background: set[str] = set()
    for channel in channels:
        for sample in channel.samples:
            if any(sample.yields):
                (on_signal if sample.is_signal else on_background).update(
                    modifier["name"] for modifier in sample.modifiers("normfactor", "shapefactor")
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
