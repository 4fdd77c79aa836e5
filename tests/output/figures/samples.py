"""Results of a Gaussian measurement, in closed form, so that no test here needs a fit."""

from dataclasses import replace

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from pclimits._errors import Notice
from pclimits._results.base import Provenance
from pclimits._results.check import Check
from pclimits._results.coverage import CoverageResult, MethodCoverage
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.limit import (
    CLsLimit,
    IntervalResult,
    LimitResult,
    PowerConstrainedLimit,
    Scan,
    Toys,
)
from pclimits._settings import Settings

Z = float(ndtri(0.95))
SIGMAS = np.arange(-2.0, 3.0)
ORIGIN = Provenance({"pclimits": "0.1"}, "compiled", "0" * 64)
AWKWARD = ("<b>$x_$", "=1+1", r"$\frac$ \$ {", '"><script>alert(1)</script>')


def plain(values):
    return tuple(map(plain, values)) if np.ndim(values) else float(values)


def cls_limit(x):
    return x - ndtri(0.05 * ndtr(x))


def limit(sigma=1.0, x=0.5):
    """The measurement lies `x` standard deviations from the background."""
    up, mu_min = max(sigma * (x + Z), 0.0), sigma * (Z - 1)
    steps = np.linspace(0.01, 5, 26)
    expected = ndtr(SIGMAS[:, None] - steps)
    band = plain(sigma * np.maximum(SIGMAS + Z, 0))
    return LimitResult(
        poi="mu",
        mu_hat=max(x * sigma, 0.0),
        pcl=PowerConstrainedLimit(max(up, mu_min), up, mu_min, up < mu_min, up == 0, band),
        cls=CLsLimit(plain(sigma * cls_limit(x)), plain(sigma * cls_limit(SIGMAS))),
        scan=Scan(
            *map(plain, (sigma * steps, ndtr(x - steps), ndtr(x - steps) / ndtr(x))),
            *map(plain, (ndtr(steps - Z), expected, expected / ndtr(SIGMAS[:, None]))),
        ),
        settings=Settings(),
        provenance=ORIGIN,
        warnings=(),
    )


def blind(result):
    return replace(
        result,
        mu_hat=None,
        pcl=replace(result.pcl, limit=None, unconstrained=None, constrained=None, empty=None),
        cls=replace(result.cls, limit=None),
        scan=replace(result.scan, p_mu=None, cls=None),
        settings=Settings(expected="apriori"),
    )


def chi2(result):
    return replace(
        result,
        pcl=PowerConstrainedLimit(*[None] * 6),
        cls=CLsLimit(result.cls.limit, None),
        scan=Scan(result.scan.mu, None, result.scan.cls, None),
        settings=Settings(calculator="chi2"),
    )


def interval(result):
    """The shape of an interval: its lower edge is a third of the upper."""
    return IntervalResult(
        **vars(replace(result, pcl=replace(result.pcl, lower=result.pcl.limit / 3)))
    )


def from_toys(result):
    """With all that toys can bring: errors, zeros, gaps, an unbounded band, no CLs limit."""
    draws = np.maximum(np.random.default_rng(1).normal(Z, 1, 400), 0)
    scan, pcl = result.scan, result.pcl
    errors = (0.002,) * (len(scan.mu) - 1) + (None,)
    band = (*pcl.expected_unconstrained[:4], np.inf)
    return replace(
        result,
        pcl=replace(
            pcl, expected_unconstrained=band, limit_error=0.03, unconstrained_error=0.0,
            mu_min_error=0.02, expected_unconstrained_error=(0.0, 0.02, 0.02, 0.03, np.inf),
        ),
        cls=replace(result.cls, limit=None),
        scan=replace(
            scan, p_mu=(*scan.p_mu[:-2], 0.0, 0.0), cls=(*scan.cls[:5], None, *scan.cls[6:]),
            p_mu_error=errors, cls_error=errors, power_error=errors,
        ),
        settings=Settings(calculator="toys", power="toys", toys=401),
        toys=Toys(802, 0, (*plain(draws * pcl.mu_min / (Z - 1)), np.inf)),
    )  # fmt: skip


def unbounded(result):
    """The signal's uncertainties can cancel it, so no mu is excluded."""
    return replace(
        result,
        pcl=replace(result.pcl, unbounded=True, constrained=False, empty=False),
        cls=CLsLimit(np.inf, (*result.cls.expected[:2], np.inf, np.inf, np.inf)),
    )


