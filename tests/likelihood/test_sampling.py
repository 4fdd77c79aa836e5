import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import SEEDS, built, engine_of, random_spec
from scipy import stats

from pclimits._likelihood.sampling import poisson_quantile, uniforms


@given(SEEDS, st.floats(-4, 5))
def test_poisson_quantile_is_scipys(seed, exponent):
    probability = uniforms(seed, 0, range(100), 1)[:, 0]
    mean = np.array(10.0**exponent)
    assert (poisson_quantile(probability, mean) == stats.poisson.ppf(probability, mean)).all()


@pytest.mark.parametrize("mean", [2e7, 1e12, 1e20])
def test_huge_means(mean):
    probability = np.array([1e-6, 0.3, 0.99])
    pulls = (poisson_quantile(probability, np.array(mean)) - mean) / np.sqrt(mean)
    assert pulls == pytest.approx(stats.norm.ppf(probability), abs=2e-3)


def test_mean_of_zero_gives_no_events():
    assert not poisson_quantile(np.array([1e-15, 0.5, 1 - 1e-15]), np.zeros(3)).any()


@given(SEEDS, st.integers(1, 9), st.integers(0, 50))
def test_a_toy_depends_only_on_its_number(seed, width, first):
    assert (
        uniforms(seed, 1, range(60), width)[first:] == uniforms(seed, 1, range(first, 60), width)
    ).all()
    assert (uniforms(seed, 1, range(5), width) != uniforms(seed, 2, range(5), width)).all()


def test_toys_are_distributed_as_pyhfs():
    data, model = built(random_spec(5))
    engine = engine_of(data, model)
    pars = engine.start + 0.3 * engine.width
    ours = engine.draw(pars, 1, 1, range(4000))
    np.random.seed(1)  # noqa: NPY002 (pyhf draws from the global generator)
    theirs = model.make_pdf(pars).sample((4000,))
    assert {"normal", "poisson"} == {
        model.config.param_set(n).pdf_type for n in model.config.auxdata_order
    }
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue.min() > 1e-4
    assert np.corrcoef(ours.T) == pytest.approx(np.eye(len(data)), abs=0.08)
