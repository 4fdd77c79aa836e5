"""How time and memory grow with cores, toys, bins and systematics."""

import sys
import time
import tracemalloc

import numpy as np
import pyhf
from harness import CORES, HERE, duration, print_table, ratio, start, whole_process
from speed import MODELS, PCLIMITS

import pclimits

# Bins and systematics. trilepton has 51 bins and 298 systematics, of which 85 move several bins.
SIZES = [[(50, 85), (500, 85), (50, 850)], [(50, 298), (500, 298), (50, 2980)]]


def _seconds(work):
    started = time.perf_counter()
    answer = work()
    return time.perf_counter() - started, answer


def toys(data, scratch, cap):
    archive, choice = MODELS["RegionA"]
    workspace = pclimits.load(data / archive, **choice)
    model = workspace.model()

    def limit(**options):
        return _seconds(lambda: pclimits.upper_limit(workspace.data(model), model, **options))[0]

    limit()
    power, calculator = limit(power="toys", jobs=1), limit(calculator="toys", jobs=1)
    label = "RegionA, 10,000 toys: `--power toys`, then `--calculator toys`"
    rows = [[label, duration(power), duration(calculator), ratio(calculator / power), ""]]
    if len(CORES) > 1:
        one, two = (limit(power="toys", toys=20_000, jobs=jobs) for jobs in (1, 2))
        label = "RegionA, 20,000 toys: one core, then two"
        rows.append([label, duration(one), duration(two), ratio(one / two), ""])
    small = [*PCLIMITS, "limit", HERE.parent / "workspaces/counting.json", "-j", 1]
    idle = whole_process([*small, "--no-check"])[0]
    for option in ("--power", "--calculator"):
        few, many = (
            whole_process([*small, option, "toys", "--toys", n]) for n in (10_000, 100_000)
        )
        times = few[0] - idle, many[0] - idle
        label = f"counting.json, `{option} toys`: 10,000, then 100,000"
        rows.append([label, *map(duration, times), ratio(times[1] / times[0]), f"{many[1]:.0f} MB"])
    print_table("Toys", ["", "First", "Second", "Ratio", "Peak memory"], rows)


def generated(bins, systematics):
    """Five channels of eight samples, with staterror. A systematic moves one sample in four."""
    random = np.random.default_rng(1)
    x = np.linspace(-1, 1, bins // 5)
    size = 0.3 / np.sqrt(systematics)
    channels, observations = [], []
    for channel in range(5):
        mu = {"name": "mu", "type": "normfactor", "data": None}
        samples = [
            {"name": "signal", "data": (20 * np.exp(-8 * x**2) + 0.1).tolist(), "modifiers": [mu]}
        ]
        for index in range(7):
            rates = random.uniform(10, 100) * np.exp(-random.uniform(0, 1.5) * x)
            modifiers = [
                {"name": f"stat{channel}", "type": "staterror", "data": (0.05 * rates).tolist()}
            ]
            for number in np.flatnonzero(random.random(systematics) < 0.25):
                shift = size * np.polynomial.legendre.legval(x, [0, *random.normal(size=3)])
                norm = size * random.normal()
                shape = {
                    "hi_data": (rates * (1 + shift)).tolist(),
                    "lo_data": (rates * (1 - 0.9 * shift)).tolist(),
                }
                modifiers += [
                    {"name": f"sys{number}", "type": "histosys", "data": shape},
                    {
                        "name": f"sys{number}",
                        "type": "normsys",
                        "data": {"hi": 1 + norm, "lo": 1 - norm},
                    },
                ]
            samples.append(
                {"name": f"background{index}", "data": rates.tolist(), "modifiers": modifiers}
            )
        channels.append({"name": f"channel{channel}", "samples": samples})
        counts = random.poisson(np.sum([sample["data"] for sample in samples[1:]], axis=0))
        observations.append({"name": f"channel{channel}", "data": counts.tolist()})
    measurement = {"name": "m", "config": {"poi": "mu", "parameters": []}}
    return {
        "version": "1.0.0",
        "channels": channels,
        "observations": observations,
        "measurements": [measurement],
    }


def _measure(bins, systematics):
    spec = generated(bins, systematics)
    workspace = pyhf.Workspace(spec, validate=False)
    building, model = _seconds(lambda: workspace.model(validate=False))
    arguments = workspace.data(model), model
    tracemalloc.start()
    pclimits.upper_limit(*arguments)
    traced = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    limit = min(_seconds(lambda: pclimits.upper_limit(*arguments))[0] for _ in range(5))
    return limit, traced, building


def size(data, scratch, cap):
    small = pclimits.load(HERE.parent / "workspaces/counting.json")
    pclimits.upper_limit(small.data(small.model()), small.model())  # loads the kernels
    rows = []
    for sizes in SIZES:
        measured = [_measure(*pair) for pair in sizes]
        first = measured[0]
        for (bins, systematics), (limit, traced, building) in zip(sizes, measured, strict=True):
            rows.append(
                [
                    str(bins),
                    f"{systematics:,}",
                    f"{duration(limit)} ({ratio(limit / first[0])})",
                    f"{traced:.1f} MB ({ratio(traced / first[1])})",
                    f"{duration(building)} ({ratio(building / first[2])})",
                ]
            )
    header = [
        "Bins",
        "Systematics",
        "Limit",
        "Its memory",
        "pyhf builds the model",
    ]
    print_table("Model size", header, rows)


def conversion(data, scratch, cap):
    print("\n### Conversion\n", flush=True)
    start([sys.executable, HERE / "conversion.py"]).wait()
