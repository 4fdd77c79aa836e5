"""How HistFactory numbers the bins of a channel and adds up their statistical errors."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pclimits._input.toolkit.binned import Floats


def root_order(shape: tuple[int, ...]) -> NDArray[np.int64]:
    """For each of our bins, its place in a list of gammas. There, x runs fastest."""
    return np.arange(math.prod(shape)).reshape(shape, order="F").ravel()


def gamma_names(name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    return tuple(f"gamma_{name}_bin_{'_'.join(map(str, index))}" for index in np.ndindex(shape))


def relative_error(yields: Sequence[Floats], errors: Sequence[Floats]) -> Floats:
    """Of the sum of some samples. Zero where that sum is not positive."""
    total = np.sum(yields, axis=0)
    error = np.sqrt(np.sum(np.square(errors), axis=0))
    relative: Floats = np.divide(error, total, out=np.zeros_like(error), where=total > 0)
    return relative
