"""The page: verdict, warnings, plots, tables, settings and references."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from pclimits._errors import InputError
from pclimits._output.report import fit, grid, markup
from pclimits._output.report.gallery import gallery
from pclimits._results.base import Provenance, Result
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.fit_view import fit_sentences
from pclimits._results.grid import GridResult
from pclimits._results.grid_summary import has_intervals, verdict
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._results.phrases import not_observed
from pclimits._results.view import Table, number, percent
from pclimits._settings import as_computed
from pclimits._support.wording import count

Reported = LimitResult | GridResult | CoverageResult | FitResult

_AUTHORS = "G. Cowan, K. Cranmer, E. Gross and O. Vitells"


def to_html(result: Result) -> str:
    """A page that needs no other file, no network and no script."""
    if not isinstance(result, Reported):
        raise InputError("A report needs a limit, an interval, a fit, a grid or a coverage study.")
    view = result._view()
    warnings = [markup.bullets(map(str, result.warnings))] if result.warnings else []
    ranges = grid.ranges(result) if isinstance(result, GridResult) else []
    if isinstance(result, GridResult):
        (headline, *sentences), tables = verdict(result), grid.tables(result)
        warnings += grid.problems(result)
        two_sided = has_intervals(result)
    elif isinstance(result, FitResult):
        headline, sentences, tables = (
            fit.headline(result),
            fit_sentences(result),
            fit.tables(result),
        )
        two_sided = False
    else:
        headline = _limits(result) if isinstance(result, LimitResult) else _coverage(result)
        sentences, tables = view.sentences, [markup.table(table) for table in view.tables]
        two_sided = isinstance(result, IntervalResult)
    cited = references(_calculators(result), result.provenance, two_sided=two_sided)
    if isinstance(result, FitResult):
        unused = ("PCL", "CLs") if result.expected_limit is None else ("PCL",)
        cited = [entry for entry in cited if entry[0] not in unused]
    return markup.document(
        view.title,
        markup.element("p", view.subtitle, "method"),
        markup.section(
            "Verdict",
            markup.element("p", headline, "verdict"),
            markup.element("p", " ".join(sentences)),
            *ranges,
        ),
        markup.section("Warnings", *(warnings or [markup.element("p", "None.")])),
        markup.section("Plots", gallery(result)),
        markup.section("Tables", *tables),
        markup.section("Settings", markup.table(_settings(result))),
        markup.section("References", markup.table(Table((), list(cited), "<<"))),
    )


def _calculators(result: Reported) -> Counter[str]:
    """How many of the result's parts each calculator computed."""
    points = result.points if isinstance(result, GridResult) else ()
    parts: list[Reported] = [point.result for point in points if point.result]
    return Counter(
        as_computed(part.settings, part.provenance.calculator).calculator
        for part in parts or [result]
    )


def _limits(result: LimitResult) -> str:
    pcl, cls, poi, level = result.pcl, result.cls, result.poi, f"{percent(result.settings.cl)} CL"

    def bound(limit: float | None, error: float | None) -> str:
        return (
            f"no upper limit on {poi}" if limit == math.inf else f"{poi} < {number(limit, error)}"
        )

    by_cls = f"CLs gives {bound(cls.limit, cls.limit_error)}"
    if pcl.mu_min is None:
        return f"Diagnostic only: the chi-square {by_cls} at {level}."
    if pcl.limit is None:
        median = number(cls.expected[2] if cls.expected else None)
        mu_min = number(pcl.mu_min, pcl.mu_min_error)
        return f"Blind: mu_min is {mu_min}, and the median expected CLs limit {median}, at {level}."
    lower = f"{number(pcl.lower, pcl.lower_error)} < " if pcl.lower else ""
    by_pcl = lower + bound(pcl.limit, pcl.limit_error)
    if pcl.unbounded:
        by_pcl = lower + poi if lower else f"There is {by_pcl}"
    applied = "applied" if pcl.constrained else "not applied"
    other = "The toys give no CLs limit" if cls.limit is None else by_cls
    by_pcl = not_observed(result.settings) + by_pcl
    failed = result.check and not result.check.passed and result._used.calculator != "toys"
    doubt = " These limits failed the check with toys, and are too strong." if failed else ""
    return f"{by_pcl} at {level} (PCL, constraint {applied}). {other}.{doubt}"


