"""From a study to the test of one value of mu, by each calculator."""

from contextlib import suppress
from typing import Any

import numpy as np

from pclimits._errors import ComputationError
from pclimits._inference.check import Claim
from pclimits._inference.chi2 import CHI2_NOTICE, chi2_curve
from pclimits._inference.choice import check_formulae
from pclimits._inference.constraint import Measured, as_floats
from pclimits._inference.observed_limits import observed_limits
from pclimits._inference.precise import toy_calculator
from pclimits._inference.study import SIGMAS, Study
from pclimits._inference.tallies import binomial_error, exact_alpha, tail_notices
from pclimits._inference.toy_power import ToyPower
from pclimits._inference.toy_scan import smallest_point
from pclimits._likelihood.protocol import Floats, Search
from pclimits._results.hypotest import Verdicts
from pclimits._results.limit import Toys

_OBSERVED = ("p_mu", "clb", "cls")
_NUMBERS = (*_OBSERVED, "power", "expected_p_mu", "expected_cls")

# Each number has mu, of length one, as its last axis.
_Found = tuple[dict[str, Measured], Toys | None]


def judge(study: Study, mu: float) -> dict[str, Any]:
    """The fields of a `HypotestResult` that come from inference."""
    calculator = {"asymptotic": _asymptotic, "toys": _from_toys, "chi2": _chi2}
    if study.settings.calculator != "chi2":
        # Some minima are found only at other mu, and a test must agree with the limit.
        with suppress(ComputationError):
            observed_limits(study)
        study.settle_at(mu)
    check = check_formulae(study, lambda: [Claim(mu, study.tests.one_sided)])
    numbers, toys = calculator[study.settings.calculator](study, np.array([mu]))
    fields: dict[str, Any] = {}
    for name in _NUMBERS:
        hidden = name not in numbers or (study.blind and name in _OBSERVED)
        found = Measured(None) if hidden else numbers[name]
        for key, value in ((name, found.value), (f"{name}_error", found.error)):
            fields[key] = None if value is None else as_floats(value[..., 0])

    alpha = exact_alpha(study.settings.cl)
    unconstrained, cls = (None if fields[p] is None else fields[p] < alpha for p in ("p_mu", "cls"))
    pcl = unconstrained and fields["power"] >= study.settings.min_power
    return {**fields, "excluded": Verdicts(unconstrained, pcl, cls), "toys": toys, "check": check}


def _asymptotic(study: Study, mu: Floats) -> _Found:
    tests = study.tests
    sqrt_q, sqrt_qa = study.checked(study.curves(mu, Search.THOROUGH), f"mu = {mu[0]:g}")
    numbers = {
        "p_mu": Measured(tests.one_sided.p_value(sqrt_q, sqrt_qa)),
        "clb": Measured(tests.one_sided.clb(sqrt_q, sqrt_qa)),
        "cls": Measured(tests.cls.p_value(sqrt_q, sqrt_qa)),
        "power": Measured(study.asimov_power(mu, sqrt_qa)),
        "expected_p_mu": Measured(tests.one_sided.expected_p_value(SIGMAS[:, None], sqrt_qa)),
        "expected_cls": Measured(tests.cls.expected_p_value(SIGMAS[:, None], sqrt_qa)),
    }
    if study.settings.power != "toys":
        return numbers, None
    sampled = ToyPower(study, None)
    numbers["power"] = sampled.power(mu)
    study.notices += tail_notices(study.settings.toys, {"the power": study.settings.min_power or 1})
    return numbers, sampled.toys


def _from_toys(study: Study, mu: Floats) -> _Found:
    scan, toys = toy_calculator(study), study.settings.toys
    # Below this the statistic is lost among the ties, and p_mu has all but reached its limit.
    sampled, errors = scan.at(float(np.fmax(mu[0], smallest_point(study))))
    reading = sampled.read()
    numbers = {name: Measured(getattr(reading, name), getattr(errors, name)) for name in _NUMBERS}
    if study.settings.precision is not None:
        return numbers, Toys(scan.drawn, scan.failed)
    tails = {"the power": sampled.alpha}
    if not study.blind:
        tails |= {"p_mu": reading.p_mu[0], "CLb": reading.clb[0]}
        # With no toy in the tail, the bootstrap sees no scatter.
        least = binomial_error(0.0, toys)
        for name, floor in (
            ("p_mu", least),
            ("clb", least),
            ("cls", least / max(reading.clb[0], least)),
        ):
            numbers[name] = Measured(numbers[name].value, np.maximum(numbers[name].error, floor))
        if reading.p_mu[0] == 0 and not sampled.resolves_cls(reading.clb[0]):
            del numbers["cls"]
    study.notices += tail_notices(toys, tails)
    return numbers, Toys(scan.drawn, scan.failed)


def _chi2(study: Study, mu: Floats) -> _Found:
    log_cls = study.checked(chi2_curve(study, mu, Search.THOROUGH)[0], f"mu = {mu[0]:g}")
    study.notices.append(CHI2_NOTICE)
    return {"cls": Measured(np.exp(log_cls))}, None
