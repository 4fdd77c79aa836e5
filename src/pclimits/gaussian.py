"""Limits and intervals for one Gaussian measurement x of a signal mu >= 0, with known sigma.

Every numeric argument broadcasts. Scalars give floats, and anything else gives arrays.
Below, α = 1 − CL, Φ is the standard normal CDF and z = Φ⁻¹(1 − α).

References:
    - Cowan, Cranmer, Gross and Vitells, "Power-Constrained Limits", arXiv:1105.3166.
    - Cousins, arXiv:physics/0001031, for the unified and the conditioned construction.
"""

from pclimits._closed_forms.gaussian import coverage, interval, mu_min, power

__all__ = ["coverage", "interval", "mu_min", "power"]
