"""Write peak.root, the histograms of peak.txt, from a fixed seed."""

from pathlib import Path

import boost_histogram as bh
import numpy as np
import uproot

AXIS = bh.axis.Regular(12, 200, 620)
MC_WEIGHT = 0.1


def histogram(contents, weight=MC_WEIGHT):
    filled = bh.Histogram(AXIS, storage=bh.storage.Weight())
    filled[...] = np.column_stack([contents, weight * contents])
    return filled


def spectrum(length):
    falling = np.exp(-AXIS.centers / length)
    return 3000 * falling / falling.sum()


if __name__ == "__main__":
    with uproot.recreate(Path(__file__).with_name("peak.root")) as file:
        file["data_obs"] = histogram(np.random.default_rng(3).poisson(spectrum(130)) * 1.0, 1)
        for suffix, length in (("", 130), ("_slopeUp", 136), ("_slopeDown", 124)):
            file[f"continuum{suffix}"] = histogram(spectrum(length))
        for mass in (300, 400, 500):
            peak = np.exp(-0.5 * ((AXIS.centers - mass) / 25) ** 2)
            file[f"signal{mass}"] = histogram(50 * peak / peak.sum(), 0.01)
