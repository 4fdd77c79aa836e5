"""The limits that a plot, a contour or an excluded range can follow from point to point."""

from typing import TYPE_CHECKING

from pclimits._results.base import BAND_NAMES
from pclimits._results.columns import limit_columns

if TYPE_CHECKING:
    from pclimits._results.grid import GridPoint

METHODS = {"pcl": "PCL", "cls": "CLs"}
THEORY_CURVES = tuple(f"{method}_theory_{end}" for method in METHODS for end in ("minus1", "plus1"))
CURVES = (
    "pcl", "unconstrained", "mu_min", "cls",
    *(f"expected_{name}_{edge}" for name in ("unconstrained", *METHODS) for edge in BAND_NAMES),
    *THEORY_CURVES,
)  # fmt: skip

_SIGMAS = {"minus2": "-2", "minus1": "-1", "plus1": "+1", "plus2": "+2"}


def curve_limits(point: "GridPoint") -> dict[str, float | None]:
    """The limit on mu for each of `CURVES`, or None."""
    found = limit_columns(point.result)
    for edge in BAND_NAMES:
        # The PCL rises with the unconstrained limit, so its quantiles are theirs, constrained.
        parts = found[f"expected_unconstrained_{edge}"], found["mu_min"]
        found[f"expected_pcl_{edge}"] = None if None in parts else max(parts)
    if point.cross_section and point.cross_section_uncertainty:
        down, up = (error / point.cross_section for error in point.cross_section_uncertainty)
        for method in METHODS:
            if found[method] is not None:
                found[f"{method}_theory_minus1"] = found[method] / (1 - down)
                found[f"{method}_theory_plus1"] = found[method] / (1 + up)
    return {curve: found.get(curve) for curve in CURVES}


def curve_title(curve: str, observed: str = "Observed") -> str:
    """A curve in plain words. `observed` is what the result calls its data."""
    if curve == "mu_min":
        return curve
    expected = curve.startswith("expected_")
    name, *rest = curve.removeprefix("expected_").split("_")
    title = f"{'Expected' if expected else observed} {METHODS.get(name, name)}"
    if not rest or rest == ["median"]:
        return title
    return f"{title}, {'' if expected else 'theory '}{_SIGMAS[rest[-1]]} sigma"
