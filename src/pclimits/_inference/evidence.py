"""What stands beside a limit: the best fit, CL_b, the significance, and the test of mu = 1."""

from typing import Any

import numpy as np
from scipy import special

from pclimits._inference.chi2 import chi2_curve
from pclimits._inference.constraint import as_floats
from pclimits._inference.discovery import observed_excess
from pclimits._inference.limits import Limits
from pclimits._inference.remarks import remarks
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import Search
from pclimits._results.evidence import NominalTest
from pclimits._results.limit import Curve


def evidence(study: Study, limits: Limits, *, nominal: bool) -> dict[str, Any]:
    """Fields of a `LimitResult`. Only the `nominal` test, of mu = 1, makes new fits."""
    excess = observed_excess(study)
    study.notices += remarks(study, excess)
    fields = {"mu_hat": study.mu_hat, "p0": excess.p0, "significance": excess.significance}
    if study.settings.calculator == "asymptotic":  # toys give their own
        fields["clb"] = _clb(study, limits.cls.limit)
    return {**fields, "nominal": _nominal(study, limits) if nominal else None}


def _clb(study: Study, mu: float | None) -> float | None:
    if not mu or mu == np.inf:
        return None
    sqrt_q, sqrt_qa = study.curves(np.full(1, mu), Search.LOCAL)
    found: float | None = as_floats(study.tests.one_sided.clb(sqrt_q, sqrt_qa)[0])
    return found


def _nominal(study: Study, limits: Limits) -> NominalTest:
    """The verdicts are those of the limits, so that they agree with the contours."""
    scan, calculator, one = limits.scan, study.settings.calculator, np.ones(1)
    pcl, cls = (
        None if found is None else found < 1 for found in (limits.pcl.limit, limits.cls.limit)
    )
    if calculator == "chi2":
        observed = as_floats(np.exp(chi2_curve(study, one, Search.SCREENED)[0][0]))
        return NominalTest(observed, None, pcl, cls)
    if calculator == "toys":
        observed = _cls_at_1(scan.mu, scan.cls)
        expected = _cls_at_1(scan.mu, scan.expected_cls[2] if scan.expected_cls else None)
        error = None
        if observed is not None:
            error = as_floats(np.interp(1.0, scan.mu, np.array(scan.cls_error, dtype=float)))
        return NominalTest(observed, expected, pcl, cls, error)
    sqrt_q, sqrt_qa = study.curves(one, Search.THOROUGH)
    observed = None if study.blind else as_floats(study.tests.cls.p_value(sqrt_q, sqrt_qa)[0])
    expected = as_floats(study.tests.cls.expected_p_value(np.zeros(1), sqrt_qa)[0])
    return NominalTest(observed, expected, pcl, cls)


def _cls_at_1(scanned: tuple[float, ...], curve: Curve | None) -> float | None:
    """Interpolated in standard deviations, as the limit is. None beyond the end of the scan."""
    if not curve or scanned[-1] < 1:
        return None
    mu, cls = np.array([(0.0, *scanned), (1.0, *curve)], dtype=float)
    right = int(np.searchsorted(mu, 1.0))
    ends, values = mu[right - 1 : right + 1], cls[right - 1 : right + 1]
    inside = ((values > 0) & (values < 1)).all()
    found: float | None = as_floats(
        special.ndtr(np.interp(1.0, ends, special.ndtri(values)))
        if inside
        else np.interp(1.0, ends, values)
    )
    return found
