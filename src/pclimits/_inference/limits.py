"""From a study to the numbers of a limit, by each calculator."""

from dataclasses import dataclass, replace

import numpy as np

from pclimits._inference.check import claims_of
from pclimits._inference.chi2 import CHI2_NOTICE, chi2_curve, chi2_limit
from pclimits._inference.choice import check_formulae
from pclimits._inference.constraint import Measured, as_floats, constrain
from pclimits._inference.limit_notices import complete_band, review
from pclimits._inference.observed_limits import ObservedLimits, observed_limits, scan_points
from pclimits._inference.precise import toy_calculator
from pclimits._inference.study import SIGMAS, Study
from pclimits._inference.tallies import BAND_LEVELS, tail_notices
from pclimits._inference.toy_power import ToyPower, quantile_tails
from pclimits._likelihood.protocol import Search
from pclimits._results.check import Check
from pclimits._results.limit import CLsLimit, PowerConstrainedLimit, Scan, Toys


@dataclass(frozen=True)
class Limits:
    pcl: PowerConstrainedLimit
    cls: CLsLimit
    scan: Scan
    toys: Toys | None = None
    check: Check | None = None
    clb: float | None = None  # at the CLs limit, if toys give it
    clb_error: float | None = None


def set_limits(study: Study) -> Limits:
    if study.settings.calculator == "chi2":
        limits = _chi2(study)
    else:
        found = observed_limits(study)  # toys too are drawn along the profile that this settles
        check = check_formulae(study, lambda: claims_of(study))
        limits = (
            _from_toys(study) if study.settings.calculator == "toys" else _asymptotic(study, found)
        )
        limits = replace(limits, check=check)
    review(study, limits.pcl, limits.cls)
    return limits


def _asymptotic(study: Study, found: ObservedLimits) -> Limits:
    tests = study.tests
    mu, sqrt_q, sqrt_qa = found.mu, found.sqrt_q, found.sqrt_qa
    study.notices += found.notices
    bands, cls_bands, asimov_mu_min = study.expected

    toys = None
    mu_min, band, power = (
        Measured(asimov_mu_min),
        Measured(complete_band(study, "unconstrained", bands)),
        Measured(study.asimov_power(mu, sqrt_qa)),
    )
    if study.settings.power == "toys":
        sampled = ToyPower(study, found.unconstrained)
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
    pcl = constrain(Measured(found.unconstrained), mu_min, band, lower)
    cls = CLsLimit(found.cls, as_floats(complete_band(study, "CLs", cls_bands)))
    return Limits(pcl, cls, scan, toys)


def _from_toys(study: Study) -> Limits:
    settings = study.settings
    toy_scan = toy_calculator(study)
    sampled, errors = toy_scan.complete()
    reading = sampled.read()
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
    if settings.precision is None:
        study.notices += tail_notices(settings.toys, tails)

    curves = {name: observed(name) for name in ("p_mu", "cls")}
    curves |= {name: expected(name) for name in ("power", "expected_p_mu", "expected_cls")}
    scan = Scan(
        mu=as_floats(sampled.mu),
        **{name: as_floats(curve.value) for name, curve in curves.items()},
        **{f"{name}_error": as_floats(curve.error) for name, curve in curves.items()},
    )
    at = np.nan if cls_limit.value is None else cls_limit.value
    clb, clb_error = (np.interp(at, sampled.mu, r.clb, right=np.nan) for r in (reading, errors))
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
        Toys(toy_scan.drawn, toy_scan.failed, as_floats(toy_scan.toy_limits(sampled))),
        clb=as_floats(clb),
        clb_error=as_floats(clb_error),
    )


def _chi2(study: Study) -> Limits:
    limit = chi2_limit(study)
    mu = scan_points([limit])
    study.notices.append(CHI2_NOTICE)
    return Limits(
        PowerConstrainedLimit(None, None, None, None, None, None),
        CLsLimit(limit, None),
        Scan(
            as_floats(mu), None, as_floats(np.exp(chi2_curve(study, mu, Search.SCREENED)[0])), None
        ),
    )
