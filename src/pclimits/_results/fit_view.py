"""The tables of a fit, and the orders in which they and the plots list its parameters."""

import heapq
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from pclimits._results.evidence import sigmas
from pclimits._results.phrases import data_phrases, subject, unused_observations
from pclimits._results.view import MISSING, Table, View, number, percent

if TYPE_CHECKING:
    from pclimits._results.fit import FitResult, FittedParameter, Pair, SampleYields

Ranking = Literal["best_fit", "limit"]

_MOST_PARAMETERS = 25
_MOST_RANKED = 10
_MOST_PAIRS = 5
_MOST_YIELDS = 40
_REGIONS_A_TABLE = 4
_WEAK_CORRELATION = 0.1


def measured(value: float, error: float | None) -> str:
    """Write a value with its error, to the second figure of the error."""
    if not error or not math.isfinite(error) or not 1e-6 < error < 1e7:
        return number(value, error)
    decimals = max(1 - math.floor(math.log10(float(f"{error:.1e}"))), 0)
    return f"{round(value, decimals) + 0.0:.{decimals}f} +- {error:.{decimals}f}"


def events(count: float) -> str:
    """Whole counts in full. Others are often in single precision, and then noisy beyond this."""
    return f"{count:.15g}" if count % 1 == 0 else f"{count:.7g}"


def shifts(parameter: "FittedParameter", by: Ranking) -> "Pair":
    return (parameter.impact if by == "best_fit" else parameter.limit_impact) or (None, None)


def ranked(result: "FitResult", by: Ranking) -> list["FittedParameter"]:
    """Those that have an impact, the largest first."""
    found = [p for p in result.parameters if any(shifts(p, by))]
    return sorted(found, key=lambda p: -max(abs(shift or 0.0) for shift in shifts(p, by)))


def natural_ranking(result: "FitResult") -> Ranking:
    """A best fit that rests on its bound of 0 hardly moves."""
    return "best_fit" if result.mu_hat or result.expected_limit is None else "limit"


def by_pull(result: "FitResult") -> list["FittedParameter"]:
    """The constrained parameters, by their pull and by how far the data narrow them."""

    def notable(parameter: "FittedParameter") -> float:
        kept = (parameter.error or 0.0) / (parameter.prior_width or 1.0)
        return math.hypot(parameter.pull or 0.0, 1 - kept)

    constrained = (p for p in result.parameters if p.prior_width is not None)
    return sorted(constrained, key=notable, reverse=True)


def summary_table(result: "FitResult") -> Table:
    if result.held_mu is not None:
        return Table((), [("mu", number(result.held_mu), "held"), *_goodness_rows(result)], "<<<")
    low, high = (number(math.inf if edge is None else edge) for edge in result.mu_interval)
    interval = ("Interval", f"{low} to {high}", "where 2 NLL has risen by 1")
    expected = ("Expected significance", sigmas(result.expected_significance), "for mu = 1")
    if result.mu_hat is None:
        blind: list[tuple[str, ...]] = [("Expected error", number(result.mu_error), "")]
        return Table((), [*blind, interval, expected, *_goodness_rows(result)], "<<<")
    bound = "at its bound; --test-stat q lets it go below" if at_bound(result) else ""
    z = sigmas(result.significance, result.significance_error)
    if result.significance is None:
        z = "beyond the toys" if result.toys else "unbounded"
    rows: list[tuple[str, ...]] = [
        ("Best fit", measured(result.mu_hat, result.mu_error), bound),
        interval,
        ("Significance", z, f"local; p0 = {number(result.p0, result.p0_error)}"),
        (*expected[:2], expected[2] + (", asymptotic" if result.toys else "")),
        *_goodness_rows(result),
    ]
    return Table((), rows, "<<<")


def _goodness_rows(result: "FitResult") -> list[tuple[str, ...]]:
    if (goodness := result.goodness_of_fit) is None:
        return []
    deviance = f"deviance {goodness.deviance:.2f}, degrees of freedom {goodness.dof}"
    p_value = number(goodness.p_value, goodness.p_value_error)
    return [
        ("Goodness of fit", p_value if goodness.p_value is None else f"p = {p_value}", deviance)
    ]