def checked(result, *, passed, auto=False):
    """Under "auto", a check that fails hands the limit to toys."""
    check = Check(2000, passed, (result.pcl.limit,), (0.05,), (0.05 if passed else 0.12,), (0.005,))
    if not auto:
        return replace(result, check=check, settings=Settings(check=True))
    return replace(
        result if passed else from_toys(result),
        check=check,
        settings=Settings(calculator="auto", precision=0.02),
        provenance=replace(ORIGIN, calculator="asymptotic" if passed else "toys"),
    )


def mixed():
    """A grid under "auto", whose last point needed toys."""
    return grid(
        "m", (point([m], checked(limit(m / 4), passed=m < 3, auto=True)) for m in (1, 2, 3))
    )


def with_theory(result, down=0.2, up=0.25, unit="fb"):
    theory = {"cross_section": 10.0, "cross_section_uncertainty": (10 * down, 10 * up)}
    points = tuple(replace(point, **theory) for point in result.points)
    return replace(result, points=points, cross_section_unit=unit)


def rising(x=0.0, masses=range(100, 1001, 100)):
    """sigma = exp((m - 500) / 200), so a limit of k sigma reaches 1 at m = 500 - 200 ln k."""
    return grid("m", (point([m], limit(float(np.exp((m - 500) / 200)), x)) for m in masses))


def coverage():
    def method(*rates):
        return MethodCoverage(rates, (0.005,) * 3, (0.0, 0.2, 0.9), (0.01,) * 3, 0.16, 0.01)

    methods = method(0.951, 0.948, 0.953), method(1.0, 0.948, 0.953), method(1.0, 0.99, 0.96)
    return CoverageResult(
        "mu", (0.0, 1.0, 3.0), 0.645, *methods, Toys(3000, 0), Settings(toys=1000), ORIGIN, ()
    )


def point(values, result, region=None, **fields):
    name = "s_" + "_".join(map(str, values))
    error = None if result else "the fit failed"
    fields = {"name": name, "best": result is not None, **fields}
    return GridPoint(region=region, values=tuple(values), result=result, error=error, **fields)


def grid(labels, points, **fields):
    points = tuple(points)
    settings = next((p.result.settings for p in points if p.result), Settings())
    return GridResult(tuple(labels), points, settings, ORIGIN, fields.pop("warnings", ()), **fields)


def radial(a, b, x=-1.3, change=lambda result: result):
    """sigma = (r / 500)^4, so a limit of k sigma reaches 1 on a circle of radius 500 / k^(1/4)."""
    return change(limit(float(np.hypot(a, b) / 500) ** 4 + 1e-9, x))


def square(change=lambda result: result, failed=(), x=-1.3):
    steps = range(100, 801, 100)
    return grid(
        ("a", "b"),
        (
            point((a, b), None if (a, b) in failed else radial(a, b, x, change))
            for a in steps
            for b in steps
        ),
    )


def line(change=lambda result: result, **fields):
    """An ordinary point, a constrained one, an empty interval, a failure, and a lone point."""
    results = [change(limit(0.2 * (i + 1), x)) for i, x in enumerate((0.5, -1.3, -2.0, 0, 1.0))]
    results[3] = None
    return grid(["m"], (point([100 * (i + 1)], r, **fields) for i, r in enumerate(results)))


def three_masses():
    """Two planes, m3 = 60 and m2 - m3 = 130, and one point in neither."""
    values = [(a, b, 60) for a in (100, 400, 700) for b in (200, 400, 600, 800)]
    values += [(a, b, b - 130) for a in (150, 450, 750) for b in (250, 450, 650)]
    values += [(333, 777, 5)]
    return grid(("m1", "m2", "m3"), (point(v, radial(*v[:2])) for v in values))


def two_regions(change=lambda result: result):
    """A is expected to be better, and B is observed to be. Only expectations can rank them."""
    ranked = change(limit()).cls.expected is not None
    points = []
    for mass in (100, 200, 300):
        points.append(point([mass], change(limit(mass / 200, 1.0)), "A", best=ranked))
        points.append(point([mass], change(limit(mass / 150, -0.9)), "B", best=False))
    return grid(["m"], points)


def named(name, result=None):
    origin = replace(ORIGIN, source=name, region=name, signal=name)
    notices = (Notice("low-counts", name),)
    return replace(result or limit(), poi=name, provenance=origin, warnings=notices)


def named_grid(name):
    points = (point([m], limit(), name, name=f"{name}{m}", cross_section=2.0) for m in (1, 2))
    return grid([name], points, cross_section_unit=name, warnings=(Notice("low-counts", name),))


def axes():
    figure = Figure()
    FigureCanvasAgg(figure)
    return figure.add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn(ax, label):
    """The one artist with this legend entry, or else the one whose entry starts so."""
    found = [a for a in ax.get_children() if str(a.get_label()).startswith(label)]
    (artist,) = [a for a in found if a.get_label() == label] or found
    return artist
