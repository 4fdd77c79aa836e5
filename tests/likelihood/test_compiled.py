import contextlib

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import (
    MU,
    SEEDS,
    built,
    counting,
    engine_of,
    histosys,
    modifier,
    normsys,
    one_channel,
    random_spec,
    sample,
)
from scipy import optimize

from pclimits._likelihood.backend import quietly
from pclimits._likelihood.protocol import Search

CLIPPING = st.sampled_from(
    [{}, {"clip_sample_data": 0.0}, {"clip_sample_data": 4.0}, {"clip_bin_data": 20.0}]
)


def twice_nll(model, pars, data):
    return -2 * model.logpdf(pars, data)[0]


@given(SEEDS, CLIPPING)
def test_likelihood_and_gradient_are_pyhfs(seed, clipping):
    data, model = built(random_spec(seed), **clipping)
    engine = engine_of(data, model)
    reach = np.where(engine.parameters.interpolated, 2.0, 0.5) * engine.width
    pars = engine.start + reach * np.random.default_rng(seed).uniform(-1, 1, reach.size)

    (deviance,), (gradient,) = engine.deviance_and_gradient(np.array(data, float), pars[None])

    saturated = engine.parameters.saturated(np.array(data, float))
    assert deviance + saturated == pytest.approx(twice_nll(model, pars, data), rel=1e-10)
    assert engine.predict(pars[None])[0] == pytest.approx(model.expected_data(pars), rel=1e-11)
    differences = [
        (twice_nll(model, pars + step, data) - twice_nll(model, pars - step, data)) / 2e-5
        for step in np.diag(1e-5 * engine.width)
    ]
    assert gradient * engine.width == pytest.approx(differences, rel=1e-5, abs=1e-4)


@given(SEEDS, st.sampled_from([2, 4, 7]), CLIPPING)
def test_minimum_is_never_worse_than_pyhfs(seed, most_bins, clipping):
    data, model = built(random_spec(seed, most_bins=most_bins), **clipping)
    engine = engine_of(data, model)
    fits = engine.fit(np.array([data], float), engine.start[None], Search.THOROUGH)
    ours = twice_nll(model, fits.pars[0], data)
    theirs = twice_nll(model, model.config.suggested_init(), data)
    with quietly(), contextlib.suppress(pyhf.exceptions.FailedMinimization):
        theirs = twice_nll(model, pyhf.infer.mle.fit(data, model), data)

    assert ours <= theirs + 1e-6
    assert ours == pytest.approx(fits.deviance[0] + engine.parameters.saturated(np.array(data)))
    assert (fits.pars[0] >= engine.parameters.lower).all()
    assert (fits.pars[0] <= engine.parameters.upper).all()


