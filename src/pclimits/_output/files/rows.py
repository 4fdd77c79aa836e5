"""Any result as flat rows, and as CSV. TTrees hold the same rows."""

import csv
import io
import math
from typing import Any

from pclimits._results.base import Result
from pclimits._results.columns import limit_columns, table_rows
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.grid import GridResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import LimitResult


def parameter_rows(result: FitResult) -> list[dict[str, Any]]:
    names = ("name", "value", "error", "pull", "prior_width", "fixed")
    rows = [{name: getattr(p, name) for name in names} for p in result.parameters]
    for name in ("impact", "limit_impact"):
        pairs = [getattr(parameter, name) for parameter in result.parameters]
        for row, pair in zip(rows, pairs, strict=True) if any(pairs) else ():
            row[f"{name}_down"], row[f"{name}_up"] = pair or (None, None)
    return rows


def summary_row(result: FitResult) -> dict[str, Any]:
    names = ("mu_hat", "mu_error", "p0", "significance", "expected_significance")
    row = {name: getattr(result, name) for name in names}
    row["mu_low"], row["mu_high"] = result.mu_interval
    for name in ("deviance", "dof", "p_value"):
        row[name] = getattr(result.goodness_of_fit, name, None)
    optional = {n: getattr(result, n) for n in ("p0_error", "significance_error", "expected_limit")}
    optional["held_mu"] = result.held_mu
    optional["p_value_error"] = getattr(result.goodness_of_fit, "p_value_error", None)
    row |= {name: value for name, value in optional.items() if value is not None}
    return {**row, "warnings": " ".join(notice.code for notice in result.warnings)}


def yield_rows(result: FitResult) -> list[dict[str, Any]]:
    """One for each bin of each sample, and of their `total`."""
    return [
        {
            "channel": channel.name,
            "sample": sample.name,
            "total": sample is channel.total,
            "bin": place,
            "prefit": sample.prefit.bins[place],
            "prefit_error": sample.prefit.bins_error[place],
            "postfit": sample.postfit.bins[place],
            "postfit_error": sample.postfit.bins_error[place],
            "observed": channel.observed[place] if channel.observed else None,
        }
        for channel in result.yields
        for sample in (*channel.samples, channel.total)
        for place in range(len(sample.prefit.bins))
    ]


def result_rows(result: Result) -> list[dict[str, Any]]:
    if isinstance(result, GridResult):
        return table_rows(result)
    if isinstance(result, LimitResult):
        return [limit_columns(result)]
    if isinstance(result, CoverageResult):
        return [_coverage_row(result, index) for index in range(len(result.mu))]
    if isinstance(result, FitResult):
        return parameter_rows(result)
    assert isinstance(result, HypotestResult)
    document = result.to_dict()
    names = [
        f"{name}{end}" for name in ("mu", "p_mu", "clb", "cls", "power") for end in ("", "_error")
    ]
    verdicts = {f"excluded_{method}": verdict for method, verdict in document["excluded"].items()}
    return [{name: document[name] for name in names if name in document} | verdicts]


def _coverage_row(result: CoverageResult, index: int) -> dict[str, Any]:
    row = {"mu": result.mu[index], "mu_min": result.mu_min}
    for method in ("unconstrained", "pcl", "cls"):
        for name, rates in vars(getattr(result, method)).items():
            row[f"{method}_{name}"] = rates[index] if isinstance(rates, tuple) else rates
    return row


def to_csv(result: Result) -> str:
    rows = result_rows(result)
    text = io.StringIO()
    csv.writer(text).writerows(
        map(csv_cell, line) for line in (rows[0], *(r.values() for r in rows))
    )
    return text.getvalue()


def csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    # A spreadsheet would evaluate such a cell; the apostrophe makes it text.
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value
