"""From ROOT files to a limit: write simulated inputs, convert them, and set PCL and CLs limits.

Everything is written to the working directory, and ROOT is not needed. The same search is
converted twice, from histograms (hists.root) and from events (events.root with events.yaml).
"""

import shlex
import subprocess
import sys
from pathlib import Path

import boost_histogram as bh
import numpy as np
import uproot

import pclimits

EDGES = np.linspace(100, 600, 11)
CONFIG = """\
file: events.root
tree: "{sample}"
weight: weight
flow: overflow
channels:
  - name: SR
    variable: mass
    cut: n_jets >= 2
    bins: {count: 10, low: 100, high: 600}
data: data
backgrounds: [ttbar, "w*"]
signals: sig_300
modifiers:
  - {type: lumi, relative: 0.02}
  - {name: ttbar_xsec, type: normsys, samples: ttbar, up: 1.06, down: 0.94}
  - name: energy_scale
    type: histosys
    up: {replace: {mass: mass_up}}
    down: mirror
"""


def simulate() -> dict[str, dict[str, np.ndarray]]:
    """Falling backgrounds, two resonances, and data that hold only background."""
    random = np.random.default_rng(7)

    def events(mass: np.ndarray, total: float) -> dict[str, np.ndarray]:
        return {
            "mass": mass,
            "mass_up": 1.01 * mass,
            "n_jets": random.poisson(3, len(mass)),
            "weight": np.full(len(mass), total / len(mass)),
        }

    backgrounds = {"ttbar": (120, 900), "wjets": (80, 500), "ww": (160, 100)}
    samples = {
        name: events(50 + random.exponential(slope, 20_000), total)
        for name, (slope, total) in backgrounds.items()
    }
    for mass in (300, 400):
        samples[f"sig_{mass}"] = events(random.normal(mass, 25, 5_000), 30)
    drawn = [random.exponential(slope, random.poisson(n)) for slope, n in backgrounds.values()]
    observed = 50 + np.concatenate(drawn)
    return {"data": events(observed, len(observed)), **samples}


def write_inputs() -> None:
    with uproot.recreate("events.root") as trees, uproot.recreate("hists.root") as histograms:
        for name, columns in simulate().items():
            trees.mktree(name, columns)
            chosen = columns["n_jets"] >= 2
            histogram = bh.Histogram(bh.axis.Variable(EDGES), storage=bh.storage.Weight())
            histogram.fill(columns["mass"][chosen], weight=columns["weight"][chosen])
            histograms[name] = histogram
    Path("events.yaml").write_text(CONFIG, encoding="utf-8")


def convert(arguments: str) -> None:
    print(f"\n$ pclimits convert {arguments}", flush=True)
    command = [sys.executable, "-m", "pclimits", "convert", *shlex.split(arguments)]
    subprocess.run(command, check=True)


def main() -> None:
    write_inputs()
    convert(
        "hists.root --data data --signal sig_300 --background ttbar --background 'w*' "
        "--flow overflow -o from_histograms.json"
    )
    convert("events.yaml -o from_events.json")
    print()
    for source in ("from_histograms.json", "from_events.json"):
        workspace = pclimits.load(source)
        model = workspace.model()
        result = pclimits.upper_limit(workspace.data(model), model)
        print(f"{source}: mu < {result.pcl.limit:.3f} (PCL), {result.cls.limit:.3f} (CLs)")


if __name__ == "__main__":
    main()
