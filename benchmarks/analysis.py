"""Time `fit --impacts` beside cabinetry's ranking, and our optimiser beside pyhf's default.

    PCLIMITS_TEST_DATA=FOLDER python benchmarks/analysis.py [--cap SECONDS]

All times are CPU seconds on one core, from a model that is built already. A peer runs in a process
of its own, and is stopped at the cap. It needs Linux and the `peers` extra.
"""

import argparse
import json
import logging
import math
import os
import signal
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pyhf
from harness import duration, print_table, ratio, start

import pclimits

MODELS = {
    "erjr": ("models/atlas_erjr_200_100.json.gz", {}),
    "RegionA": ("hepdata/sbottom.tar.gz", {"region": "RegionA", "signal": "sbottom_900_250_60"}),
    "1Lbb": ("hepdata/1Lbb.tar.gz", {"signal": "C1N2_Wh_hbb_700_200"}),
}
TESTED_MU = {"erjr": 1.0, "RegionA": 0.2, "1Lbb": 1.0}
RANKED = ("erjr",)
REPEATS = 5
HYPOTEST_SHARE = 0.15  # of the cap


def load(name):
    path, choice = MODELS[name]
    return pclimits.load(Path(os.environ["PCLIMITS_TEST_DATA"], path), **choice)


def hypotest(name, data, model):
    return float(pyhf.infer.hypotest(TESTED_MU[name], data, model))


def ours(name, work):
    """The median time and the answer. Each call gets a new model, so that nothing is reused."""
    workspace, times = load(name), []
    for _ in range(1 + REPEATS):  # the first loads the kernels
        model = workspace.model()
        data = workspace.data(model)
        started = time.process_time()
        answer = work(name, data, model)
        times.append(time.process_time() - started)
    return statistics.median(times[1:]), answer


def serve_peer(job, name, cap):
    """Print one line of JSON. `begun` has the time at which each parameter's fits began."""
    workspace, begun = load(name), []
    model = workspace.model()
    data = workspace.data(model)

    def finish(**outcome):
        seconds = time.process_time() - started
        print(json.dumps({"seconds": seconds, "begun": begun, **outcome}), flush=True)
        os._exit(0)

    class Progress(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith("calculating impact"):
                begun.append(time.process_time() - started)

    if job == "ranking":
        import cabinetry

        pyhf.set_backend("jax")
        logging.getLogger("cabinetry").setLevel(logging.INFO)
        logging.getLogger("cabinetry").addHandler(Progress())
    signal.signal(signal.SIGPROF, lambda *_: finish(capped=True))
    signal.setitimer(signal.ITIMER_PROF, cap)
    started = time.process_time()
    try:
        if job == "ranking":
            cabinetry.fit.ranking(model, data, strategy=0)
            finish()
        finish(answer=hypotest(name, data, model))
    except (ValueError, pyhf.exceptions.FailedMinimization):
        finish(failed=True)


def peer(job, name, cap):
    command = [sys.executable, __file__, "--cap", cap, "--peer", job, name]
    printed = start(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL).communicate()[0]
    if not printed:
        raise SystemExit(f"Failed: {' '.join(map(str, command))}")
    return json.loads(printed.splitlines()[-1])


def compared(seconds, theirs):
    above = "> " if theirs.get("capped") or theirs.get("failed") else ""
    note = " (capped)" if theirs.get("capped") else " (then failed)" if above else ""
    return [
        duration(seconds),
        f"{above}{duration(theirs['seconds'])}{note}",
        f"{above}{ratio(theirs['seconds'] / seconds)}",
    ]


def ranking_row(name, cap):
    seconds, result = ours(name, lambda _, data, model: pclimits.fit(data, model, impacts=True))
    theirs, count = peer("ranking", name, cap), len(result.parameters) - 1
    begun, projected = theirs["begun"], ""
    if len(begun) > 1 and (theirs.get("capped") or theirs.get("failed")):
        whole = begun[0] + count * (begun[-1] - begun[0]) / (len(begun) - 1)
        projected = (
            f"{duration(whole)} ({ratio(whole / seconds)}), from {len(begun) - 1} of {count}"
        )
    return [name, *compared(seconds, theirs), projected]


def hypotest_row(name, cap):
    pyhf.set_backend("numpy", pclimits.optimizer())
    seconds, cls = ours(name, hypotest)
    theirs = peer("hypotest", name, cap)
    answer = theirs.get("answer", math.nan)
    # SciPy can stop at once and report success. Its time is then not that of a fit.
    note = " (they differ)" if abs(answer / cls - 1) > 0.05 else ""
    return [name, *compared(seconds, theirs), f"{cls:.4g}, {answer:.4g}{note}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cap", type=float, default=150, help="CPU seconds for the ranking")
    parser.add_argument("--peer", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not Path(os.environ.get("PCLIMITS_TEST_DATA", "."), "hepdata").is_dir():
        parser.error("set PCLIMITS_TEST_DATA to the folder of outside data (docs/validation.md)")
    warnings.simplefilter("ignore", pclimits.PclimitsWarning)
    if arguments.peer:
        serve_peer(*arguments.peer, arguments.cap)
    short = HYPOTEST_SHARE * arguments.cap
    print(f"CPU time; a peer's ranking is capped at {arguments.cap:g} s, its test at {short:g} s")
    print_table(
        "Ranking",
        ["Model", "pclimits", "cabinetry + JAX", "Ratio", "Projected to all parameters"],
        [ranking_row(name, arguments.cap) for name in RANKED],
    )
    print_table(
        "pyhf.infer.hypotest",
        ["Model", "Our optimiser", "pyhf's default", "Ratio", "CLs: ours, theirs"],
        [hypotest_row(name, short) for name in MODELS],
    )


if __name__ == "__main__":
    main()