@given(SEEDS)
def test_slope_is_that_of_the_profile(seed):
    data, model = built(random_spec(seed))
    engine = engine_of(data, model)
    scale = engine.start[engine.poi]
    rows = np.tile(np.array(data, float), (3, 1))
    centre = engine.conditional_fit(
        rows[:1], np.array([2 * scale]), engine.start[None], Search.LOCAL
    )
    mu = scale * np.array([1.99, 2.0, 2.01])
    fits = engine.conditional_fit(rows, mu, np.tile(centre.pars, (3, 1)), Search.LOCAL)
    difference = (fits.deviance[2] - fits.deviance[0]) / 0.02
    assert fits.slope[1] * scale == pytest.approx(difference, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("name", ["compiled", "pyhf"])
@pytest.mark.parametrize(("hi", "lo"), [(42, 42), (38, 44), (44, 38)])
def test_same_side_systematic_gives_its_global_minimum(name, hi, lo):
    data, model = counting(47, 30, histosys("generator", [hi], [lo]))
    engine = engine_of(data, model, name)
    index = model.config.par_slice("generator").start
    start = engine.start.copy()
    start[index] = 0.0 if hi == lo else np.sign(lo - hi)  # the saddle, or the worse side

    fits = engine.conditional_fit(
        np.array([data], float), np.zeros(1), start[None], Search.SCREENED
    )

    def along(alpha):
        return twice_nll(model, np.where(np.arange(2) == index, alpha, 0.0), data)

    least = min(optimize.minimize_scalar(along, bounds=side).fun for side in ((-3, 0), (0, 3)))
    assert twice_nll(model, fits.pars[0], data) == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize(("name", "tolerance"), [("compiled", 1e-7), ("pyhf", 1e-3)])
def test_rate_of_an_empty_bin_stops_at_zero(name, tolerance):
    # pyhf's logpdf would go on to alpha = -2 and a rate of -3.
    data, model = counting(0, 1, histosys("wide", [3], [-1]))
    engine = engine_of(data, model, name)
    fits = engine.conditional_fit(
        np.array([data], float), np.zeros(1), engine.start[None], Search.LOCAL
    )
    assert fits.deviance[0] == pytest.approx(0.5**2, abs=tolerance)


def test_minimum_at_the_kink_of_a_clipped_sample():
    data, model = one_channel(
        [1],
        sample("s", [1], MU),
        sample("b", [10]),
        sample("fakes", [1], histosys("wide", [4], [-2])),
        clip_sample_data=0.0,
    )
    engine = engine_of(data, model)
    fits = engine.conditional_fit(
        np.array([data], float), np.zeros(1), engine.start[None], Search.LOCAL
    )
    assert fits.deviance[0] == pytest.approx(2 * (9 - np.log(10)) + 1 / 9, abs=1e-5)


@pytest.mark.parametrize("events", [1e4, 1e6, 1e9])
def test_narrow_curved_valley(events):
    # The count fixes the product of two factors, and the constraints share it out.
    data, model = counting(
        1.5 * events, events, normsys("a", 1.1, 1 / 1.1), normsys("b", 1.3, 1 / 1.3)
    )
    engine = engine_of(data, model)
    fits = engine.conditional_fit(
        np.array([data], float), np.zeros(1), engine.start[None], Search.LOCAL
    )
    expected = np.log(1.5) ** 2 / (np.log(1.1) ** 2 + np.log(1.3) ** 2 + 1 / (1.5 * events))
    assert fits.deviance[0] == pytest.approx(expected, rel=1e-4)


def test_many_bins_and_many_systematics():
    random = np.random.default_rng(1)
    rates = random.uniform(50, 500, 60)
    shapes = [histosys(f"s{i}", *(rates * random.uniform(0.95, 1.05, (2, 60)))) for i in range(45)]
    stat = modifier("stat", "staterror", (0.03 * rates).tolist())
    data, model = one_channel(
        random.poisson(rates), sample("s", np.sqrt(rates), MU), sample("b", rates, stat, *shapes)
    )
    engine, row = engine_of(data, model), np.array(data, float)
    fits = engine.conditional_fit(row[None], np.full(1, 0.4), engine.start[None], Search.LOCAL)
    gradient = engine.deviance_and_gradient(row, fits.pars)[1][0] * engine.width
    assert np.abs(np.delete(gradient, engine.poi)).max() < 2e-3


def sparse_model(seed, bins, systematics):
    """Each systematic moves some bins of some samples, so packs have gaps and lone members."""
    random = np.random.default_rng(seed)
    samples = [sample("s", random.uniform(1, 9, bins), MU)]
    for name in "abc":
        rates = random.uniform(50, 500, bins)
        moved = random.random((systematics, 1, bins)) < random.random((systematics, 1, 1))
        varied = rates * (1 + moved * random.uniform(-0.04, 0.04, (systematics, 2, bins)))
        modifiers = [histosys(f"s{i}", *pair) for i, pair in enumerate(varied)]
        modifiers += [
            normsys(f"s{i}", *random.uniform(0.95, 1.05, 2).tolist()) for i in range(systematics)
        ]
        samples.append(sample(name, rates, *(m for m in modifiers if random.random() < 0.3)))
    return one_channel(random.poisson(np.sum([s["data"] for s in samples], axis=0)), *samples)


@given(SEEDS, st.integers(1, 19), st.integers(0, 22))
def test_any_number_of_bins_and_systematics(seed, bins, systematics):
    data, model = sparse_model(seed, bins, systematics)
    engine, row = engine_of(data, model), np.array(data, float)
    random = np.random.default_rng(seed)
    pars = np.where(engine.parameters.interpolated, random.uniform(-2, 2, engine.start.size), 1.0)
    step = 1e-5 * random.normal(size=pars.size)

    (deviance,), (gradient,) = engine.deviance_and_gradient(row, pars[None])
    fits = engine.conditional_fit(row[None], np.ones(1), pars[None], Search.LOCAL)

    wanted = twice_nll(model, pars, data) - engine.parameters.saturated(row)
    assert deviance == pytest.approx(wanted, abs=1e-8)
    change = twice_nll(model, pars + step, data) - twice_nll(model, pars - step, data)
    assert 2 * gradient @ step == pytest.approx(change, rel=1e-5, abs=1e-9)
    at_minimum = engine.deviance_and_gradient(row, fits.pars)[1][0]
    assert np.abs(at_minimum[engine.parameters.interpolated]).max(initial=0) < 2e-3


@pytest.mark.parametrize("events", [32, 33, 34, 36])
@pytest.mark.parametrize("side", [-1, 1])
def test_minima_close_together_are_told_apart(events, side):
    # A trial fit ends early near the known minimum, which must not hide a shallow neighbour.
    data, model = counting(events, 30, histosys("generator", [42.3], [42]))
    engine = engine_of(data, model)
    start = np.where(engine.parameters.interpolated, side, 0.0)
    fits = engine.conditional_fit(
        np.array([data], float), np.zeros(1), start[None], Search.THOROUGH
    )
    alphas = np.linspace(-1, 1, 401)
    least = min(twice_nll(model, alpha * np.abs(start), data) for alpha in alphas)
    assert twice_nll(model, fits.pars[0], data) <= least + 1e-6


def test_per_bin_parameters_stay_out_of_the_dense_factorisation():
    bins = 200
    data, model = one_channel(
        [50] * bins,
        sample("s", [1] * bins, MU),
        sample(
            "b", [50] * bins, modifier("stat", "staterror", [3.0] * bins), normsys("n", 1.1, 0.9)
        ),
    )
    assert engine_of(data, model)._scratch()[1].cholesky.shape == (4, 4)  # mu, n and padding


@given(SEEDS)
def test_a_row_does_not_depend_on_its_batch(seed):
    data, model = built(random_spec(seed))
    engine = engine_of(data, model)
    toys = engine.draw(engine.start, seed, 1, range(6))
    start = np.tile(engine.start, (6, 1))
    together = engine.fit(toys, start, Search.SCREENED)
    alone = engine.fit(toys[4:5], start[:1], Search.SCREENED)
    assert together.pars[4].tobytes() == alone.pars[0].tobytes()
