"""What stands beside a limit: the best fit, CL_b, the significance, and the test of mu = 1."""

from typing import Any

import numpy as np

from pclimits._inference.constraint import as_floats
from pclimits._inference.discovery import observed_excess
from pclimits._inference.limits import Limits
from pclimits._inference.remarks import remarks
from pclimits._inference.study import Study
from pclimits._inference.tallies import binomial_error
from pclimits._likelihood.protocol import Search
from pclimits._results.evidence import NominalTest
from pclimits._results.limit import Scan


def evidence(study: Study, limits: Limits, *, nominal: bool) -> dict[str, Any]:
    """Fields of a `LimitResult`. Only the `nominal` test, of mu = 1, makes new fits."""
    excess = observed_excess(study)
    study.notices += remarks(study, excess)
    fields = {"mu_hat": study.mu_hat, "p0": excess.p0, "significance": excess.significance}
    fields |= zip(("clb", "clb_error"), _clb(study, limits), strict=True)
    return {**fields, "nominal": _nominal(study, limits) if nominal else None}


def _read(scan: Scan, curve: Any, mu: float) -> float | None:
    """Between the points of the scan, and None beyond them."""
    if curve is None or not scan.mu:
        return None
    values = np.array(curve, dtype=float)
    found: float | None = as_floats(np.interp(mu, scan.mu, values, left=np.nan, right=np.nan))
    return found


def _clb(study: Study, limits: Limits) -> tuple[float | None, float | None]:
    """At the CLs limit, with its error if it comes from toys."""
    scan, mu = limits.scan, limits.cls.limit
    if scan.p_mu is None or not mu or mu == np.inf:
        return None, None
    if scan.cls_error is not None and not study.task.two_sided:
        p_mu, cls = (np.array(curve, dtype=float) for curve in (scan.p_mu, scan.cls))
        known = cls > 0
        if not known.any():
            return None, None
        clb = min(float(np.interp(mu, np.array(scan.mu)[known], p_mu[known] / cls[known])), 1.0)
        count = len(limits.toys.limits) if limits.toys else 0
        return clb, float(binomial_error(clb, count or study.settings.toys))
    sqrt_q, sqrt_qa = study.curves(np.full(1, mu), Search.LOCAL)
    return as_floats(study.tests.one_sided.clb(sqrt_q, sqrt_qa)[0]), None


def _nominal(study: Study, limits: Limits) -> NominalTest:
    """The verdicts are those of the limits, so that they agree with the contours."""
    scan = limits.scan
    pcl, cls = (
        None if found is None else found < 1 for found in (limits.pcl.limit, limits.cls.limit)
    )
    if scan.expected_cls is None or scan.expected_cls_error is not None:  # chi2, or toys
        median = scan.expected_cls and scan.expected_cls[2]
        observed, expected, error = (
            _read(scan, c, 1.0) for c in (scan.cls, median, scan.cls_error)
        )
        return NominalTest(observed, expected, pcl, cls, error)
    sqrt_q, sqrt_qa = study.curves(np.ones(1), Search.THOROUGH)
    observed = None if study.blind else as_floats(study.tests.cls.p_value(sqrt_q, sqrt_qa)[0])
    expected = as_floats(study.tests.cls.expected_p_value(np.zeros(1), sqrt_qa)[0])
    return NominalTest(observed, expected, pcl, cls)
