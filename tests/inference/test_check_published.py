"""The check's verdict on published points, against plain toys that share none of its weights."""

import os

import numpy as np
import pytest
from models import engine_of

import pclimits
from pclimits._inference.ensembles import SIGNAL_STREAM
from pclimits._inference.experiments import Experiments
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._likelihood.protocol import Search
from pclimits._options import ModelOptions, SourceOptions

POINTS = int(os.environ.get("PCLIMITS_CHECKED_POINTS", 10))  # a fifth of them from 1Lbb
TOYS = 4000


def plain_p_values(data, model, mu):
    engine = engine_of(data, model)
    observed = Experiments(engine, np.array([data]), engine.start, Search.THOROUGH, negative=False)
    for value in mu:
        fit = engine.conditional_fit(
            observed.data, np.array([value]), observed.null.pars, Search.THOROUGH
        )
        threshold = observed.signed_ratio(observed.rows, fit)[0]
        drawn = engine.draw(fit.pars[0], 5, SIGNAL_STREAM, range(TOYS))
        toys = Experiments(engine, drawn, fit.pars[0], Search.SCREENED, negative=False)
        starts = np.tile(fit.pars, (TOYS, 1))
        fits = engine.conditional_fit(drawn, np.full(TOYS, value), starts, Search.SCREENED)
        yield np.mean(toys.signed_ratio(toys.rows, fits) >= threshold)


@pytest.mark.slow
@pytest.mark.parametrize(("archive", "share"), [("sbottom", 0.8), ("1Lbb", 0.2)])
def test_no_miss_and_no_false_alarm(shared, archive, share):
    catalogue = open_catalogue(SourceOptions(shared / f"hepdata/{archive}.tar.gz"))
    signals, wrong = list(catalogue.select()), []
    for index in np.random.default_rng(13).permutation(len(signals))[: round(share * POINTS)]:
        signal = signals[index]
        workspace = catalogue.background(signal.background).workspace(signal, ModelOptions())
        model = workspace.model()
        data = workspace.data(model)
        check = pclimits.upper_limit(data, model, check=True, jobs=1).check
        ratio = max(np.array(list(plain_p_values(data, model, check.mu))) / check.p_mu)
        print(f"{signal.name}: plain {ratio:.2f}, check {max(check.ratios):.2f}, {check.passed}")
        if ratio > 2 if check.passed else ratio < 1.2:
            wrong.append((signal.name, ratio, check))
    assert wrong == []
