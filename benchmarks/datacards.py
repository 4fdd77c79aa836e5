"""The cost of a limit from a datacard with autoMCStats, as its bins grow tenfold.

    python benchmarks/datacards.py [CARD MASS]

Each card runs in a process of its own, after a small one has loaded the libraries. Times are CPU
times, and memory is the growth of the peak. A CARD of your own is timed too.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import boost_histogram as bh
import numpy as np
import uproot
from harness import duration, print_table, ratio, start

CHANNELS, BACKGROUNDS, SHAPES = 4, 5, 10
BINS = (100, 1_000, 10_000)


def write_card(folder, bins):
    random = np.random.default_rng(1)
    axis = bh.axis.Regular(bins // CHANNELS, 0, 1)
    x = axis.centers
    channels = [f"c{n}" for n in range(CHANNELS)]
    yields = {"signal": 200 / bins**0.5 * np.exp(-50 * (x - 0.7) ** 2)}
    yields |= {f"b{n}": 30 * np.exp(-(1 + n) * x) for n in range(BACKGROUNDS)}

    def histogram(contents, weight=0.3):
        filled = bh.Histogram(axis, storage=bh.storage.Weight())
        filled[...] = np.column_stack([contents, weight * contents])
        return filled

    with uproot.recreate(folder / f"{bins}.root") as file:
        for channel in channels:
            total = sum(yields.values()) - yields["signal"]
            file[f"{channel}/data_obs"] = histogram(random.poisson(total) * 1.0, 1)
            for process, nominal in yields.items():
                file[f"{channel}/{process}"] = histogram(nominal)
                for shape in range(SHAPES):
                    tilt = np.exp(0.03 * np.sin((shape + 1) * x + random.uniform(0, 6)))
                    file[f"{channel}/{process}_s{shape}Up"] = histogram(nominal * tilt)
                    file[f"{channel}/{process}_s{shape}Down"] = histogram(nominal / tilt)
    columns = [(c, p, number) for c in channels for number, p in enumerate(yields)]
    lines = [
        f"shapes * * {bins}.root $CHANNEL/$PROCESS $CHANNEL/$PROCESS_$SYSTEMATIC",
        *(
            " ".join([keyword, *(str(column[place]) for column in columns)])
            for place, keyword in enumerate(("bin", "process", "process"))
        ),
        "rate" + " -1" * len(columns),
        *(f"s{shape} shape" + " 1" * len(columns) for shape in range(SHAPES)),
        "* autoMCStats 10",
    ]
    (folder / f"{bins}.txt").write_text("\n".join(lines))
    return folder / f"{bins}.txt"


def measure(card, mass=None):
    import pclimits

    def run(path, mass):
        began = time.process_time()
        workspace = pclimits.load(path, mass=mass)
        read = time.process_time()
        model = workspace.model()
        pclimits.upper_limit(workspace.data(model), model, jobs=1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        return read - began, time.process_time() - read, peak, model.config.nmaindata

    warnings.simplefilter("ignore")
    before = run(Path(__file__).parents[1] / "workspaces/cards/peak.txt", 300)[2]
    reading, fitting, peak, bins = run(card, mass)
    print(json.dumps([bins, reading, fitting, peak - before]))


def measured(*words):
    process = start([sys.executable, __file__, "--measure", *words], stdout=subprocess.PIPE)
    return json.loads(process.communicate()[0])


def main():
    with tempfile.TemporaryDirectory() as folder:
        found = {"generated": [measured(write_card(Path(folder), bins)) for bins in BINS]}
    if sys.argv[1:]:
        found[Path(sys.argv[1]).name] = [measured(*sys.argv[1:])]
    rows = []
    for name, runs in found.items():
        for before, (bins, reading, fitting, memory) in zip([None, *runs], runs, strict=False):
            growth = ["", ""]
            if before:
                growth = [ratio((reading + fitting) / sum(before[1:3])), ratio(memory / before[3])]
            costs = [duration(reading), duration(fitting), f"{memory:.0f} MB"]
            rows.append([name, f"{bins:,}", *costs, *growth])
    header = ["Card", "Bins", "Reading", "Limit", "Memory", "Growth in time", "in memory"]
    print_table("A limit from a datacard", header, rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main()
