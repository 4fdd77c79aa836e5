"""How conversion scales: ten times the events, and ten times the histograms.

Run `python benchmarks/conversion.py`. Each conversion runs in a fresh process, after a small one
that pays for the imports. Time is processor time, and memory is the peak resident size.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

BLOCK = 100_000
EVENTS = """
file: input.root
tree: events
variable: pt
bins: {count: 20, low: 0, high: 400}
flow: fold
cut: abs(eta) < 2.5
weight: weight
data: {cut: met < 50}
backgrounds: {name: top, cut: met >= 50 && met < 100}
signals: {name: signal, cut: met >= 100}
"""
HISTOGRAMS = """
file: input.root
data: data
backgrounds: top
signals: signal_*
modifiers:
  - name: "*"
    type: histosys
    up: "{modifier}_up/{nominal}"
    down: "{modifier}_down/{nominal}"
"""


def write_events(folder: Path, count: int, kind: str) -> None:
    import awkward as ak
    import numpy as np
    import uproot

    random = np.random.default_rng(1)
    jets = random.poisson(3, BLOCK)
    block = {
        "met": random.exponential(60, BLOCK).astype("f4"),
        "weight": random.normal(1, 0.1, BLOCK).astype("f4"),
        "pt": ak.unflatten(random.exponential(80, jets.sum()).astype("f4"), jets),
        "eta": ak.unflatten(random.normal(0, 2, jets.sum()).astype("f4"), jets),
    }
    with uproot.recreate(folder / "input.root", compression=uproot.ZSTD(1)) as file:
        tree = (file.mktree if kind == "TTree" else file.mkrntuple)("events", block)
        for _ in range(count // BLOCK - 1):
            tree.extend(block)
    (folder / "config.yaml").write_text(EVENTS)


def write_histograms(folder: Path, count: int, _kind: str) -> None:
    """Signal points with two variations each: five histograms a point."""
    import numpy as np
    import uproot

    histogram = uproot.to_writable((np.arange(20.0, 0, -1), np.arange(21.0)))
    samples = ["top", *(f"signal_{index}" for index in range(count // 5 - 1))]
    with uproot.recreate(folder / "input.root") as file:
        file.update(dict.fromkeys(["data", *samples], histogram))
        for name in ("jes_up", "jes_down", "pdf_up", "pdf_down"):
            file.mkdir(name).update(dict.fromkeys(samples, histogram))
    (folder / "config.yaml").write_text(HISTOGRAMS)


def convert(small: Path, folder: Path) -> tuple[float, float]:
    from pclimits._input.convert import check_conversion, recognise
    from pclimits._options import FormatOptions
    from pclimits._output.files.workspace import write_conversion

    for place in (small, folder):
        start = time.process_time()
        document, entry = recognise(place / "config.yaml")
        conversion = entry.doors.read(document, FormatOptions(strict=True))
        check_conversion(conversion, document.name)
        write_conversion(conversion, place / "workspace.json")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=500_000, help="in the smaller tree")
    parser.add_argument("--histograms", type=int, default=500, help="in the smaller file")
    options = parser.parse_args()
    cases = [
        ("TTree", "events", write_events, BLOCK, options.events),
        ("RNTuple", "events", write_events, BLOCK, options.events),
        ("TH1", "histograms", write_histograms, 20, options.histograms),
    ]
    print("| Input | Size | Time (s) | Ratio | Peak memory (MiB) | Ratio |")
    print("|---|---|---|---|---|---|")
    for kind, unit, write, least, count in cases:
        with tempfile.TemporaryDirectory() as scratch:
            folders = [Path(scratch, name) for name in ("least", "once", "tenfold")]
            for folder, size in zip(folders, (least, count, 10 * count), strict=True):
                folder.mkdir()
                in_fresh_process(write, folder, size, kind)
            (time_1, peak_1), (time_10, peak_10) = (
                in_fresh_process(convert, folders[0], folder) for folder in folders[1:]
            )
        print(
            f"| {kind} | {count:,} → {10 * count:,} {unit} "
            f"| {time_1:.2f} → {time_10:.2f} | {time_10 / time_1:.1f} "
            f"| {peak_1:.0f} → {peak_10:.0f} | {peak_10 / peak_1:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
