"""Coverage among the experiments that measure x < c, for a Gaussian with sigma = 1.

After Glen Cowan's slides "CLs, Power-Constrained Limits, etc." (Gran Sasso, 2025). A curve that
stays below 95% for every mu marks a negatively biased relevant subset.
Writes conditional-coverage.png in the working directory.
"""

import matplotlib.pyplot as plt
import numpy as np

from pclimits import gaussian

TITLES = {
    "classical": "Classical",
    "pcl": r"PCL, $M_\mathrm{min} = 0.16$",
    "cls": "CL$_s$",
    "unified": "Unified (Feldman-Cousins)",
}
CUTS = {1: ("-", "black"), 0: ("--", "#0060a0"), -1: ("-.", "#c05000")}

figure, panels = plt.subplots(2, 2, figsize=(9, 7), sharex=True, sharey=True, layout="constrained")
mu = np.linspace(0, 3, 900)
for axes, (method, title) in zip(panels.flat, TITLES.items(), strict=True):
    for cut, (line, colour) in CUTS.items():
        covered = gaussian.coverage(mu, method=method, given_below=cut)
        axes.plot(mu, covered, line, color=colour, label=rf"Given $x < {cut}$")
    axes.axhline(0.95, color="0.4", linestyle=":", label="Nominal 95%")
    axes.set(title=title, xlim=(0, 3), ylim=(-0.02, 1.03))
figure.supxlabel(r"True $\mu / \sigma$")
figure.supylabel("Conditional coverage probability")
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
figure.savefig("conditional-coverage.png", dpi=130)
print("Wrote conditional-coverage.png")
