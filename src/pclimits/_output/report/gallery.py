"""The plots of a report, with their captions."""

import base64
from dataclasses import replace

from pclimits._output.figures.coordinates import dimensions
from pclimits._output.figures.files import compose, render
from pclimits._output.figures.limits import has_p0
from pclimits._output.figures.panels import Panel, panel, panels
from pclimits._output.figures.selection import has_best, select
from pclimits._output.report import markup
from pclimits._results.base import Result
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.fit_view import Ranking, natural_ranking, ranked
from pclimits._results.grid import GridResult
from pclimits._results.limit import LimitResult

_CAPTIONS = {
    "scan": "The p-values against mu. A limit is where its curve falls through alpha.",
    "power": "How often each mu is excluded when there is no signal. This sets mu_min.",
    "toy_limits": "The unconstrained limits of toys without signal.",
    "coverage": "How often the limit is not below the true mu, with binomial errors.",
    "limits": "The limit for each signal.",
    "exclusion": "Where each limit on mu equals 1, interpolated between the points.",
    "p0": "The local p-value of the background alone, for each signal.",
    "yields": "The data and the prediction after the fit.",
    "likelihood": "The profile likelihood. The interval is where it has risen by 1.",
    "pulls": "How far the fit moves each parameter from its constraint's centre, and its error.",
    "correlations": "The correlations of the parameters.",
    "ranking": "The shift with each parameter held one error from its best value.",
}
_CLS_BANDS = "The same for CLs, with its own expectation."
_PREFIT = "The data and the prediction before the fit."
_ABSENT = "How often each method excludes mu when there is no signal."


def _captioned(result: Result) -> list[tuple[Panel, str]]:
    if isinstance(result, GridResult) and not result.points:
        return []
    by_method = (
        isinstance(result, LimitResult | GridResult) and result.settings.calculator != "chi2"
    )
    first = panels(result, None, {"method": "pcl"} if by_method else {})
    found = [(part, _CAPTIONS[part.kind]) for part in first]
    if isinstance(result, FitResult):
        found.insert(0, (panel(result, "yields", {"stage": "prefit"}), _PREFIT))
        other: Ranking = "limit" if natural_ranking(result) == "best_fit" else "best_fit"
        if ranked(result, other):
            found.append((panel(result, "ranking", {"by": other}), _CAPTIONS["ranking"]))
    if isinstance(result, CoverageResult):
        return [*found, (panel(result, "coverage", {"rate": "background_exclusion"}), _ABSENT)]
    if not isinstance(result, LimitResult | GridResult) or not by_method:
        return found
    others = [(replace(p, notices=()), _CLS_BANDS) for p in panels(result, None, {"method": "cls"})]
    found = [item for pair in zip(found, others, strict=True) for item in pair]
    if isinstance(result, LimitResult):
        kinds = ["power", "toy_limits"] if result.toys and result.toys.limits else ["power"]
        found += [(panel(result, kind, {}), _CAPTIONS[kind]) for kind in kinds]
    elif has_best(result) and has_p0(chosen := select(result)) and dimensions(chosen) < 2:
        found.append((replace(panel(result, "p0", {}), notices=()), _CAPTIONS["p0"]))
    return found


def gallery(result: Result) -> str:
    figures = []
    for part, caption in _captioned(result):
        about = [f"Shown for {', '.join(part.names)}."] if part.names else []
        words = " ".join([caption, *about, *(notice.message for notice in part.notices)])
        # As an image, an SVG keeps its identifiers and its text apart from the page.
        image = base64.b64encode(render(compose([replace(part, notices=())]), "svg")).decode()
        figures.append(
            f'<figure><img alt="{markup.escaped(caption)}" src="data:image/svg+xml;base64,{image}">'
            f"{markup.element('figcaption', words)}</figure>"
        )
    return f'<div class="plots">{"".join(figures)}</div>'
