"""Constraints and samples that a conversion spreads over extra channels and samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import MU, codes, loaded, modifier, one_channel, sample

import pclimits

CARD = """imax 1
jmax 1
kmax *
bin sr
observation {count}
bin sr sr
process s b
process 0 1
rate 8 {rate}
{lines}
"""


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    path = tmp_path_factory.mktemp("cards") / "card.txt"

    def read(count, rate, *lines):
        path.write_text(CARD.format(count=count, rate=rate, lines="\n".join(lines)))
        return loaded(path)

    return read


def named(result):
    return {parameter.name: parameter for parameter in result.parameters}


@given(st.integers(2, 200), st.floats(0.1, 2), st.integers(1, 100))
def test_a_gmn_is_fitted_as_a_shapesys_is(card, events, factor, count):
    rate = events * factor
    converted = pclimits.fit(*card(count, rate, f"side gmN {events} - {factor}"))
    error = modifier("side", "shapesys", [rate / events**0.5])
    native = pclimits.fit(*one_channel([count], sample("s", [8], MU), sample("b", [rate], error)))
    found, wanted = named(converted)["side"], named(native)["side[0]"]
    assert found.pull == pytest.approx(wanted.pull, abs=1e-3)
    assert found.prior_width == pytest.approx(events**0.5)
    assert converted.goodness_of_fit.dof == native.goodness_of_fit.dof == 0
    (channel,) = converted.yields
    before = native.yields[0].total.prefit
    assert channel.total.prefit.total == pytest.approx(before.total)
    assert channel.total.prefit.total_error == pytest.approx(before.total_error)


@pytest.mark.parametrize("engine", ["compiled", "pyhf"])
def test_a_param_has_a_pull_and_no_bin(card, engine):
    given = card(560, 1000, "k rateParam sr b 1", "k param 1 0.1 [0,2]")
    result = pclimits.fit(*given, engine=engine)
    k = named(result)["k"]
    assert (k.prior_width, k.pull) == pytest.approx((0.1, (k.value - 1) / 0.1))
    assert [channel.name for channel in result.yields] == ["sr"]
    assert result.yields[0].total.prefit.total_error == pytest.approx(100)
    messages = {warning.code: warning.message for warning in result.warnings}
    assert "'k' by -4.2" in messages["large-pull"]
    assert "of channel 'sr'" in messages["poor-fit"]


def test_a_fixed_param_adds_no_degree_of_freedom(card):
    data, model = card(30, 20, "k rateParam sr b 1", "k param 1 0.1")
    result = pclimits.fit(data, model, fixed_params=[n == "k" for n in model.config.par_names])
    assert (result.goodness_of_fit.dof, named(result)["k"].pull) == (0, None)


def test_a_param_in_a_formula_is_a_constraint(card):
    lines = ("p extArg 1", "q extArg 1", "p param 1 0.1", "q param 1 0.001")
    result = pclimits.fit(*card(560, 1000, *lines, "k rateParam sr b @0/@1 p,q"))
    assert result.goodness_of_fit.dof == 0
    assert result.yields[0].total.prefit.total_error == pytest.approx(100, rel=1e-3)
    # As in Combine, a param ends at four sigma.
    assert any("'p' by -4.0" in warning.message for warning in result.warnings)


def test_a_sideband_of_one_event_has_both_impacts(card):
    result = pclimits.fit(*card(2, 0.3, "side gmN 1 - 0.3"), impacts=True)
    assert named(result)["side"].impact == pytest.approx((0.3 / 8, -0.3 / 8), rel=1e-3)
    assert "failed-impact" not in codes(result)


def test_the_parts_of_a_sample_are_summed(tmp_path):
    path = tmp_path / "card.txt"
    path.write_text(CARD.format(count=9, rate=15, lines="skew lnN - 0.5/1.1"))
    with pytest.warns(pclimits.PclimitsWarning, match="approximated"):
        plain = pclimits.load(path).plain()
    model = plain.model()
    data = plain.data(model)
    assert len(model.config.samples) > 2
    result = pclimits.fit(data, model)
    background, signal = result.yields[0].samples
    assert (background.name, signal.name, result.mu_hat) == ("b", "s", 0)
    pars = [parameter.value for parameter in result.parameters]
    assert background.postfit.bins == pytest.approx(model.expected_actualdata(pars))


def test_a_simplified_likelihood_has_its_chi_square():
    background, signal = np.array([3e6, 2e6, 1e6]), np.array([0, 500, 3000])
    covariance = 1e6 * np.array([[9, 3, 1], [3, 4, 1], [1, 1, 2]])
    excess = np.array([4000, -3000, 5000])
    workspace = pclimits.from_covariance(signal, background, background + excess, covariance)
    model = workspace.model()
    result = pclimits.fit(workspace.data(model), model)
    weights = np.linalg.inv(covariance + np.diag(background))
    variance = 1 / (signal @ weights @ signal)
    mu_hat = variance * signal @ weights @ excess
    left = excess - mu_hat * signal
    goodness = result.goodness_of_fit
    assert (result.mu_hat, result.mu_error, goodness.deviance, goodness.dof) == pytest.approx(
        (mu_hat, variance**0.5, left @ weights @ left, 2), rel=3e-3
    )
    assert result.yields[0].total.prefit.bins_error == pytest.approx(np.diag(covariance) ** 0.5)
