"""Exact limits and intervals for a count n ~ Poisson(mu + b), with a known background b.

The signal mu is in events. Every numeric argument broadcasts. Scalars give floats, and anything
else gives arrays. Below, α = 1 − CL and F(n; λ) is the Poisson probability of at most n events.

References:
    - Cowan, Cranmer, Gross and Vitells, "Power-Constrained Limits", arXiv:1105.3166.
    - Feldman and Cousins, arXiv:physics/9711021, for the unified intervals.
    - Roe and Woodroofe, Phys. Rev. D 60 (1999) 053009, for the conditioned intervals.
"""

from pclimits._closed_forms.poisson import coverage, interval, mu_min, power

__all__ = ["coverage", "interval", "mu_min", "power"]