def _coverage(result: CoverageResult) -> str:
    rate, error, mu = min(
        zip(result.pcl.coverage, result.pcl.coverage_error, result.mu, strict=True)
    )
    return (
        f"The lowest measured coverage of the PCL is ({100 * rate:.2f} +- {100 * error:.2f})%, "
        f"at {result.poi} = {number(mu)}; the nominal level is {percent(result.settings.cl)}."
    )


def _settings(result: Reported) -> Table:
    settings, provenance = dict(vars(result.settings)), dict(vars(result.provenance))
    drew = result.settings.power == "toys" or result.settings.calculator == "auto"
    del settings["budgeted"]
    if result.settings.precision is not None:
        settings["toys"] = None
    if not (drew or result.settings.check or isinstance(result, CoverageResult)):
        settings["seed"] = None  # it played no part
    if not (drew or isinstance(result, CoverageResult)):
        settings |= {"toys": None, "mid_p": None}
    if isinstance(result, FitResult):
        settings |= dict.fromkeys(("min_power", "power", "mid_p"))
    if isinstance(result, GridResult) and result.settings.calculator == "auto":
        used = _calculators(result).items()
        provenance["calculator"] = ", ".join(f"{name} at {count(n, 'point')}" for name, n in used)
        settings["power"] = None  # it follows the calculator
    elif settings["power"]:
        settings["power"] = as_computed(result.settings, result.provenance.calculator).power
    toys = None if isinstance(result, GridResult) else result.toys
    counts = {"toys drawn": toys.drawn, "toys that failed": toys.failed} if toys else {}
    for name in ("engine", "calculator"):  # the settings have what was asked for
        provenance[f"{name} used"] = provenance.pop(name)
    rows: list[tuple[str, ...]] = []
    for name, value in (settings | counts | provenance).items():
        if isinstance(value, Mapping):
            value = ", ".join(f"{key} {item}" for key, item in value.items()) or None
        if value is not None:
            rows.append((name, f"{value:.10g}" if isinstance(value, float) else str(value)))
    return Table((), rows, "<<")


def references(
    calculators: Collection[str], provenance: Provenance, *, two_sided: bool
) -> list[tuple[str, str]]:
    """Pairs of what is cited, and the citation. `calculators` are those that gave the numbers."""
    statistics = "Test statistics" + (
        ", asymptotic formulae" if "asymptotic" in calculators else ""
    )
    found = []
    if "chi2" not in calculators:
        found.append(("PCL", f"{_AUTHORS}, Power-Constrained Limits, arXiv:1105.3166."))
    found += [
        (
            "CLs",
            "T. Junk, Nucl. Instrum. Methods A 434 (1999) 435; "
            "A. L. Read, J. Phys. G 28 (2002) 2693.",
        ),
        (statistics, f"{_AUTHORS}, Eur. Phys. J. C 71 (2011) 1554, arXiv:1007.1727."),
    ]
    if two_sided:
        unified = "G. J. Feldman and R. D. Cousins, Phys. Rev. D 57 (1998) 3873"
        found.append(("Unified intervals", f"{unified}, arXiv:physics/9711021."))
    source = f" ({provenance.source})" if provenance.source else ""
    return [
        *found,
        (
            "HistFactory",
            "K. Cranmer, G. Lewis, L. Moneta, A. Shibata and W. Verkerke, CERN-OPEN-2012-016.",
        ),
        (
            "pyhf",
            "L. Heinrich, M. Feickert, G. Stark and K. Cranmer, J. Open Source Softw. 6 (2021) "
            "2823, doi:10.21105/joss.02823; and the software, doi:10.5281/zenodo.1169739.",
        ),
        ("This program", f"pclimits {provenance.versions.get('pclimits', '')}".strip() + "."),
        ("The likelihood", f"If it is a published one{source}, its paper and its HEPData record."),
    ]
