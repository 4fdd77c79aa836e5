"""This version beside the first release, which is taken from the repository's history."""

import json
import subprocess
import sys
import time
import warnings

import numpy as np
from harness import HERE, duration, print_table, ratio, start

FIRST_RELEASE = "0b500dab5897efbf4c9c23a3503ba4ec69ac2b38"
NUMBERS = {"PCL": ("pcl", "limit"), "μ_min": ("pcl", "mu_min"), "CLs limit": ("cls", "limit")}
# For each model: the release's toys, our precision, and how many seeds we run.
CALIBRATIONS = {"RegionA": (10_000, 0.02, 30), "1Lbb": (3000, 0.04, 16)}


def _sources(scratch):
    if not (scratch / "src").is_dir():
        git = ["git", "-C", HERE.parent, "archive", FIRST_RELEASE, "src"]
        archive = subprocess.run(git, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
    return scratch / "src", HERE.parent / "src"


def _run(source, path, runs):
    """For each set of options: the CPU time, and the limits with their errors."""
    command = ["env", f"PYTHONPATH={source}", sys.executable, __file__, path, json.dumps(runs)]
    lines = start(command, stdout=subprocess.PIPE).communicate()[0].splitlines()
    seconds, values, errors = zip(*map(json.loads, lines), strict=True)
    return np.array(seconds), np.array(values), np.array(errors, dtype=float)


def _workspaces(data, scratch, names=None):
    from speed import MODELS, prepared

    for name in names or MODELS:
        archive, choice = MODELS[name]
        yield name, prepared(data / archive, scratch, **choice)[0]


def limits(data, scratch, cap):
    rows = []
    for name, path in _workspaces(data, scratch):
        # In turn, so that a change in the machine's speed reaches both alike.
        rounds = [[_run(s, path, [{}] * 15)[0] for s in _sources(scratch)] for _ in range(4)]
        then, now = np.median(rounds, axis=2).min(axis=0)  # the host is noisy, and only ever slows
        rows.append([name, duration(then), duration(now), ratio(now / then)])
    print_table("A limit, beside the first release", ["", "0.1.0", "Now", "Ratio"], rows)


def calibration(data, scratch, cap):
    rows, (release, ours) = [], _sources(scratch)
    for name, path in _workspaces(data, scratch, CALIBRATIONS):
        toys, precision, seeds = CALIBRATIONS[name]
        (then,), (value,), (error,) = _run(release, path, [{"calculator": "toys", "toys": toys}])
        runs = [{"calculator": "toys", "precision": precision, "seed": n} for n in range(seeds)]
        seconds, values, errors = _run(ours, path, runs)
        scatter, reported = values.std(axis=0, ddof=1), np.sqrt((errors**2).mean(axis=0))
        # The cost of one error is the time, times the variance.
        gain = then * error**2 / (seconds.mean() * np.maximum(scatter, reported) ** 2)
        rows += [
            [
                f"{name}, {number}",
                f"{value[i]:.3f} ± {error[i]:.3f} in {duration(then)}",
                f"{values[:, i].mean():.3f} ± {reported[i]:.3f} in {duration(seconds.mean())}",
                f"{scatter[i] / reported[i]:.2f}",
                ratio(gain[i]),
            ]
            for i, number in enumerate(NUMBERS)
        ]
    header = ["", "0.1.0, `--toys`", "Now, `--precision`", "Scatter / error", "Gain at equal error"]
    print_table("Calibrated limits", header, rows)


def _measure(path, runs):
    import pclimits

    warnings.simplefilter("ignore", pclimits.PclimitsWarning)
    workspace = pclimits.load(path)
    model = workspace.model()
    data = workspace.data(model)
    pclimits.upper_limit(data, model)
    for options in json.loads(runs):
        started = time.process_time()
        result = pclimits.upper_limit(data, model, jobs=1, **options)
        seconds = time.process_time() - started
        values, errors = (
            [getattr(getattr(result, part), name + suffix) for part, name in NUMBERS.values()]
            for suffix in ("", "_error")
        )
        print(json.dumps([seconds, values, errors]))


if __name__ == "__main__":
    _measure(*sys.argv[1:])
