"""The exclusion plot of the ATLAS search for electroweakinos with one lepton and two b-jets.

    python examples/exclusion_1Lbb.py 1Lbb.tar.gz

The argument is the archive of likelihoods from HEPData record 10.17182/hepdata.90607, or that
archive's own DOI. The left panel has CLs on its band, as the experiment draws it. The right has the
PCL on its own band, which stops at mu_min.

Writes 1Lbb-grid.json, 1Lbb-contours.csv and 1Lbb-exclusion.png in the working directory.
"""

import argparse
import sys

import matplotlib.pyplot as plt

import pclimits
from pclimits import plot


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the exclusion plot of the 1Lbb record.")
    parser.add_argument("source", help="the path or the DOI of the archive")
    parser.add_argument("-j", "--jobs", type=int, help="cores to use (default: all usable)")
    arguments = parser.parse_args()

    grid = pclimits.grid(arguments.source, jobs=arguments.jobs)
    grid.save("1Lbb-grid.json")
    plot.contours(grid, units="GeV", smooth=True).save("1Lbb-contours.csv")

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    for ax, method in ((left, "cls"), (right, "pcl")):
        plot.exclusion(
            grid,
            ax=ax,
            method=method,
            smooth=True,
            xlabel=r"$m(\tilde\chi_1^\pm / \tilde\chi_2^0)$ [GeV]",
            ylabel=r"$m(\tilde\chi_1^0)$ [GeV]",
        )
    figure.savefig("1Lbb-exclusion.png", dpi=130)
    print("Wrote 1Lbb-grid.json, 1Lbb-contours.csv and 1Lbb-exclusion.png")


if __name__ == "__main__":
    try:
        main()
    except pclimits.PclimitsError as error:
        sys.exit(f"error: {error}")
