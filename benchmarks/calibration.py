"""Calibrated limits: beside RooStats' FrequentistCalculator, on hard models, and on a record."""

import time

import numpy as np
from harness import Contender, duration, print_table, ratio, whole_process
from speed import MODELS, PCLIMITS, prepared

import pclimits

SEEDS = 5


def _timed(data, model, **options):
    started = time.process_time()
    result = pclimits.upper_limit(data, model, jobs=1, **options)
    return time.process_time() - started, result


def _arguments(source):
    workspace = pclimits.load(source)
    model = workspace.model()
    pclimits.upper_limit(workspace.data(model), model)  # so that the clock sees no first call
    return workspace.data(model), model


def _plain_toys_for(result):
    """The fewest plain toys that give the CLs limit this result's error.

    That is with all of them drawn right at the limit, and shared at best between the hypotheses.
    """
    limit, mu = result.cls.limit, np.array(result.scan.mu)
    ends = np.log(np.interp([limit / 1.15, limit * 1.15], mu, np.array(result.scan.cls, float)))
    slope = (ends[0] - ends[1]) / (2 * np.log(1.15))
    tails = np.array([(1 - result.settings.cl) * result.clb, result.clb])
    return (np.sqrt((1 - tails) / tails).sum() / (slope * result.cls.limit_error / limit)) ** 2


def beside_roostats(data, scratch, cap):
    rows = []
    for name in ("RegionA", "1Lbb"):
        archive, choice = MODELS[name]
        path, reference = prepared(data / archive, scratch, **choice)
        arguments = _arguments(path)
        seconds, results = zip(
            *(_timed(*arguments, calculator="auto", seed=seed) for seed in range(SEEDS)),
            strict=True,
        )
        results = [result for result in results if result.toys]
        error = np.mean([result.cls.limit_error / result.cls.limit for result in results])
        toys = np.mean([_plain_toys_for(result) for result in results])
        (peer,) = Contender("root", path, reference, ["frequentist"], cap)
        ours, theirs = np.mean(seconds), toys * peer["seconds"]
        cells = [duration(peer["seconds"]), f"{toys:,.0f}", duration(theirs), ratio(theirs / ours)]
        if "answer" not in peer:
            cells = ["too slow", f"{toys:,.0f}", "", ""]
        rows.append([name, f"{error:.1%}", duration(ours), *cells])
    header = ["", "Error of the CLs limit", "pclimits", "RooStats, a toy", "Toys that it needs"]
    print_table("Calibrated limits", [*header, "RooStats, scaled", "Ratio"], rows)


def hard_models(data, scratch, cap):
    rows = []
    for source in [*sorted(data.parent.glob("models/*.json.gz")), data / "trilepton.json.gz"]:
        arguments = _arguments(source)
        plain, checked, auto = (
            _timed(*arguments, **options)
            for options in ({}, {"check": True}, {"calculator": "auto"})
        )
        check = auto[1].check
        times = [f"{duration(run[0])} ({ratio(run[0] / plain[0])})" for run in (checked, auto)]
        error = f"{check.pcl_error / check.pcl:.1%}" if check else "no toys"
        rows.append([source.name.removesuffix(".json.gz"), duration(plain[0]), *times, error])
    header = ["", "Formulae", "With the check", "`auto`", "Its error on the PCL"]
    print_table("The check and `auto` on real models", header, rows)


def record(data, scratch, cap):
    command = [*PCLIMITS, "grid", data / "sbottom.tar.gz", "-j", 1, "-o", scratch / "grid.json"]
    formulae, auto = (
        whole_process([*command, *more])[0] for more in ([], ["--calculator", "auto"])
    )
    row = ["sbottom.tar.gz", duration(formulae), duration(auto), ratio(auto / formulae)]
    print_table("A whole record under `auto`", ["", "Formulae", "`auto`", "Ratio"], [row])
