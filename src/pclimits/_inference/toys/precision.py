"""Which numbers weighted toys must get how precisely, and so where more toys are needed."""

import numpy as np

from pclimits._inference.study import Study
from pclimits._inference.toys.distributions import Replicas, ToyScan, measured
from pclimits._inference.toys.sampler import ImportanceSampler
from pclimits._inference.toys.sequential import SURE, Need, doubt
from pclimits._likelihood.protocol import Floats
from pclimits._settings import Settings

MEDIAN = 2  # its place among the bands

_RELAXED = 2.5  # times the precision: the aim for a number that is not the result itself
_MEDIANS = 2.0  # the same for the expected medians, beside observed limits
_LIKELY = (10, 90)  # percentiles of a limit's replicas, between which it gets more toys
_NEARLY_ALL = 0.9  # a CL_b above this adds little to the error of CLs
_LEAST_LOWER_EDGE = 0.3  # of the upper edge: a smaller lower edge gets no smaller error


def wanted_limits(study: Study, scan: ToyScan, *, bands: bool) -> list[tuple[Floats, float]]:
    """The limits that a scan must reach, each after the curve that it is read from."""
    curves = scan.curves
    wanted = [(curves.p_at_min_power[0], scan.mu_min[0])]
    if not study.blind:
        wanted += [(curves.p_mu[0], scan.unconstrained[0]), (curves.cls[0], scan.cls_limit[0])]
        wanted += [(curves.p_mu[0], scan.lower[0])] * study.task.two_sided
    if bands or study.blind:
        wanted.append((curves.expected_p_mu[0, MEDIAN], scan.bands[0, MEDIAN]))
        wanted.append((curves.expected_cls[0, MEDIAN], scan.cls_bands[0, MEDIAN]))
    if bands:  # these need only be within the scan, so their curves count as straight
        wanted += [(0 * scan.mu, band[0, -1]) for band in (scan.bands, scan.cls_bands)]
    return wanted


def limit_needs(
    study: Study, precision: float, scan: ToyScan, *, aims: bool, medians: bool = True
) -> list[Need]:
    """The PCL, mu_min and the CLs limit, each to this relative error.

    With `aims`, a mu_min that clearly does not apply may be rougher, and the expected `medians`
    and a lower edge get aims too.
    """
    alpha, power = scan.alpha, study.settings.min_power

    def need(
        name: str,
        limit: Replicas,
        relative: float,
        tails: tuple[float, float | None],
        size: float = 0,
    ) -> Need:
        within = np.minimum(limit, scan.mu[-1])
        allowed = relative * max(size, within[0])
        error = scan.measured(limit, of_cls="CLs" in name).error
        if not (allowed > 0 and error > 0):  # more toys cannot make zero relatively better
            return Need(0.0)
        low, high = np.nanpercentile(within, _LIKELY)
        return Need(error / allowed, min(low, within[0]), max(high, within[0]), *tails, name)

    needs, mu_min_aim = [], precision
    if not study.blind:
        unconstrained, mu_min = scan.measured(scan.unconstrained), scan.measured(scan.mu_min)
        margin = SURE * np.hypot(unconstrained.error, mu_min.error)
        if aims and unconstrained.value > mu_min.value + margin:
            mu_min_aim = _RELAXED * precision
        if unconstrained.value > mu_min.value - margin:
            pcl = min(scan.pcl[0], scan.mu[-1])
            needs.append(need("the PCL", scan.unconstrained, precision, (alpha, None), pcl))
        clb = float(np.interp(scan.cls_limit[0], scan.mu, scan.curves.clb[0]))
        tails = alpha * clb, clb if clb < _NEARLY_ALL else None
        needs.append(need("the CLs limit", scan.cls_limit, precision, tails))
        if aims and medians and study.task.two_sided and 0 < scan.lower[0] < np.inf:
            size = _LEAST_LOWER_EDGE * min(unconstrained.value, scan.mu[-1])
            needs.append(need("the lower edge", scan.lower, precision, (alpha, None), size))
    needs.append(need("mu_min", scan.mu_min, mu_min_aim, (alpha, power)))
    if aims and (medians or study.blind):
        aim = precision if study.blind else _MEDIANS * precision
        needs.append(need("the median limit", scan.bands[:, MEDIAN], aim, (alpha, 0.5)))
        needs.append(need("the median CLs limit", scan.cls_bands[:, MEDIAN], aim, (alpha / 2, 0.5)))
    return needs


def test_needs(study: Study, precision: float, scan: ToyScan, *, aims: bool) -> list[Need]:
    """For the test of one mu: CLs to this relative error, or the power when blind."""
    p_mu, clb, cls, power = (measured(curve[:, 0]) for curve in scan.curves[:4])
    needs = []
    if not study.blind and cls.value > 0:
        tails = float(p_mu.value), float(clb.value) if clb.value < _NEARLY_ALL else None
        needs.append(Need(cls.error / (precision * cls.value), 0.0, np.inf, *tails, "CLs"))
    if (study.blind or aims) and power.value > 0:
        allowed = (1.0 if study.blind else _RELAXED) * precision * power.value
        tails = scan.alpha, float(power.value)
        needs.append(Need(power.error / allowed, 0.0, np.inf, *tails, "the power"))
    return needs


def verdict_needs(settings: Settings, sampler: ImportanceSampler, scan: ToyScan) -> list[Need]:
    """For a coverage study: whether each method excludes the scan's one mu must be clear."""
    curves, alpha = scan.curves, scan.alpha
    p_mu, clb = curves.p_mu[:, 0], curves.clb[:, 0]

    def need(p: Replicas, threshold: Replicas | float, tail: float | None) -> Need:
        excess, error = measured(p - threshold)
        # The scatter of few toys in a tail says little: allow for one more, of a fair weight.
        error = np.hypot(error, 2 * (p[0] + np.ravel(threshold)[0]) / sampler.drawn)
        signal_tail = float(np.ravel(threshold)[0])
        return Need(doubt(float(excess), float(error), 0.0), 0.0, np.inf, signal_tail, tail)

    needs = [need(p_mu, alpha, None)]
    if p_mu[0] < alpha:
        needs.append(need(p_mu, alpha * clb, float(clb[0])))
        if settings.min_power:
            needs.append(need(curves.p_at_min_power[:, 0], alpha, settings.min_power))
    return needs
