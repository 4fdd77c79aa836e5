"""Which numbers weighted toys must get how precisely, and so where more toys are needed."""

import numpy as np

from pclimits._inference.study import Study
from pclimits._inference.toys.distributions import Replicas, ToyScan, measured
from pclimits._inference.toys.quantiles import BAND_LEVELS
from pclimits._inference.toys.sampler import ImportanceSampler
from pclimits._inference.toys.sequential import SURE, Need, doubt
from pclimits._settings import Settings

MEDIAN = 2  # its place among the bands

_RELAXED = 2.5  # times the precision: the aim for a mu_min that does not apply
_BAND_AIMS = (3.5, 2.5, 1.5, 2.5, 3.5)  # the same for the bands
_SECONDARY_BLOCKS = 8 * 0.02**2  # over the precision squared: 8 blocks a proposal at 2%
_NEARLY_ALL = 0.9  # a CL_b above this adds little to the error of CLs
_LEAST_SIZE = 0.5  # of the limit beside it: an edge nearer to zero needs no smaller error


def wanted_limits(
    study: Study, scan: ToyScan, *, bands: bool
) -> list[tuple[Replicas | None, float]]:
    """The limits that a scan must reach, each after its curve if the scan must resolve that."""
    curves = scan.curves
    wanted: list[tuple[Replicas | None, float]] = [(curves.p_at_min_power, scan.mu_min[0])]
    if not study.blind:
        wanted += [(curves.p_mu, scan.unconstrained[0]), (curves.cls, scan.cls_limit[0])]
        wanted += [(curves.p_mu, scan.lower[0])] * study.task.two_sided
    if bands or study.blind:
        wanted.append((curves.expected_p_mu[:, MEDIAN], scan.bands[0, MEDIAN]))
        wanted.append((curves.cls_quantiles[:, MEDIAN], scan.cls_bands[0, MEDIAN]))
    if bands:
        wanted += [(None, scan.bands[0, -1]), (None, scan.cls_bands[0, -1])]
    return wanted


def limit_needs(study: Study, precision: float, scan: ToyScan, *, relaxed: bool) -> list[Need]:
    """The PCL, mu_min and the CLs limit, each to this relative error.

    If `relaxed`, a mu_min that clearly does not apply may be rougher, and the expected medians of
    a blind study take the place of the observed limits.
    """
    alpha, needs, mu_min_aim = scan.alpha, [], precision
    if not study.blind:
        unconstrained, mu_min = scan.measured(scan.unconstrained), scan.measured(scan.mu_min)
        margin = SURE * np.hypot(unconstrained.error, mu_min.error)
        if relaxed and unconstrained.value > mu_min.value + margin:
            mu_min_aim = _RELAXED * precision
        if unconstrained.value > mu_min.value - margin:
            need = _need(scan, "the PCL", scan.unconstrained, precision, alpha, None)
            if mu_min.value > unconstrained.value:  # it matters only as far as it could be larger
                pcl = _need(scan, "the PCL", scan.pcl, precision, alpha, None)
                need = need._replace(shortfall=min(need.shortfall, pcl.shortfall))
            needs.append(need)
        clb = float(np.interp(scan.cls_limit[0], scan.mu, scan.curves.clb[0]))
        tails = alpha * clb, clb if clb < _NEARLY_ALL else None
        needs.append(_need(scan, "the CLs limit", scan.cls_limit, precision, *tails))
    elif relaxed:
        needs += band_needs(scan, MEDIAN, precision)
    return [*needs, _need(scan, "mu_min", scan.mu_min, mu_min_aim, alpha, study.settings.min_power)]


def secondary_needs(study: Study, precision: float, scan: ToyScan) -> list[Need]:
    """The bands and a lower edge, which get a limited number of toys towards a rougher aim."""
    needs = []
    for band, aim in enumerate(_BAND_AIMS):
        needs += band_needs(scan, band, aim * precision)
    if study.task.two_sided and not study.blind and 0 < scan.lower[0] < np.inf:
        size = _LEAST_SIZE * min(scan.unconstrained[0], scan.mu[-1])
        needs.append(_need(scan, "the lower edge", scan.lower, precision, scan.alpha, None, size))
    return [need._replace(most=_SECONDARY_BLOCKS / precision**2) for need in needs]


