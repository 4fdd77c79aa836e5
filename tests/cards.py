"""Writing small datacards, and asking their models questions."""

import boost_histogram as bh
import numpy as np
import uproot

import pclimits
from pclimits._likelihood.choice import choose_engine
from pclimits._likelihood.parameters import describe
from pclimits._likelihood.protocol import Search
from pclimits._origin import load_notices

COUNTING = """\
bin a b
observation 12 30
bin a a b b
process s top s top
process 0 1 0 1
rate 3 10 2 28
"""
TEMPLATES = """\
shapes * * shapes.root $PROCESS $PROCESS_$SYSTEMATIC
bin a
observation -1
bin a a
process s top
process 0 1
rate -1 -1
"""


def write_histograms(path, histograms):
    """Each is its contents, or a tuple of contents and errors."""
    with uproot.recreate(path) as file:
        for name, given in histograms.items():
            contents, errors = given if isinstance(given, tuple) else (given, np.zeros(len(given)))
            filled = bh.Histogram(bh.axis.Regular(len(contents), 0, 1), storage=bh.storage.Weight())
            filled[...] = np.column_stack([contents, np.square(errors)])
            file[name] = filled


def write(folder, text, name="card.txt", **histograms):
    (folder / name).write_bytes(text.encode())
    if histograms:
        write_histograms(folder / "shapes.root", histograms)
    return folder / name


def load(folder, text, **histograms):
    return pclimits.load(write(folder, text, **histograms))


def notices(workspace):
    return "\n".join(map(str, load_notices(workspace)))


def settings(workspace):
    return {item["name"]: item for item in workspace["measurements"][0]["config"]["parameters"]}


def rates(workspace, **values):
    """pyhf's expected counts by channel, with the other parameters at their starts."""
    model = workspace.model()
    pars = np.array(model.config.suggested_init())
    for name, value in values.items():
        pars[model.config.par_slice(name)] = value
    counts = model.expected_actualdata(pars)
    return {name: counts[where] for name, where in model.config.channel_slices.items()}


def limit(workspace, **options):
    model = workspace.model()
    return pclimits.upper_limit(workspace.data(model), model, **options)


def profile(workspace, mus):
    """-2 ln L at each of `mus`, above its least value for mu >= 0."""
    model = workspace.model()
    config = model.config
    start = config.suggested_init(), config.suggested_bounds(), config.suggested_fixed()
    engine, _ = choose_engine(model, describe(config, *map(np.array, start)), "compiled")
    data = np.array([workspace.data(model)] * len(mus))
    starts = np.array([engine.start] * len(mus))
    fits = engine.conditional_fit(data, np.array(mus, dtype=float), starts, Search.THOROUGH)
    return fits.deviance - engine.fit(data[:1], starts[:1], Search.THOROUGH).deviance[0]
