"""Compare a minimum power of 0.16 with 0.5, for a Gaussian measurement.

After Glen Cowan's slides "CLs, Power-Constrained Limits, etc." (Gran Sasso, 2025). The right panel
is the coverage of the same limits.
Writes minimum-power.png in the working directory.
"""

import matplotlib.pyplot as plt
import numpy as np

from pclimits import gaussian

CURVES = [
    (r"PCL, $M_\mathrm{min} = 0.16$", {"method": "pcl"}, ("-", "#e69f00", 3.5)),
    (r"PCL, $M_\mathrm{min} = 0.5$", {"method": "pcl", "min_power": 0.5}, ("-", "black", 1.2)),
    ("CL$_s$", {"method": "cls"}, ("--", "#0060a0", 1.5)),
    ("Unified", {"method": "unified"}, ("-.", "#007050", 1.5)),
    ("Classical", {"method": "classical"}, (":", "black", 1.5)),
]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
x, mu = np.linspace(-3, 2, 400), np.linspace(0, 4, 1000)
for label, options, (line, colour, width) in CURVES:
    style = {"linestyle": line, "color": colour, "linewidth": width}
    _, high = gaussian.interval(x, **options)
    left.plot(x, np.ma.masked_equal(high, 0), label=label, **style)  # an empty interval has none
    right.plot(mu, gaussian.coverage(mu, **options), **style)
left.set(xlabel=r"Measured $x / \sigma$", ylabel=r"$\mu_\mathrm{up} / \sigma$")
left.set(title="Upper limits at 95% CL", xlim=(-3, 2), ylim=(0, 4))
right.set(xlabel=r"True $\mu / \sigma$", ylabel="Coverage probability")
right.set(title="Coverage", xlim=(0, 4), ylim=(0.94, 1.005))
left.legend(loc="upper left")
figure.savefig("minimum-power.png", dpi=130)
print("Wrote minimum-power.png")
