"""Redraw figures 1 to 4 of "Power-Constrained Limits" (arXiv:1105.3166).

Writes paper-figure-1.png to paper-figure-4.png in the working directory. Figures 2 and 3 are the
paper's formulae. Figures 1 and 4 are sketches there, and are drawn here for a Gaussian measurement.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from pclimits import gaussian

MIN_POWER = stats.norm.cdf(-1)
LIMITS = {
    "pcl": {"label": "PCL", "linestyle": "-", "color": "#e69f00", "linewidth": 3},
    "cls": {"label": "CL$_s$ and Bayesian", "linestyle": "--", "color": "#0060a0"},
    "classical": {"label": "Classical", "linestyle": ":", "color": "black"},
}


def sensitivity():
    """Figure 1: the test statistic with and without signal, for a weak and a strong signal."""
    figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    q = np.linspace(0.02, 16, 800)
    critical = stats.norm.ppf(0.95) ** 2
    for axes, mu, title in zip(panels, (0.2, 2.5), ("(a) Little", "(b) Substantial"), strict=True):
        # The root of q is mu − x where that is positive. The rest is a spike at q = 0, not drawn.
        with_signal, without = (stats.norm.pdf(q**0.5, loc) / (2 * q**0.5) for loc in (0, mu))
        axes.plot(q, with_signal, color="black", label=r"$f(q_\mu \mid \mu)$")
        axes.plot(q, without, "--", color="#0060a0", label=r"$f(q_\mu \mid 0)$")
        power = f"Power: {gaussian.power(mu):.2f}"
        axes.fill_between(q, without, where=q > critical, color="#cfe3f2", label=power)
        axes.fill_between(q, with_signal, where=q > critical, color="0.5", label="Size: 0.05")
        axes.axvline(critical, color="0.3", linestyle=":", label="Start of the critical region")
        axes.set(xlabel=r"$q_\mu$", xlim=(0, 16), ylim=(0, 0.2))
        axes.set_title(rf"{title} sensitivity, $\mu = {mu}\sigma$")
        axes.legend()
    panels[0].set_ylabel("Probability density")
    return figure


def power_curve():
    """Figure 2: the power against the background-only hypothesis."""
    figure, axes = plt.subplots(figsize=(6, 4.2), layout="constrained")
    mu, floor = np.linspace(0, 5, 200), gaussian.mu_min()
    axes.plot(mu, gaussian.power(mu), color="black", label=r"$M_0(\mu)$")
    marker = rf"$M_\mathrm{{min}} = {MIN_POWER:.2f}$ at $\mu_\mathrm{{min}} = {floor:.2f}\sigma$"
    axes.plot([0, floor, floor], [MIN_POWER, MIN_POWER, 0], "--", color="#0060a0", label=marker)
    axes.set(xlabel=r"$\mu / \sigma$", ylabel="Power at 95% CL", xlim=(0, 5), ylim=(0, 1.03))
    axes.legend(loc="lower right")
    return figure


def limits_and_coverage():
    """Figure 3: three upper limits, and how often each covers the true signal."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    x, mu = np.linspace(-4, 4, 400), np.linspace(0, 5, 1000)
    for method, style in LIMITS.items():
        _, high = gaussian.interval(x, method=method)
        left.plot(x, np.ma.masked_equal(high, 0), **style)  # an empty interval has no limit
        right.plot(mu, gaussian.coverage(mu, method=method), **style)
    left.set(xlabel=r"$\hat\mu / \sigma$", ylabel=r"$\mu_\mathrm{up} / \sigma$")
    left.set(title="(a) Upper limits at 95% CL", xlim=(-4, 4), ylim=(0, 6))
    right.set(xlabel=r"$\mu / \sigma$", ylabel="Coverage probability")
    right.set(title="(b) Coverage", xlim=(0, 5), ylim=(0.9, 1.01))
    left.legend(loc="upper left")
    right.legend(loc="upper right")
    return figure


def mass_scan():
    """Figure 4: the constraint applied at each mass of an invented search."""
    figure, axes = plt.subplots(figsize=(7, 4.6), layout="constrained")
    mass = np.linspace(100, 200, 400)
    sigma = 0.6 + ((mass - 160) / 60) ** 2
    x = sigma * (1.2 * np.sin((mass - 100) / 7) - 0.3)

    def limit(measured, method="classical"):
        return gaussian.interval(measured, sigma=sigma, method=method)[1]

    axes.plot(mass, limit(x, "pcl"), color="#f0c060", linewidth=6, label="PCL")
    axes.plot(mass, limit(x), ":", color="black", label="Observed, unconstrained")
    axes.plot(mass, limit(0), color="#0060a0", label="Median, unconstrained")
    axes.plot(mass, limit(-sigma), "--", color="#0060a0", label="0.16 and 0.84 quantiles")
    axes.plot(mass, limit(sigma), "--", color="#0060a0")
    axes.set(xlabel="Mass (GeV)", ylabel=r"Upper limit on $\mu$ at 95% CL")
    axes.set(xlim=(100, 200), ylim=(0, 4.5))
    axes.legend(loc="upper right")
    return figure


if __name__ == "__main__":
    for number, draw in enumerate((sensitivity, power_curve, limits_and_coverage, mass_scan), 1):
        draw().savefig(f"paper-figure-{number}.png", dpi=130)
        print(f"Wrote paper-figure-{number}.png")
