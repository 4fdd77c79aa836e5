"""Exclusion contours as tables of a HEPData submission: one for each line, as is the custom."""

from collections.abc import Iterator
from typing import Any

from pclimits._output.files.contour_file import Contours
from pclimits._results.curves import METHODS, curve_title
from pclimits._results.grid import GridResult
from pclimits._results.stand_in import data_label
from pclimits._results.survey import on_calculators, regions_of
from pclimits._results.view import percent

_ENDINGS = (
    "{}", "{}_theory_minus1", "{}_theory_plus1",
    "expected_{}_median", "expected_{}_minus1", "expected_{}_plus1",
)  # fmt: skip
_PUBLISHED = (*(form.format(m) for m in METHODS for form in _ENDINGS), "unconstrained", "mu_min")


def contour_tables(grid: GridResult, found: Contours) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The title, the description and the data of each table."""
    best = "best expected" if len(regions_of(grid)) > 1 else None
    region = found.region or best or next(iter(regions_of(grid)), None)
    qualifiers = [{"name": "CL", "value": percent(found.cl)}]
    qualifiers += [{"name": "Region", "value": region}] if region else []
    qualifiers += [{"name": "Slice", "value": text} for text in found.where]
    headers = [
        {"name": name, **({"units": unit} if unit else {})}
        for name, unit in zip((found.x, found.y), found.units or ("", ""), strict=True)
    ]
    about = [
        f"The plane is that of {found.x} and {found.y}{''.join(f', {w}' for w in found.where)}.",
        "The contour is smoothed, with every simulated point on its own side."
        if found.smooth
        else "The logarithm of the limit is interpolated linearly between the simulated points.",
        "The excluded side is on the right, going down the table.",
        *on_calculators(
            [p for p in grid if (p.region == found.region if found.region else p.best)]
        ),
        *(notice.message for notice in found.warnings),
    ]
    for curve in _PUBLISHED:
        title, lines = curve_title(curve, data_label(grid.settings)), found.lines.get(curve, ())
        for index, line in enumerate(lines, start=1):
            part = f", part {index} of {len(lines)}" if len(lines) > 1 else ""
            x, y = ([{"value": float(f"{value:.6g}")} for value in axis] for axis in line.T)
            limit = [*qualifiers, {"name": "Limit", "value": title}]
            data = {
                "independent_variables": [{"header": headers[0], "values": x}],
                "dependent_variables": [{"header": headers[1], "qualifiers": limit, "values": y}],
            }
            words = f"{title}: the {percent(found.cl)} CL exclusion contour at mu = 1{part}."
            yield f"contour, {title}", " ".join([words, *about]), data
