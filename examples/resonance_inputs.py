"""Write the invented inputs of docs/root-to-figure.md: search.root and cross_sections.csv.

They are a search for a resonance, with a signal region (SR) and a control region (CR) for the top
background. The data hold no signal. ROOT is not needed.
"""

from pathlib import Path

import boost_histogram as bh
import numpy as np
import uproot

MASSES = range(400, 1001, 100)  # GeV
EVENTS_PER_FB = 20  # the luminosity times the acceptance
# Each background's number of events, and the slope of its spectrum in GeV.
BACKGROUNDS = {
    "SR": {"top": (6000, 220), "wjets": (3000, 180)},
    "CR": {"top": (9000, 220), "wjets": (600, 180)},
}


def histogram(masses: np.ndarray, total: float) -> bh.Histogram:
    empty = bh.Histogram(bh.axis.Regular(18, 300, 1200), storage=bh.storage.Weight())
    return empty.fill(masses, weight=total / len(masses))


def cross_section(mass: float) -> float:
    return 25 * np.exp(-(mass - 400) / 170)  # fb


def main() -> None:
    random = np.random.default_rng(3)
    with uproot.recreate("search.root") as file:

        def write(name: str, masses: np.ndarray, total: float) -> None:
            for suffix, scale in (("", 1), ("_jes_up", 1.01), ("_jes_down", 0.99)):
                file[name + suffix] = histogram(scale * masses, total)

        for region, samples in BACKGROUNDS.items():
            observed = []
            for name, (total, slope) in samples.items():
                write(f"{region}/{name}", 200 + random.exponential(slope, 500_000), total)
                observed.extend(200 + random.exponential(slope, random.poisson(total)))
            file[f"{region}/data"] = histogram(np.array(observed), len(observed))
        for mass in MASSES:
            peak = random.normal(mass, 0.07 * mass, 20_000)
            write(f"SR/sig_{mass}", peak, EVENTS_PER_FB * cross_section(mass))

    rows = [f"{mass},{cross_section(mass):.3g},10%\n" for mass in MASSES]
    heading = "mass,cross_section,cross_section_uncertainty\n"
    Path("cross_sections.csv").write_text(heading + "".join(rows), encoding="utf-8")


if __name__ == "__main__":
    main()
