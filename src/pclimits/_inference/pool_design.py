"""Which distributions to draw a pool's toys from, for the data of a study."""

import numpy as np

from pclimits._inference.ensembles import POOL_STREAM, ensemble_truths
from pclimits._inference.mixture import Member, Mixture, tilt_to, tilted, uncovered
from pclimits._inference.pool import ToyPool, pool_key
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import Floats, Search

_DEEP = 1.5  # a deficit of more sigma than this gets toys of its own


def fitted_at(study: Study, mu: Floats, search: Search) -> Floats:
    fits = study.observed.profile.fit(study.observed.rows, mu, search)
    study.require(fits, "the toys' nuisance parameters")
    return fits.pars


def signal_means(study: Study, truths: Floats) -> list[Floats]:
    """For each kind of ensemble, the expected data at each row of `truths`."""
    kinds = ensemble_truths(study.profiler, truths, study.settings.ensemble)
    return [study.profiler.expected_data(kind) for kind in kinds]


def design_pool(
    study: Study, knots: Floats, purpose: str, *, for_power: bool, scan: Floats | None = None
) -> ToyPool:
    """Toys at each knot, and toys that look like the data: the tails start where the data lie.

    `for_power` adds toys without signal, and with the deficit that decides mu_min. Points of a
    `scan` get toys too where the fit to the data lies far from those at the knots.
    """
    profiler, settings = study.profiler, study.settings
    guides = fitted_at(study, knots, Search.THOROUGH)
    depth, before = _deficit(study)
    best = fitted_at(study, np.maximum(study.observed.mu_hat, 0.0), Search.LOCAL)[0]
    anchors = np.array([study.null, best, *guides])
    if scan is not None:
        between = fitted_at(study, scan, Search.SCREENED)
        means = profiler.expected_data(between), profiler.expected_data(guides)
        anchors = np.vstack([anchors, between[uncovered(*means, profiler.data_sigma)]])
    background = profiler.expected_data(study.null[None])[0]
    members = []
    for kind, truths in enumerate(ensemble_truths(profiler, anchors, settings.ensemble)):
        null, like_data, *signals = map(Member, profiler.expected_data(truths), truths)

        def deficit(sigmas: float, null: Member = null) -> Member:
            shift = tilted(background, before, sigmas, profiler.data_sigma)
            return Member(_moved(null.mean, background, shift, profiler.data_sigma), null.start, 2)

        members += signals
        if for_power:
            members += [Member(null.mean, null.start, 1 if kind else 3), deficit(1.0)]
        if depth > (_DEEP if for_power else 0.5):
            members.append(deficit(depth))
        elif not for_power:
            members.append(Member(like_data.mean, like_data.start, knots.size))
    mixture = Mixture(members, profiler.data_sigma, settings.seed, POOL_STREAM)
    details = f"deficit {depth:g}", f"{len(members)} members", settings.ensemble or "fitted"
    key = pool_key(purpose, knots.tolist(), *details)
    return ToyPool(key, mixture, knots, guides, study.observed.negative)


def _moved(mean: Floats, start: Floats, end: Floats, sigma: Floats) -> Floats:
    """`mean`, changed as `start` is on the way to `end`."""
    ratio = np.divide(end, start, out=np.ones(mean.size), where=(sigma == 0) & (start > 0))
    return np.where(sigma > 0, mean + end - start, mean * ratio)


def _deficit(study: Study) -> tuple[float, Floats]:
    """The data's deficit in sigma, by the formulae; and the data that lie one sigma the other way.

    Those are what the fit at one sigma to the Asimov data expects, so that the difference from
    the background is the direction in which the test statistic changes.
    """
    mu = study.crossings(np.ones(1), Search.SCREENED)
    mu = np.where(np.isfinite(mu), mu, study.sigma)
    sqrt_q, sqrt_qa = study.curves(mu, Search.SCREENED)
    depth = study.tests.one_sided.significance(sqrt_q, sqrt_qa) - sqrt_qa
    pars = study.observed.asimov_profile.nearest(mu[0])
    background, before = study.profiler.expected_data(np.array([study.null, pars]))
    sigmas = float(np.nan_to_num(depth[0]))
    if sigmas > _DEEP:  # far out, counts are not Gaussian, and the formulae fall short of the data
        data = study.observed.data[0]
        sigmas = max(sigmas, tilt_to(data, background, before, study.profiler.data_sigma))
    return round(sigmas, 1), before
