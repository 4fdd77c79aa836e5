"""Redraw figure 6 of Cousins, arXiv:physics/0001031, and the coverage that its text describes.

Writes cousins-figure-6.png in the working directory.
"""

import matplotlib.pyplot as plt
import numpy as np

from pclimits import gaussian

STYLES = {
    "conditioned": {"label": "Conditioned (Roe-Woodroofe)", "linestyle": "-", "color": "#0060a0"},
    "unified": {"label": "Unified (Feldman-Cousins)", "linestyle": ":", "color": "black"},
}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
x, mu = np.linspace(-2, 4, 600), np.linspace(0, 4, 600)
for method, style in STYLES.items():
    low, high = gaussian.interval(x, method=method, cl=0.9)
    left.plot(x, high, **style)
    left.plot(x, low, **{**style, "label": None})
    right.plot(mu, gaussian.coverage(mu, method=method, cl=0.9), **style)
left.set(xlabel=r"Measured $x / \sigma$", ylabel=r"$\mu / \sigma$", xlim=(-2, 4), ylim=(0, 6))
left.set_title("Intervals at 90% CL")
right.set(xlabel=r"True $\mu / \sigma$", ylabel="Coverage probability", xlim=(0, 4), ylim=(0.48, 1))
right.set_title("Coverage over all experiments")
left.legend(loc="upper left")
right.legend(loc="lower right")
figure.savefig("cousins-figure-6.png", dpi=130)
print("Wrote cousins-figure-6.png")
