import numpy as np
import pytest

from pclimits import gaussian, poisson
from pclimits._errors import InputError

CALLS = {
    gaussian.interval: {"x": 1, "sigma": 1, "method": "unified-pcl"},
    gaussian.power: {"mu": 1, "sigma": 1},
    gaussian.mu_min: {"sigma": 1},
    gaussian.coverage: {"mu": 1, "sigma": 1, "method": "pcl", "given_below": 2},
    poisson.interval: {"n": 1, "background": 1, "method": "unified-pcl"},
    poisson.power: {"mu": 1, "background": 1},
    poisson.mu_min: {"background": 1},
    poisson.coverage: {"mu": 1, "background": 1, "method": "pcl", "given_below": 2},
}
every_function = pytest.mark.parametrize(
    "function", CALLS, ids=lambda function: f"{function.__module__}.{function.__name__}"
)


def outputs(function, **changes):
    result = function(**{**CALLS[function], **changes})
    return result if isinstance(result, tuple) else (result,)


@every_function
def test_arguments_broadcast_and_scalars_give_floats(function):
    first, levels = next(iter(CALLS[function])), [0.68, 0.9, 0.95]
    grids = outputs(function, **{first: [[1], [4]], "cl": levels})
    assert all(grid.shape == (2, 3) for grid in grids)
    for grid, single in zip(grids, outputs(function, **{first: 4, "cl": 0.9}), strict=True):
        assert type(single) is float
        assert grid[1, 1] == pytest.approx(single, rel=1e-12)
    assert all(empty.shape == (0,) for empty in outputs(function, **{first: []}))


@every_function
def test_no_argument_lets_nonsense_through(function):
    masked = np.ma.array([1, 2], mask=[False, True])
    for name in [*CALLS[function], "cl"]:
        for nonsense in (np.nan, -np.inf, "1", 1j, True, [1, [2]], [1, None], masked):
            with pytest.raises(InputError, match=name):
                outputs(function, **{name: nonsense})


@pytest.mark.parametrize(
    ("function", "changes", "remedy"),
    [
        (gaussian.interval, {"method": "fc"}, "Choose one of: classical, pcl"),
        (gaussian.interval, {"cl": 95}, "fraction above 0.5"),
        (gaussian.interval, {"cl": 0.05}, "fraction above 0.5"),
        (gaussian.interval, {"min_power": 16}, "fraction above 0 and below 1"),
        (gaussian.interval, {"sigma": [1, 0]}, "sigma = 0 .* above 0"),
        (gaussian.interval, {"x": 1e200, "sigma": 1e-200}, "same units"),
        (gaussian.interval, {"x": [1, 2], "sigma": [1, 2, 3]}, r"x \(2,\), sigma \(3,\)"),
        (gaussian.power, {"mu": -1}, "0 or more"),
        (poisson.interval, {"n": 2.5}, "whole number"),
        (poisson.interval, {"n": -1}, "whole number"),
        (poisson.interval, {"n": np.inf}, "pclimits.gaussian"),
        (poisson.interval, {"background": -0.1}, "0 or more"),
        (poisson.interval, {"monotone": "no"}, "True or False"),
        (poisson.mu_min, {"background": 1e9}, "pclimits.gaussian"),
        (poisson.coverage, {"given_below": 0}, "No count lies below"),
    ],
)
def test_errors_give_the_remedy(function, changes, remedy):
    with pytest.raises(InputError, match=remedy):
        outputs(function, **changes)