def band_needs(scan: ToyScan, band: int, relative: float) -> list[Need]:
    """One edge of both bands, to this relative error."""
    level, size = float(BAND_LEVELS[band]), _LEAST_SIZE * min(scan.bands[0, MEDIAN], scan.mu[-1])
    name, alpha = "the median" if band == MEDIAN else "an expected", scan.alpha
    return [
        _need(scan, f"{name} limit", scan.bands[:, band], relative, alpha, level, size),
        _need(scan, f"{name} CLs limit", scan.cls_bands[:, band], relative, alpha * level, level),
    ]


def _need(
    scan: ToyScan,
    name: str,
    limit: Replicas,
    relative: float,
    signal_tail: float,
    background_tail: float | None,
    size: float = 0.0,
) -> Need:
    """The error may be this part of the limit, or of `size` if that is larger."""
    within = np.minimum(limit, scan.mu[-1])
    allowed = relative * max(size, within[0])
    error = scan.measured(limit, of_cls="CLs" in name).error
    if not (within[0] > 0 and error > 0):  # more toys cannot make zero relatively better
        return Need(0.0)
    # A limit rests on the points on either side of it. It is the last accepted mu, so a replica
    # that falls short of it does so because of the toys at the limit itself.
    within = within[~np.isnan(within)]
    right = np.searchsorted(scan.mu, within)
    ends = scan.mu[[np.maximum(right - 1, 0), right]]
    ends = np.vstack([ends, np.where(within < within[0], ends[:, :1], ends)])
    squares = (within - within[0]) ** 2

    def share(low: float, high: float) -> float:
        inside = ((low <= ends) & (ends <= high)).any(axis=0)
        return float(squares[inside].sum() / squares.sum()) if squares.any() else 0.0

    return Need(error / allowed, signal_tail, background_tail, name, share)


def test_needs(study: Study, precision: float, scan: ToyScan, *, relaxed: bool) -> list[Need]:
    """The toys that the test of one mu needs: for CLs to this error, or when blind the power."""
    p_mu, clb, cls, power = (measured(curve[:, 0]) for curve in scan.curves[:4])
    needs = []
    if not study.blind and cls.value > 0:
        tails = float(p_mu.value), float(clb.value) if clb.value < _NEARLY_ALL else None
        needs.append(Need(cls.error / (precision * cls.value), *tails, "CLs"))
    if (study.blind or relaxed) and power.value > 0:
        allowed = (1.0 if study.blind else _RELAXED) * precision * power.value
        tails = scan.alpha, float(power.value)
        needs.append(Need(power.error / allowed, *tails, "the power"))
    return needs


def verdict_needs(settings: Settings, sampler: ImportanceSampler, scan: ToyScan) -> list[Need]:
    """The toys that a coverage study needs, until it is clear whether each method excludes mu."""
    curves, alpha = scan.curves, scan.alpha
    p_mu, clb = curves.p_mu[:, 0], curves.clb[:, 0]

    def need(p: Replicas, threshold: Replicas | float, tail: float | None) -> Need:
        excess, error = measured(p - threshold)
        # The scatter of few toys in a tail says little: allow for one more, of a fair weight.
        error = np.hypot(error, 2 * (p[0] + np.ravel(threshold)[0]) / sampler.drawn)
        signal_tail = float(np.ravel(threshold)[0])
        return Need(doubt(float(excess), float(error), 0.0), signal_tail, tail)

    needs = [need(p_mu, alpha, None)]
    if p_mu[0] < alpha:
        needs.append(need(p_mu, alpha * clb, float(clb[0])))
        if settings.min_power:
            needs.append(need(curves.p_at_min_power[:, 0], alpha, settings.min_power))
    return needs
