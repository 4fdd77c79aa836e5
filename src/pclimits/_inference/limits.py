"""From a study to the numbers of a limit, by each calculator."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.blame import signal_absorbers
from pclimits._inference.chi2 import CHI2_NOTICE, chi2_curve, chi2_limit
from pclimits._inference.constraint import Measured, as_floats, constrain
from pclimits._inference.study import MOST_ROUNDS, SIGMAS, UNSTABLE, Band, Study
from pclimits._inference.tallies import BAND_LEVELS, tail_notices
from pclimits._inference.toy_power import ToyPower, quantile_tails
from pclimits._inference.toy_scan import ToyScan
from pclimits._likelihood.protocol import Floats, Search
from pclimits._results.limit import CLsLimit, PowerConstrainedLimit, Scan, Toys

_SCAN_POINTS = 30


@dataclass(frozen=True)
class Limits:
    pcl: PowerConstrainedLimit
    cls: CLsLimit
    scan: Scan
    toys: Toys | None = None


def set_limits(study: Study) -> Limits:
    limits = _CALCULATORS[study.settings.calculator](study)
    pcl, cls = limits.pcl, limits.cls
    if pcl.mu_min == np.inf:
        raise ComputationError(
            f"No value of mu is large enough to be excluded: {_absorption(study, asimov=True)}. "
            "Fix or constrain a free factor that acts like the signal or multiplies it, and "
            "review any uncertainty that can take the signal to zero."
        )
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
        study.notices.append(Notice("unbounded-limit", message))
    if pcl.limit == 0:
        message = (
            "The interval is empty and mu_min is 0, so the PCL excludes every signal however "
            "small. Raise the minimum power, or quote the CLs limit."
        )
        study.notices.append(Notice("empty-limit", message))
    return limits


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


def _complete_band(study: Study, name: str, band: Band) -> Floats | None:
    """None if an edge failed, since a null in a file would be read as an infinite edge."""
    if not np.isnan(band).any():
        return np.array(band)
    edges = ", ".join("failed" if np.isnan(edge) else f"{edge:.4g}" for edge in band)
    message = (
        f"The expected {name} band is left out; from -2 to +2 sigma its edges are {edges}. The "
        f"observed limits and mu_min are not affected. {study.failure('that band')}"
    )
    study.notices.append(Notice("failed-band", message))
    return None


def _scan_points(limits: list[float | None]) -> Floats:
    """Even steps past the largest limit, and the limits themselves."""
    marks = np.array([limit for limit in limits if limit and np.isfinite(limit)])
    if not marks.size:
        return marks
    # A band that is far out must not take all the points from the part that matters.
    top = 1.15 * min(marks.max(), 6 * np.median(marks))
    even = np.linspace(0, top, _SCAN_POINTS + 1)
    even[0] = 0.05 * min(even[1], marks.min())
    apart = np.abs(even[:, None] - marks).min(axis=1) > 1e-3 * even
    # Where the test saturates, a p-value can rise again far out.
    beyond = [1.15, 2, 4, 10, 30, 100] if np.inf in limits else [1.15]
    return np.unique(np.concatenate([even[apart], marks, marks.max() * np.array(beyond)]))


def _observed_limits(study: Study) -> tuple[list[float | None], Floats, Floats, Floats]:
    """The unconstrained and CLs limits, and the scan that confirms them: mu, sqrt_q and sqrt_qa."""
    tests = (study.tests.base, study.tests.cls)
    names = ("the unconstrained limit", "the CLs limit")
    limits: list[float | None] = [None, None]
    guesses: list[float | None] = [None, None]
    for _ in range(MOST_ROUNDS):
        bands, cls_bands, mu_min = study.expected
        if not study.blind:
            limits = list(map(study.upper_edge, tests, names, guesses))
        mu = _scan_points([*limits, mu_min, bands.median, cls_bands.median, cls_bands.plus_two])
        sqrt_q, sqrt_qa = study.curves(mu, Search.SCREENED)
        guesses = [None, None]
        if study.reconcile() and limits != [np.inf, np.inf]:
            continue
        notices = []
        # The limit is the largest accepted mu, and a p-value need not fall steadily.
        for index, (test, limit) in enumerate(zip(tests, limits, strict=True)):
            if limit is not None:
                excess = test.significance(sqrt_q, sqrt_qa) - test.threshold
                accepted = mu[(mu > 1.01 * limit) & (excess < -0.01)]
                guesses[index] = accepted[-1] if accepted.size else None
                if (rejected := mu[(mu < 0.99 * limit) & (excess > 0.01)]).size:
                    message = (
                        f"The test behind {names[index]} rejects mu near {rejected[-1]:.3g}, but "
                        "accepts larger values. The limit is the largest value that it accepts."
                    )
                    notices.append(Notice("non-monotonic", message))
        if guesses == [None, None]:
            study.notices += notices[:1] + _zero_rate_notices(study, limits)
            fitted = ~np.isnan(sqrt_q + sqrt_qa)
            return limits, mu[fitted], sqrt_q[fitted], sqrt_qa[fitted]
    raise ComputationError(UNSTABLE)


def _asymptotic(study: Study) -> Limits:
    tests = study.tests
    observed, mu, sqrt_q, sqrt_qa = _observed_limits(study)
    bands, cls_bands, asimov_mu_min = study.expected

    toys = None
    mu_min, band, power = (
        Measured(asimov_mu_min),
        Measured(_complete_band(study, "unconstrained", bands)),
        Measured(study.asimov_power(mu, sqrt_qa)),
    )
    if study.settings.power == "toys":
        sampled = ToyPower(study, observed[0])
        mu_min, band, power, toys = (
            sampled.mu_min(),
            sampled.bands(),
            sampled.power(mu),
            sampled.toys,
        )
        study.notices += tail_notices(study.settings.toys, quantile_tails(study.settings.min_power))

    scan = Scan(
        mu=as_floats(mu),
        p_mu=None if study.blind else as_floats(tests.base.p_value(sqrt_q, sqrt_qa)),
        cls=None if study.blind else as_floats(tests.cls.p_value(sqrt_q, sqrt_qa)),
        power=as_floats(power.value),
        expected_p_mu=as_floats(tests.base.expected_p_value(SIGMAS[:, None], sqrt_qa)),
        expected_cls=as_floats(tests.cls.expected_p_value(SIGMAS[:, None], sqrt_qa)),
        power_error=as_floats(power.error),
    )
    lower = Measured(None if study.blind else study.lower_edge())
    pcl = constrain(Measured(observed[0]), mu_min, band, lower)
    cls = CLsLimit(observed[1], as_floats(_complete_band(study, "CLs", cls_bands)))
    return Limits(pcl, cls, scan, toys)


def _from_toys(study: Study) -> Limits:
    settings = study.settings
    _observed_limits(study)  # settles the profile, along which the toys are drawn
    study.notices.clear()
    toy_scan = ToyScan(study)
    sampled = toy_scan.complete()
    reading = sampled.read()
    errors = sampled.errors() if study.task.with_errors else sampled.errors(replicas=1)
    if study.task.two_sided and study.profiler.discrete:
        errors = sampled.with_resolution(reading, errors)

    def expected(name: str) -> Measured:
        return Measured(getattr(reading, name), getattr(errors, name))

    def observed(name: str) -> Measured:
        return Measured(None) if study.blind else expected(name)

    study.notices += _zero_rate_notices(
        study, [float(reading.unconstrained), float(reading.cls_limit)]
    )
    tails = {"the limits": sampled.alpha, **quantile_tails(settings.min_power)}
    # Its tail is so thin that the usual rule would warn of nearly every run.
    if (thinnest := sampled.alpha * BAND_LEVELS[0]) * settings.toys < 2:
        tails["the -2 sigma CLs band"] = thinnest
    cls_limit = observed("cls_limit")
    if not study.blind:
        defined = not np.isnan(reading.cls_limit)
        clb = float(np.interp(reading.cls_limit, sampled.mu, reading.clb)) if defined else 0.0
        tails["the observed CLs limit"] = sampled.alpha * clb
        if not sampled.resolves_cls(clb):
            cls_limit = Measured(None)
    study.notices += tail_notices(settings.toys, tails)

    curves = {name: observed(name) for name in ("p_mu", "cls")}
    curves |= {name: expected(name) for name in ("power", "expected_p_mu", "expected_cls")}
    scan = Scan(
        mu=as_floats(sampled.mu),
        **{name: as_floats(curve.value) for name, curve in curves.items()},
        **{f"{name}_error": as_floats(curve.error) for name, curve in curves.items()},
    )
    lower = observed("lower") if study.task.two_sided else Measured(None)
    return Limits(
        constrain(observed("unconstrained"), expected("mu_min"), expected("bands"), lower),
        CLsLimit(
            as_floats(cls_limit.value),
            as_floats(reading.cls_bands),
            as_floats(cls_limit.error),
            as_floats(errors.cls_bands),
        ),
        scan,
        Toys(toy_scan.drawn, toy_scan.failed, as_floats(sampled.toy_limits())),
    )


def _chi2(study: Study) -> Limits:
    limit = chi2_limit(study)
    mu = _scan_points([limit])
    study.notices.append(CHI2_NOTICE)
    return Limits(
        PowerConstrainedLimit(None, None, None, None, None, None),
        CLsLimit(limit, None),
        Scan(
            as_floats(mu), None, as_floats(np.exp(chi2_curve(study, mu, Search.SCREENED)[0])), None
        ),
    )


_CALCULATORS: dict[str, Callable[[Study], Limits]] = {
    "asymptotic": _asymptotic,
    "toys": _from_toys,
    "chi2": _chi2,
}