def at_bound(result: "FitResult") -> bool:
    return result.mu_hat == 0 and result.settings.test_stat != "q"


def listed_parameters(result: "FitResult") -> list["FittedParameter"]:
    """mu, the other free ones, the constrained ones by pull, and the fixed ones."""
    free = [p for p in result.parameters if p.prior_width is None and not p.fixed]
    fixed = [p for p in result.parameters if p.fixed]
    return [*sorted(free, key=lambda p: p.name != result.poi), *by_pull(result), *fixed]


def parameter_table(parameters: Sequence["FittedParameter"]) -> Table:
    def row(p: "FittedParameter") -> tuple[str, ...]:
        pull = MISSING if p.pull is None else f"{round(p.pull, 2) + 0.0:+.2f}"
        if p.prior_width is None:
            return p.name, measured(p.value, p.error), pull, "fixed" if p.fixed else "free"
        kept = MISSING if p.error is None else f"{p.error / p.prior_width:.2f}"
        return p.name, measured(p.value, p.error), pull, kept

    return Table(("Parameter", "Value", "Pull", "Error/prior"), list(map(row, parameters)), "<>>>")


def ranking_table(result: "FitResult", by: Ranking, most: int | None = None) -> Table:
    pairs = [(p.name, shifts(p, by)) for p in ranked(result, by)[:most]]
    scale = (result.mu_interval[1] or 0.0) - (result.mu_hat or 0.0) or result.expected_limit or 1.0
    decimals = max(2 - math.floor(math.log10(abs(scale))), 0)
    rows = [
        (
            name,
            *(MISSING if s is None else f"{round(s, decimals) + 0.0:+.{decimals}f}" for s in pair),
        )
        for name, pair in pairs
    ]
    what = "the best fit" if by == "best_fit" else "the expected limit"
    return Table((f"Impact on {what}", "-1 error", "+1 error"), list(rows), "<>>")


def correlation_table(result: "FitResult", most: int) -> Table:
    names, matrix = [p.name for p in result.parameters], result.correlations
    pairs = (
        (abs(value), i, j)
        for i, row in enumerate(matrix)
        for j, value in enumerate(row[:i])
        if abs(value) >= _WEAK_CORRELATION
    )
    rows = [(names[j], names[i], f"{matrix[i][j]:+.2f}") for _, i, j in heapq.nlargest(most, pairs)]
    return Table(("Strongest correlations", "", ""), list(rows), "<<>")


def yield_table(result: "FitResult", *, samples: bool) -> Table:
    rows: list[tuple[str, ...]] = []
    for channel in result.yields:
        for index, sample in enumerate((channel.total, *(channel.samples if samples else ()))):
            stages = (measured(y.total, y.total_error) for y in (sample.prefit, sample.postfit))
            count = MISSING if channel.observed is None else events(sum(channel.observed))
            rows.append(
                (f"  {sample.name}", *stages, "") if index else (channel.name, *stages, count)
            )
    return Table(("Yields", "Before (mu = 1)", "After the fit", "Data"), rows, "<>>>")


def region_tables(result: "FitResult") -> list[Table]:
    """The table that a search prints: a column for each region, a few regions at a time."""
    tables = []
    for first in range(0, len(result.yields), _REGIONS_A_TABLE):
        channels = result.yields[first : first + _REGIONS_A_TABLE]
        counts = (MISSING if c.observed is None else events(sum(c.observed)) for c in channels)
        totals = [channel.background for channel in channels]
        rows = [("Observed", *counts), _region_row("Total background", totals)]
        for is_signal in (False, True) if result.held_mu else (False,):
            by_name = [{s.name: s for s in c.samples if s.signal == is_signal} for c in channels]
            for name in dict.fromkeys(name for own in by_name for name in own):
                label = f"Signal {name}" if is_signal else f"  {name}"
                rows.append(_region_row(label, [own.get(name) for own in by_name]))
        rows.append(_region_row("Background before the fit", totals, "prefit"))
        header = ("Region", *(channel.name for channel in channels))
        tables.append(Table(header, rows, "<" + ">" * len(channels)))
    return tables


def _region_row(
    label: str, samples: Sequence["SampleYields | None"], stage: str = "postfit"
) -> tuple[str, ...]:
    found = (getattr(sample, stage, None) for sample in samples)
    return label, *(measured(y.total, y.total_error) if y else MISSING for y in found)


