"""The verdict and the tables of a fit. Every parameter and every bin is listed."""

from pclimits._output.report import markup
from pclimits._results import fit_view
from pclimits._results.evidence import sigmas
from pclimits._results.fit import FitResult
from pclimits._results.fit_view import events, measured
from pclimits._results.phrases import not_observed
from pclimits._results.view import MISSING, Table, number

_MOST_PAIRS = 100


def headline(result: FitResult) -> str:
    if result.held_mu is not None:
        return (
            f"{not_observed(result.settings)}The fit with {result.poi} held at {result.held_mu:g}."
        )
    if result.mu_hat is None:
        return (
            f"Blind: the expected error of {result.poi} is {number(result.mu_error)}, and the "
            f"expected significance {sigmas(result.expected_significance)}."
        )
    excess = f"The local significance is {sigmas(result.significance, result.significance_error)}."
    if result.significance is None:
        excess = "No toy reaches the data." if result.toys else "The data need a signal."
    best = f"{result.poi} = {measured(result.mu_hat, result.mu_error)}"
    return f"{not_observed(result.settings)}{best}. {excess}"


def titled(result: FitResult) -> dict[str, Table]:
    regions = [] if result.held_mu is None else fit_view.region_tables(result)
    return {
        **{f"Yields by region{f', part {n + 1}' if n else ''}": t for n, t in enumerate(regions)},
        **({"Parts of the error": fit_view.breakdown_table(result)} if result.breakdown else {}),
        "Parameters": fit_view.parameter_table(fit_view.listed_parameters(result)),
        "Impacts on the best fit": fit_view.ranking_table(result, "best_fit"),
        "Impacts on the expected limit": fit_view.ranking_table(result, "limit"),
        "Strongest correlations": fit_view.correlation_table(result, _MOST_PAIRS),
        "Yields by channel and sample": fit_view.yield_table(result, samples=True),
        "Yields by bin": _bins(result),
    }


def tables(result: FitResult) -> list[str]:
    folded = (
        markup.folded(f"{title} ({len(table.rows)})", markup.table(table), shown=not index)
        for index, (title, table) in enumerate(titled(result).items())
        if table.rows
    )
    return [markup.table(fit_view.summary_table(result)), *folded]


def _bins(result: FitResult) -> Table:
    rows: list[tuple[str, ...]] = []
    for channel in result.yields:
        stages = channel.total.prefit, channel.total.postfit
        for place in range(len(stages[0].bins)):
            cells = (measured(stage.bins[place], stage.bins_error[place]) for stage in stages)
            count = MISSING if channel.observed is None else events(channel.observed[place])
            rows.append((channel.name, str(place), *cells, count))
    return Table(("Channel", "Bin", "Before (mu = 1)", "After the fit", "Data"), rows, "<>>>>")
