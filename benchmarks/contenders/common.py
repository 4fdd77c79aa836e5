"""What every contender does alike: timing, finding limits, and reporting to the driver.

A contender is a script: `python contenders/NAME.py WORKSPACE REFERENCE_JSON JOB...`. It prints
one line of JSON for each job that it finishes.
"""

import json
import statistics
import sys
import time

import numpy as np
from scipy.optimize import brentq

ALPHA = 0.05


def timed(work, budget):
    """The median time of repeated calls, and the last answer. A slow call is made once."""
    times = []
    while not times or sum(times) < budget:
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
    return statistics.median(times), answer


def crossings(p_values, low, high):
    """Where each of `p_values(mu)` falls to alpha, to 0.1%. All searches share what is known."""
    known = {}

    def excess(mu, index):
        if mu not in known:
            known[mu] = np.log(np.maximum(p_values(mu), 1e-300) / ALPHA)
        return known[mu][index]

    excess(low, 0), excess(high, 0)
    limits = []
    for index in range(len(known[low])):
        below = [mu for mu in known if known[mu][index] > 0]
        above = [mu for mu in known if known[mu][index] <= 0]
        if below and above:
            limits.append(brentq(excess, max(below), min(above), args=(index,), rtol=1e-3))
        else:
            limits.append(high if below else 0.0)
    return limits


def serve(contender):
    """Peers are told a bracket around the answer, which pclimits has to find for itself."""
    path, reference, *jobs = sys.argv[1:]
    reference = json.loads(reference)
    low, high = min(reference) / 2, max(reference) * 2
    with open(path) as file:  # noqa: PTH123
        instance = contender(json.load(file), low, high)
    instance.our_limit = reference[0]
    for job in jobs:
        print("START", job, flush=True)
        if job == "process":  # the driver times the whole process
            seconds, answer = 0.0, instance.limit()
        else:
            instance.warm_up(job)
            print("START", job, flush=True)
            seconds, answer = timed(getattr(instance, job), 0.0 if job == "check" else 4.0)
        if job in (
            "toys",
            "gradient",
            "frequentist",
        ):  # these answer with a list, and are timed per entry
            seconds /= len(answer)
        print("RESULT", json.dumps({"job": job, "seconds": seconds, "answer": answer}), flush=True)
