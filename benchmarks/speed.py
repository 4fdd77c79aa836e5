"""pclimits beside its peers, on the published models."""

import importlib.util
import json
import sys

import numpy as np
from harness import Contender, contender_command, duration, print_table, ratio, whole_process

import pclimits

MODELS = {
    "RegionA": ("sbottom.tar.gz", {"region": "RegionA", "signal": "sbottom_900_250_60"}),
    "1Lbb": ("1Lbb.tar.gz", {"signal": "C1N2_Wh_hbb_700_200"}),
    "trilepton": ("trilepton.json.gz", {}),
}
PEERS = {
    "nextstat": "NextStat",  # optional: it is under the AGPL, and so in none of our extras
    "pyhf_jax": "pyhf + JAX",
    "root": "RooStats",
    "cabinetry": "cabinetry",
    "pyhf_numpy": "pyhf + NumPy",
}
if importlib.util.find_spec("nextstat") is None:
    del PEERS["nextstat"]
JOBS = {
    "gradient": "Likelihood and gradient",
    "fit": "Single-start fit",
    "limit": "Limit with bands",
    "toys": "Limit of one toy",
}
# A peer's CLs takes several fits, and its limit dozens. What cannot finish is not started.
LEAST_FITS = {"check": 3, "limit": 40, "toys": 25}
OUTLIERS = ("atlas_compressed_sleptons", "lhcb_rdst_demo", "cms_open_data_ttbar_ml")
GRID_SAMPLES = {
    "sbottom.tar.gz": [
        ("RegionA", "sbottom_1400_950_60"),
        ("RegionB", "sbottom_700_680_550"),
        ("RegionC", "sbottom_1600_850_60"),
    ],
    "1Lbb.tar.gz": [(None, "C1N2_Wh_hbb_1000_400")],
}
PCLIMITS = [sys.executable, "-m", "pclimits"]


def prepared(source, scratch, **choice):
    """The patched workspace as a file, and our CLs limit and band on it."""
    workspace = pclimits.load(source, **choice)
    model = workspace.model()
    cls = pclimits.upper_limit(workspace.data(model), model).cls
    path = scratch / "workspace.json"
    path.write_text(json.dumps(workspace))
    return path, [cls.limit, *cls.expected]


def _run_peer(peer, path, reference, cap):
    """By job: its result, or None if it was not started because it could not finish in time."""
    jobs = ["gradient"] * (peer == "pyhf_jax") + ["fit", "check", "limit"]
    jobs += ["toys"] * (peer not in ("cabinetry", "nextstat"))  # which have no unconstrained limit
    found = dict.fromkeys(jobs)
    for result in Contender(peer, path, reference, jobs, cap):
        found[result["job"]] = result
        following = next((job for job in jobs if found[job] is None), None)
        if LEAST_FITS.get(following, 0) * (found["fit"] or {}).get("seconds", 0) > cap:
            break
    return found


def _cell(peer, job, ours):
    if job not in peer:
        return ""
    if (theirs := peer[job]) is None:
        return "too slow"
    if theirs.get("failed"):
        return "failed"
    if theirs.get("capped") and job == "toys":  # the cap was for several toys
        return "too slow"
    above = "> " * theirs.get("capped", False)
    seconds = theirs["seconds"]
    return f"{above}{duration(seconds)} ({above}{ratio(seconds / ours['seconds'])})"


def _agreement(found, reference):
    if "answer" in (found["limit"] or {}):
        return (
            f"limits within {np.abs(np.array(found['limit']['answer']) / reference - 1).max():.2%}"
        )
    if "answer" in (found["check"] or {}):
        return f"CLs at our limit: {found['check']['answer']:.4f}"
    return "unchecked"


def one_model(data, scratch, cap):
    for name, (archive, choice) in MODELS.items():
        path, reference = prepared(data / archive, scratch, **choice)
        jobs = [*JOBS, "first_limit"]
        ours = {
            result["job"]: result for result in Contender("pclimits", path, reference, jobs, cap)
        }
        peers = [_run_peer(peer, path, reference, cap) for peer in PEERS]
        rows = [
            [
                label,
                duration(ours[job]["seconds"]),
                *(_cell(peer, job, ours[job]) for peer in peers),
            ]
            for job, label in JOBS.items()
        ]
        first = ours["first_limit"]
        rows.insert(
            3,
            [
                "The same, first call",
                duration(first["seconds"]),
                *(_cell(p, "limit", first) for p in peers),
            ],
        )
        rows.append(["Agreement", "", *(_agreement(peer, reference) for peer in peers)])
        print_table(name, ["", "pclimits", *PEERS.values()], rows)


def outliers(data, scratch, cap):
    """The models that are hardest for the search, against a typical one."""
    archive, choice = MODELS["RegionA"]
    sources = {"sbottom RegionA": (data / archive, choice)}
    sources |= {name: (data.parent / f"models/{name}.json.gz", {}) for name in OUTLIERS}
    seconds = {}
    for name, (source, choice) in sources.items():
        path, reference = prepared(source, scratch, **choice)
        jobs = Contender("pclimits", path, reference, ["limit", "first_limit"], cap)
        seconds[name] = np.array([result["seconds"] for result in jobs])
    usual = seconds["sbottom RegionA"]
    rows = [
        [name, *(f"{duration(t)} ({ratio(t / u)})" for t, u in zip(times, usual, strict=True))]
        for name, times in seconds.items()
    ]
    print_table("Hard models", ["", "Limit", "First call"], rows)


def process(data, scratch, cap):
    archive, choice = MODELS["RegionA"]
    path, reference = prepared(data / archive, scratch, **choice)
    options = [word for key, value in choice.items() for word in (f"--{key}", value)]
    command = [*PCLIMITS, "limit", data / archive, *options]
    commands = {"pclimits limit, from the archive": command}
    for peer in ("pyhf_jax", "root"):
        label = f"{PEERS[peer]}, from the patched workspace"
        commands[label] = contender_command(peer, path, reference, ["process"])
    # In turn, so that a change in the machine's speed reaches all alike.
    rounds = [[whole_process(each)[0] for each in commands.values()] for _ in range(5)]
    times = np.median(rounds, axis=0)
    rows = [
        [label, duration(seconds), ratio(seconds / times[0])]
        for label, seconds in zip(commands, times, strict=True)
    ]
    first = whole_process(["env", f"NUMBA_CACHE_DIR={scratch / 'cache'}", *command])[0]
    rows.append(["Compiling our kernels, once", duration(first - times[0]), ""])
    print_table("The whole process, RegionA", ["", "Time", "Ratio"], rows)


def grids(data, scratch, cap):
    rows = []
    for archive, points in GRID_SAMPLES.items():
        output = scratch / "grid.json"
        seconds, memory = whole_process([*PCLIMITS, "grid", data / archive, "-j", 1, "-o", output])
        count = len(pclimits.read(output).points)
        theirs = []
        for region, signal in points:
            path, reference = prepared(data / archive, scratch, region=region, signal=signal)
            (result,) = Contender("pyhf_jax", path, reference, ["new_model"], 10 * cap)
            theirs.append(result["seconds"])
        each, peer = seconds / count, np.mean(theirs)
        rows.append(
            [
                archive,
                str(count),
                duration(each),
                duration(peer),
                ratio(peer / each),
                f"{memory:.0f} MB",
            ]
        )
    header = [
        "Record",
        "Points",
        "pclimits, a point",
        "pyhf + JAX, a point",
        "Ratio",
        "Peak memory",
    ]
    print_table("Whole records", header, rows)
