"""A fit as flat rows: its parameters, its summary and its yields."""

from typing import Any

from pclimits._results.fit import FitResult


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
