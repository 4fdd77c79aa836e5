"""Any result as flat rows, for CSV files and TTrees."""

from typing import Any

from pclimits._output.files.fit_rows import parameter_rows
from pclimits._results.base import Result
from pclimits._results.columns import limit_columns, table_rows
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.grid import GridResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import LimitResult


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
