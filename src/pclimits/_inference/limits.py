"""From a study to the numbers of a limit, by each calculator."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.chi2 import CHI2_NOTICE, chi2_curve, chi2_limit
from pclimits._inference.constraint import Measured, constrain, plain
from pclimits._inference.study import SIGMAS, Study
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
            "No value of mu is large enough to be excluded: the nuisance parameters can absorb "
            "the whole signal. Look for a free normalisation that acts like the signal, or a "
            "signal uncertainty that can take it to zero, and constrain or bound it."
        )
    edges = {
        "the PCL": [pcl.limit],
        "the CLs limit": [cls.limit],
        "part of the expected bands": [*(pcl.expected_unconstrained or ()), *(cls.expected or ())],
    }
    if unbounded := [name for name, values in edges.items() if np.inf in values]:
        message = (
            f"There is no finite value for {', nor for '.join(unbounded)} "
            "(infinite in Python, null in files): the signal's own uncertainties can cancel it, "
            "however large mu is. Look for a large staterror or histosys on the signal."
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
    """The unconstrained and CLs limits, and the scan that confirms them: mu, root and asimov."""
    tests = (study.tests.base, study.tests.cls)
    names = ("the unconstrained limit", "the CLs limit")
    bands, cls_bands, mu_min = study.expected
    limits: list[float | None] = [None, None]
    guesses: list[float | None] = [None, None]
    for _ in range(4):
        best = study.observed.best.deviance[0]
        if not study.blind:
            limits = list(map(study.upper_edge, tests, names, guesses))
        mu = _scan_points([*limits, mu_min, bands[2], cls_bands[2], cls_bands[4]])
        root, asimov = study.curves(mu, Search.SCREENED)
        notices = []
        # The limit is the largest accepted mu, and a p-value need not fall steadily.
        for index, (test, limit) in enumerate(zip(tests, limits, strict=True)):
            if limit is not None:
                excess = test.significance(root, asimov) - test.threshold
                accepted = mu[(mu > 1.01 * limit) & (excess < -0.01)]
                guesses[index] = accepted[-1] if accepted.size else None
                if (rejected := mu[(mu < 0.99 * limit) & (excess > 0.01)]).size:
                    message = (
                        f"The test behind {names[index]} rejects mu near {rejected[-1]:.3g}, but "
                        "accepts larger values. The limit is the largest value that it accepts."
                    )
                    notices.append(Notice("non-monotonic", message))
        settled = study.observed.best.deviance[0] == best or limits == [np.inf, np.inf]
        if guesses == [None, None] and settled:
            study.notices += notices[:1]
            fitted = ~np.isnan(root + asimov)
            return limits, mu[fitted], root[fitted], asimov[fitted]
    raise ComputationError(
        "The limit is not stable: fits at nearby values of mu end in different minima. "
        "Run `pclimits inspect`, and simplify the systematics that move yields one way only."
    )


def _asymptotic(study: Study) -> Limits:
    tests = study.tests
    bands, cls_bands, asimov_mu_min = study.expected
    observed, mu, root, asimov = _observed_limits(study)

    toys = None
    mu_min, band, power = (
        Measured(asimov_mu_min),
        Measured(bands),
        Measured(study.asimov_power(mu, asimov)),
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
        mu=plain(mu),
        p_mu=None if study.blind else plain(tests.base.p_value(root, asimov)),
        cls=None if study.blind else plain(tests.cls.p_value(root, asimov)),
        power=plain(power.value),
        expected_p_mu=plain(tests.base.expected_p_value(SIGMAS[:, None], asimov)),
        expected_cls=plain(tests.cls.expected_p_value(SIGMAS[:, None], asimov)),
        power_error=plain(power.error),
    )
    lower = Measured(None if study.blind else study.lower_edge())
    pcl = constrain(Measured(observed[0]), mu_min, band, lower)
    return Limits(pcl, CLsLimit(observed[1], plain(cls_bands)), scan, toys)


def _from_toys(study: Study) -> Limits:
    settings = study.settings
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
        mu=plain(sampled.mu),
        **{name: plain(curve.value) for name, curve in curves.items()},
        **{f"{name}_error": plain(curve.error) for name, curve in curves.items()},
    )
    lower = observed("lower") if study.task.two_sided else Measured(None)
    return Limits(
        constrain(observed("unconstrained"), expected("mu_min"), expected("bands"), lower),
        CLsLimit(
            plain(cls_limit.value),
            plain(reading.cls_bands),
            plain(cls_limit.error),
            plain(errors.cls_bands),
        ),
        scan,
        Toys(toy_scan.drawn, toy_scan.failed, plain(sampled.toy_limits())),
    )


def _chi2(study: Study) -> Limits:
    limit = chi2_limit(study)
    mu = _scan_points([limit])
    study.notices.append(CHI2_NOTICE)
    return Limits(
        PowerConstrainedLimit(None, None, None, None, None, None),
        CLsLimit(limit, None),
        Scan(plain(mu), None, plain(np.exp(chi2_curve(study, mu, Search.SCREENED)[0])), None),
    )


_CALCULATORS: dict[str, Callable[[Study], Limits]] = {
    "asymptotic": _asymptotic,
    "toys": _from_toys,
    "chi2": _chi2,
}
