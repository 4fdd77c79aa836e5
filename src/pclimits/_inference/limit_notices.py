"""What a limit's own numbers give reason to warn of."""

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.blame import signal_absorbers
from pclimits._inference.study import Study
from pclimits._results.limit import CLsLimit, PowerConstrainedLimit


def limit_notices(study: Study, pcl: PowerConstrainedLimit, cls: CLsLimit) -> list[Notice]:
    """Raises ComputationError if the model is blind to its signal, even by the formulae."""
    if pcl.mu_min == np.inf and study.expected.mu_min == np.inf:
        raise ComputationError(
            f"No value of mu is large enough to be excluded: {_absorption(study, asimov=True)}. "
            "Fix or constrain a free factor that acts like the signal or multiplies it, and "
            "review any uncertainty that can take the signal to zero."
        )
    notices = []
    edges = {
        "the PCL": [pcl.limit],
        "the CLs limit": [cls.limit],
        "part of the expected bands": [*(pcl.expected_unconstrained or ()), *(cls.expected or ())],
    }
    if unbounded := [name for name, values in edges.items() if np.inf in values]:
        message = (
            f"There is no finite value for {', nor for '.join(unbounded)} "
            "(infinite in Python, null in files): however large mu is, "
            f"{_absorption(study, asimov=np.inf not in (pcl.limit, cls.limit))}. Review that "
            "uncertainty, or bound it."
        )
        if (study.mu_hat or 0) > 1e4 * study.sigma:
            message += " The best fit runs off too, and mu_hat is only where it stopped."
        notices.append(Notice("unbounded-limit", message))
    if pcl.limit == 0:
        message = (
            "The interval is empty and mu_min is 0, so the PCL excludes every signal however "
            "small. Raise the minimum power, or quote the CLs limit."
        )
        notices.append(Notice("empty-limit", message))
    return notices + _zero_rate_notices(study, [pcl.limit, cls.limit])


def _absorption(study: Study, *, asimov: bool) -> str:
    profile = study.observed.asimov_profile if asimov else study.observed.profile
    names = signal_absorbers(study.profiler, profile.fits.pars[-1], study.null)
    return f"the signal can be hidden by {names}" if names else "the signal changes too little"


def _zero_rate_notices(study: Study, limits: list[float | None]) -> list[Notice]:
    """Limits that lie where mu becomes impossible, and not where a p-value falls."""
    places = np.array([limit for limit in limits if limit and np.isfinite(limit)])
    profile = study.observed.profile
    if not (profile.impossible_from < 1.001 * places).any():
        return []
    rates = study.profiler.sample_yields(profile.nearest(profile.impossible_from)[None])[0]
    emptied = int(np.argmin(rates.sum(axis=0) / np.maximum(np.abs(rates).sum(axis=0), 1e-300)))
    message = (
        f"A limit lies at mu = {profile.impossible_from:.4g}, where a negative signal takes the "
        f"rate of bin {emptied} (counting from 0, through all channels) to zero. Larger mu are "
        "ruled out by the model itself and not by the test. Check that the signal is still linear "
        "in mu there."
    )
    return [Notice("limit-at-zero-rate", message)]
