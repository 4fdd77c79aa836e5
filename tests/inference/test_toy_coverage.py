"""The coverage of the procedures that use toys, against closed forms and exact sums."""

import numpy as np
import pytest
from gaussian_profiler import coverage, study
from models import counting, loaded
from scipy.stats import norm, poisson

import pclimits


@pytest.mark.parametrize(
    "options", [pytest.param({"calculator": "toys"}, marks=pytest.mark.slow), {"power": "toys"}]
)
def test_gaussian(options):
    found = coverage(study(0.0, toys=600, **options), [0.2, 1.5], 400)
    error = 3 * np.sqrt(0.05 * 0.95 / 600)
    assert found.unconstrained.coverage == pytest.approx([0.95, 0.95], abs=error)
    assert found.pcl.coverage == pytest.approx([1.0, 0.95], abs=error)
    assert found.pcl.coverage[0] > 0.99
    assert found.unconstrained.spurious_exclusion == pytest.approx(norm.cdf(-1), abs=0.05)
    assert found.pcl.spurious_exclusion == 0


@pytest.mark.parametrize("calculator", ["toys", "auto"])
def test_counts(calculator):
    """With toys, mu is excluded by the counts whose Poisson tail is below 5%."""
    mu, n = np.array([2.0, 3.6, 7.6]), np.arange(40)[:, None]
    result = pclimits.coverage(*counting(0, 0.5), mu=mu, calculator=calculator, toys=1000)
    exact = (poisson.pmf(n, 0.5 + mu) * (poisson.cdf(n, 0.5 + mu) >= 0.05)).sum(axis=0)
    found = result.unconstrained
    assert (np.abs(found.coverage - exact) <= 3.5 * np.array(found.coverage_error)).all()
    formulae = pclimits.coverage(*counting(0, 0.5), mu=mu, toys=1000).unconstrained
    assert formulae.coverage[0] < 0.93 < found.coverage[0]


@pytest.mark.slow
def test_the_worst_ensemble_covers_where_the_fitted_one_does_not(shared):
    source = shared / "hepdata/sbottom.tar.gz"
    arguments = loaded(source, region="RegionB", signal="sbottom_700_680_550")
    fitted, worst = (
        pclimits.coverage(*arguments, mu=0.972, calculator="toys", ensemble=name, toys=2500)
        for name in ("fitted", "worst")
    )
    assert fitted.pcl.coverage[0] == pytest.approx(0.915, abs=0.02)  # computed elsewhere, +- 0.006
    assert worst.pcl.coverage[0] + 2 * worst.pcl.coverage_error[0] > 0.94
