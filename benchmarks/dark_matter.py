"""The cost of a toy on alea models: beside alea itself, and as the bins grow tenfold.

A toy is drawn and fitted twice, with mu held and free. Times are CPU times in this process.
"""

import contextlib
import importlib.util
import io
import tarfile
import time
import tracemalloc
import warnings

import numpy as np
from harness import duration, print_table, ratio

import pclimits
from pclimits._inference.experiments import Experiments
from pclimits._likelihood.choice import choose_engine
from pclimits._likelihood.protocol import Search
from pclimits._run.inputs import Arguments, prepare
from pclimits._settings import Settings

MODELS = {
    "light-wimp": ("model.yaml", 0.15),
    "example": ("unbinned_wimp_statistical_model.yaml", 0.3),
}
BATCH, PEER_TOYS = 50, 8


def engine_for(workspace):
    model = workspace.model()
    inputs = prepare(Arguments(workspace.data(model), model), Settings())
    return choose_engine(model, inputs.parameters, "compiled")[0].rough()


def our_toy(engine, mu, batches=20):
    truth = np.where(np.arange(engine.start.size) == engine.poi, mu, engine.start)
    for batch in range(-2, batches):
        if batch == 0:  # the first ones warm up
            began = time.process_time()
        data = engine.draw(truth, 1, batch + 2, range(BATCH))
        starts = np.tile(truth, (BATCH, 1))
        held = engine.conditional_fit(data, np.full(BATCH, mu), starts, Search.SCREENED)
        toys = Experiments(engine, data, held.pars, Search.SCREENED, negative=False)
        toys.ratio(toys.rows, held)
    return (time.process_time() - began) / (batches * BATCH)


def aleas_toy(config, mu):
    from alea import BlueiceExtendedModel

    model = BlueiceExtendedModel.from_config(str(config), template_path=str(config.parent))
    np.random.seed(1)  # noqa: NPY002 (alea draws from the global state)
    began = time.process_time()
    for _ in range(PEER_TOYS):
        model.data = model.generate_data(wimp_rate_multiplier=mu)
        model.fit(wimp_rate_multiplier=mu)
        model.fit()
    return (time.process_time() - began) / PEER_TOYS


def beside_alea(data, scratch, cap):
    rows = []
    for name, (file, mu) in MODELS.items():
        with tarfile.open(data.parent / f"dark-matter/{name}.tar.gz") as archive:
            archive.extractall(scratch / name, filter="data")
        config = next((scratch / name).rglob(file))
        ours = our_toy(engine_for(pclimits.load(config)), mu)
        theirs = ["not installed", ""]
        if importlib.util.find_spec("alea"):
            with (
                contextlib.chdir(scratch),  # alea writes a cache
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()),
                warnings.catch_warnings(action="ignore"),
            ):
                seconds = aleas_toy(config, mu)
            theirs = [duration(seconds), ratio(seconds / ours)]
        rows.append([name, duration(ours), *theirs])
    print_table("One toy of an alea model", ["Model", "pclimits", "alea", "Ratio"], rows)


def sparse_workspace(bins):
    """450 events, with a shape parameter on five anchors."""
    x = (np.arange(bins) + 0.5) / bins

    def peak(events, centre):
        shape = np.exp(-0.5 * ((x - centre) / 0.12) ** 2)
        return (events * shape / shape.sum()).tolist()

    def factor(name):
        return {"name": name, "type": "normfactor", "data": None}

    anchors = [-2, -1, 0, 1, 2]
    background = {
        "name": "b",
        "data": peak(450, 0.4),
        "modifiers": [factor("k"), {"name": "t", "type": "argument", "data": "t"}],
        "anchors": {
            "axes": [{"argument": "t", "values": anchors}],
            "templates": [peak(450, 0.4 + 0.02 * t) for t in anchors],
        },
    }
    signal = {"name": "s", "data": peak(10, 0.8), "modifiers": [factor("mu")]}
    settings = [{"name": "t", "inits": [0], "bounds": [[-2, 2]]}]
    return {
        "version": "1.0.0",
        "channels": [{"name": "c", "samples": [signal, background]}],
        "observations": [{"name": "c", "data": background["data"]}],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": settings}}],
    }


def sparse_growth(data, scratch, cap):
    rows, before = [], None
    our_toy(engine_for(pclimits.load(sparse_workspace(500))), 1.0, 1)  # loads the libraries
    for bins in (5_000, 50_000):
        tracemalloc.start()
        engine = engine_for(pclimits.load(sparse_workspace(bins)))
        our_toy(engine, 1.0, 1)
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        seconds = our_toy(engine, 1.0)
        growth = [ratio(seconds / before[0]), ratio(memory / before[1])] if before else ["", ""]
        rows.append([f"{bins:,}", duration(seconds), f"{memory:.0f} MB", *growth])
        before = seconds, memory
    header = ["Bins", "A toy", "Memory", "Growth in time", "in memory"]
    print_table("450 events in more and more bins", header, rows)
