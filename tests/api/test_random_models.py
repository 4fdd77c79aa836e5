"""Limits on random models, against a slow search that shares no code with ours."""

import os

import numpy as np
import pytest
from models import built
from plain_search import PlainSearch, disagreements
from random_models import FAMILIES, random_workspace

import pclimits
from pclimits._inference.profile import Profile

# The whole comparison takes a quarter of an hour, so it runs only when it is asked for.
SLOW_MODELS = int(os.environ.get("PCLIMITS_RANDOM_MODELS", 300))


def compare(seed, monkeypatch, *, clip=False, many_shapes=False, **options):
    """The other search also starts from each of our minima, and judges them by its own likelihood.

    That can only make it stricter, or let it confirm a minimum that it would have missed.
    """
    minima, record = [], Profile.record

    def spy(self, fits, *search):
        minima.extend(fits.pars[np.isfinite(fits.deviance)].copy())
        record(self, fits, *search)

    monkeypatch.setattr(Profile, "record", spy)
    data, model = built(
        random_workspace(seed, many_shapes=many_shapes),
        **({"clip_sample_data": 0.0} if clip else {}),
    )
    result = pclimits.upper_limit(data, model, **options)
    monkeypatch.undo()
    hints = list(np.array(minima)[np.unique(np.round(minima, 1), axis=0, return_index=True)[1]])
    return disagreements(result, data[: model.config.nmaindata], model, hints=hints)


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_the_other_search_has_the_likelihood_of_pyhf(seed):
    _, model = built(random_workspace(seed))
    search, random = PlainSearch(model), np.random.default_rng(seed)
    for _ in range(5):
        pars = np.clip(search.init + random.normal(size=search.init.size), 0.01, search.upper)
        pars *= np.where(search.init == 0, random.choice([-1, 1], pars.size), 1)
        assert search.rates(pars) == pytest.approx(model.expected_actualdata(pars), rel=1e-9)


@pytest.mark.parametrize("first", range(0, 36, 12))
def test_a_few_dozen(first, monkeypatch):
    for seed in range(first, first + 12):
        assert compare(seed, monkeypatch) == [], seed


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, SLOW_MODELS, 50))
def test_many(first, monkeypatch):
    found = {seed: compare(seed, monkeypatch) for seed in range(first, first + 50)}
    assert {seed: wrong for seed, wrong in found.items() if wrong} == {}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_with_many_noisy_shapes(seed, monkeypatch):
    assert compare(seed, monkeypatch, many_shapes=True) == []


@pytest.mark.slow
def test_with_clipped_yields(monkeypatch):
    found = {seed: compare(seed, monkeypatch, clip=True) for seed in range(60)}
    assert {seed: wrong for seed, wrong in found.items() if wrong} == {}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_with_the_pyhf_engine(seed, monkeypatch):
    assert compare(seed, monkeypatch, engine="pyhf") == []
