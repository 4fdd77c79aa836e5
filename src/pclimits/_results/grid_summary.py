"""What can be said of a grid as a whole, the same in its table, plots and files."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pclimits._errors import Notice
from pclimits._results.columns import limit_columns
from pclimits._results.limit import IntervalResult
from pclimits._results.phrases import not_observed
from pclimits._settings import is_blind

if TYPE_CHECKING:
    from pclimits._results.grid import GridPoint, GridResult


def regions_of(grid: "GridResult") -> list[str]:
    return list(dict.fromkeys(point.region for point in grid.points if point.region))


def poi_of(grid: "GridResult") -> str:
    """The name of the parameter of interest, if the points agree on it."""
    names = {point.result.poi for point in grid.points if point.result}
    return names.pop() if len(names) == 1 else "mu"


def has_intervals(grid: "GridResult") -> bool:
    return any(isinstance(point.result, IntervalResult) for point in grid.points)


def has_checks(grid: "GridResult") -> bool:
    """Whether any point was checked with toys, or had its calculator chosen."""
    results = (point.result for point in grid.points if point.result)
    return any(result.check or result.provenance.calculator for result in results)


def on_calculators(points: Sequence["GridPoint"]) -> list[str]:
    """What the checks of these points found, and which calculator gave their limits."""
    results = [point.result for point in points if point.result]
    chosen = Counter(result.provenance.calculator for result in results)
    formulae = [result for result in results if result._used.calculator == "asymptotic"]
    checks = [result.check for result in formulae if result.check]
    sentences = []
    if chosen.keys() - {None}:
        sentences.append(
            f"Of {len(results)} limits, {chosen['asymptotic']} are from the asymptotic formulae "
            f"and {chosen['toys']} from toys."
        )
    if failed := sum(not check.passed for check in checks):
        sentences.append(
            f"The formulae failed the check with toys for {failed} of the {len(checks)} limits "
            "checked, and those limits are too strong."
        )
    elif checks:
        sentences.append(
            f"The formulae passed the check with toys for {len(checks)} of the {len(formulae)} "
            "limits that use them"
            + ("." if len(checks) == len(formulae) else "; the rest were not checked.")
        )
    return sentences


def missing_shards(grid: "GridResult") -> Notice | None:
    """The warning for one shard of several, or for a merge that lacked some."""
    if grid.shard and grid.shard[1] > 1:
        return Notice(
            "missing-shards",
            f"This is only shard {grid.shard[0]} of {grid.shard[1]}. "
            "Join the shards with `pclimits merge`.",
        )
    return next((notice for notice in grid.warnings if notice.code == "missing-shards"), None)


def verdict(grid: "GridResult") -> list[str]:
    """The first sentence is the headline."""
    done = sum(point.result is not None for point in grid.points)
    sentences = [f"{done} of {len(grid.points)} points have a result."]
    if notice := missing_shards(grid):
        sentences.append(notice.message)
    if grid.settings.calculator == "chi2":
        return ["These CLs limits are a diagnostic, with no PCL. Do not publish them.", *sentences]
    rows = [limit_columns(point.result) for point in grid.best]
    if len(regions_of(grid)) > 1:
        sentences.append("Each signal is judged in the region with the best expected CLs limit.")
    sentences += on_calculators(grid.best)

    def excluded(key: str) -> int:
        return sum(row[key] is not None and row[key] < 1 for row in rows)

    poi = poi_of(grid)
    if is_blind(grid.settings):
        headline = (
            f"Blind: at {poi} = 1, the median unconstrained limit excludes "
            f"{excluded('expected_unconstrained_median')} of {len(rows)} signals, and the median "
            f"CLs limit {excluded('expected_cls_median')}."
        )
        return [headline, *sentences]
    headline = (
        f"{not_observed(grid.settings)}At {poi} = 1, PCL excludes {excluded('pcl')} of "
        f"{len(rows)} signals, and CLs {excluded('cls')}."
    )
    applied = sum(bool(row["constrained"]) for row in rows)
    sentences.append(
        f"The power constraint sets {applied} of the limits; without it, "
        f"{excluded('unconstrained')} would be excluded."
    )
    if unknown := sum(row["cls"] is None for row in rows):
        sentences.append(f"The toys were too few for a CLs limit on {unknown}.")
    if above := sum((row.get("lower") or 0) > 1 for row in rows):
        sentences.append(f"For {above} the lower edge is above 1; they are not counted here.")
    return [headline, *sentences]
