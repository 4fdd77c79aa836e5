"""The power constraint, which is the same for every base test and calculator."""

from typing import Any, NamedTuple

import numpy as np

from pclimits._likelihood.protocol import Floats
from pclimits._results.limit import PowerConstrainedLimit


class Measured(NamedTuple):
    """A number or an array, and its Monte Carlo error if it comes from toys."""

    value: Any
    error: Any = None


ABSENT = Measured(None)


def power_constrained(unconstrained: Floats, mu_min: Floats) -> Floats:
    """Equation 8 of arXiv:1105.3166."""
    return np.maximum(unconstrained, mu_min)


def constrain(
    unconstrained: Measured, mu_min: Measured, bands: Measured, lower: Measured
) -> PowerConstrainedLimit:
    """Apply the power constraint to a limit: equation 8 of arXiv:1105.3166.

    `unconstrained.value` is None when blind.
    """
    limit, applies = ABSENT, None
    if unconstrained.value is not None:
        applies = bool(mu_min.value > unconstrained.value)
        error = mu_min.error if applies else unconstrained.error
        if error is None and mu_min.error is not None:
            error = 0.0
        limit = Measured(power_constrained(unconstrained.value, mu_min.value), error)
    return PowerConstrainedLimit(
        limit=as_floats(limit.value),
        unconstrained=as_floats(unconstrained.value),
        mu_min=as_floats(mu_min.value),
        constrained=applies,
        empty=None if applies is None else bool(unconstrained.value == 0),
        expected_unconstrained=as_floats(bands.value),
        lower=as_floats(lower.value),
        unbounded=True if np.inf in (limit.value, mu_min.value) else None,
        limit_error=as_floats(limit.error, infinite=None),
        unconstrained_error=as_floats(unconstrained.error, infinite=None),
        mu_min_error=as_floats(mu_min.error, infinite=None),
        expected_unconstrained_error=as_floats(bands.error),
        lower_error=as_floats(lower.error, infinite=None),
    )


def as_floats(values: Any, infinite: float | None = np.inf) -> Any:
    """Python floats in nested tuples, with None for NaN, as results hold them."""

    def convert(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(map(convert, item))
        return None if item != item else infinite if item == np.inf else item + 0.0

    return None if values is None else convert(np.asarray(values, dtype=float).tolist())