def breakdown_table(result: "FitResult") -> Table:
    def side(sign: str, error: float | None) -> str:
        return MISSING if error is None else f"{sign}{error:.3g}"

    parts = result.breakdown or ()
    rows = [(part.name, side("-", part.down), side("+", part.up)) for part in parts]
    return Table(("Error of mu", "Down", "Up"), list(rows), "<>>")


def _on_kept_formulae(result: "FitResult") -> str:
    """Why "auto" has left the p-values to the formulae."""
    tested = ["p0"] * (result.significance != 0)
    if result.goodness_of_fit and result.goodness_of_fit.p_value is not None:
        tested.append("the goodness of fit")
    if not tested:
        return "With no excess and no degree of freedom, there is nothing for toys to test."
    if any(notice.code in ("not-checked", "failed-toys") for notice in result.warnings):
        return "The p-values are from the formulae; see the warning on toys."
    return f"The p-values are from the formulae. Toys do not contradict {' or '.join(tested)}."


def fit_sentences(result: "FitResult") -> list[str]:
    sentences = []
    if result.held_mu is not None:
        if result.settings.blind and result.goodness_of_fit and result.settings.inject is None:
            sentences.append("The blinded regions show what the others predict, with its error.")
    elif result.mu_hat is None:
        sentences.append(f"The {unused_observations(result.settings)}.")
    elif result.provenance.calculator == "toys":
        sentences.append("Toys do not confirm the formulae, so the p-values are from toys.")
        goodness = result.goodness_of_fit
        if result.p0_error is None or (
            goodness and goodness.p_value and not goodness.p_value_error
        ):
            sentences.append("The one without an error is the formula's, which toys cannot better.")
    elif result.provenance.calculator:
        sentences.append(_on_kept_formulae(result))
    if result.breakdown:
        sentences.append(
            "A part of the error is what holding its parameters at their best fit removes, in "
            "quadrature. The parts of groups need not add up, since the fit correlates them."
        )
    if result.expected_limit is not None:
        sentences.append(
            f"The median expected CLs limit is {number(result.expected_limit)} at "
            f"{percent(result.settings.cl)} CL. An impact is the shift with that parameter held "
            "one error from its best value."
        )
        if at_bound(result) and ranked(result, "limit") and not ranked(result, "best_fit"):
            sentences.append("None of them moves the best fit off its bound.")
    return sentences


def fit_view(result: "FitResult") -> View:
    parameters, settings = listed_parameters(result), result.settings
    is_held = result.held_mu is not None
    samples = is_held or sum(len(channel.samples) + 1 for channel in result.yields) <= _MOST_YIELDS
    tables = [
        summary_table(result),
        breakdown_table(result),
        parameter_table(parameters[:_MOST_PARAMETERS]),
        ranking_table(result, "best_fit", _MOST_RANKED),
        ranking_table(result, "limit", _MOST_RANKED),
        correlation_table(result, _MOST_PAIRS),
        *(region_tables(result) if is_held else [yield_table(result, samples=samples)]),
    ]
    sentences = fit_sentences(result)
    left_out = [f"all {len(parameters)} parameters"] * (len(parameters) > _MOST_PARAMETERS)
    if left_out := left_out + ["the yields of each sample"] * (not samples):
        sentences.append(f"A report (-o fit.html) or a saved file has {' and '.join(left_out)}.")
    source = f"{settings.toys:,} toys (seed {settings.seed})" if result.toys else "the formulae"
    method = f"Errors from the Hessian, p-values from {source}"
    if result.mu_hat is not None or (is_held and settings.expected != "apriori"):
        method = "; ".join([method, *data_phrases(settings)])
    elif settings.expected == "apriori":
        method = "Blind: a fit to the Asimov data of the nominal background"
    else:
        method = "Blind: the blinded channels hold the background that the others predict"
    title = f"Fit of {subject(result.poi, result.provenance)}"
    if result.held_mu == 0:
        title = title.replace("Fit of", "Background-only fit for", 1)
    return View(
        title, method, [table for table in tables if table.rows], sentences, result.warnings
    )
