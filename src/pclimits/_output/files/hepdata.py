"""A grid as a HEPData submission: `submission.yaml` and one YAML file a table, in an archive."""

import gzip
import io
import math
import re
import tarfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from pclimits._errors import InputError
from pclimits._output.files.contour_file import Contours
from pclimits._results.axes import unit_of
from pclimits._results.base import BAND_NAMES, Result
from pclimits._results.columns import has_cross_sections, limit_columns
from pclimits._results.curves import METHODS, curve_title
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.grid_summary import (
    has_checks,
    has_intervals,
    missing_shards,
    on_calculators,
    regions_of,
)
from pclimits._results.phrases import BAND_HEADER, data_label, method, unused_observations
from pclimits._results.view import percent, printable
from pclimits._settings import is_blind
from pclimits._support.files import replacing

_MISSING = "-"
_MOST_ROWS = 2000  # HEPData takes files of up to 10 MB
_FLAGS = ("constrained", "empty", "excluded_pcl")
# The column of the CSV table, its heading, and its "Limit" qualifier.
_COLUMNS = (
    ("lower", "Lower edge", "Observed"),
    ("unconstrained", "Unconstrained limit", "Observed"),
    ("mu_min", "mu_min", "Sensitivity threshold"),
    ("pcl", "PCL", "Observed"),
    ("constrained", "Constraint applied", "Observed"),
    ("empty", "Empty interval", "Observed"),
    ("cls", "CLs limit", "Observed"),
    *(
        (f"expected_{key}_{edge}", f"Expected {name} limit, {words}", "Expected")
        for key, name in (("unconstrained", "unconstrained"), ("cls", "CLs"))
        for edge, words in zip(BAND_NAMES, BAND_HEADER, strict=True)
    ),
)
# These have no unit, so the tables in cross sections leave them out.
_TESTS = (
    ("mu_hat", "Best fit", "Observed"),
    ("clb", "CLb at the CLs limit", "Observed"),
    ("significance", "Local significance (asymptotic)", "Observed"),
    ("nominal_cls", "CLs at mu = 1", "Observed"),
    ("nominal_expected_cls", "Median CLs at mu = 1", "Expected"),
    ("excluded_pcl", "PCL excludes mu = 1", "Observed"),
)
_NUMBER = r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?"
_RANGE = re.compile(rf"(?P<low>{_NUMBER}\s*)-(?P<high>\s*{_NUMBER})")

_ENDINGS = (
    "{}", "{}_theory_minus1", "{}_theory_plus1",
    "expected_{}_median", "expected_{}_minus1", "expected_{}_plus1",
)  # fmt: skip
_PUBLISHED = (*(form.format(m) for m in METHODS for form in _ENDINGS), "unconstrained", "mu_min")


class _Dumper(yaml.SafeDumper):
    """Quotes all but simple words, so that no reader takes a name for a number or a tag."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        quotes = None if re.fullmatch(r"[A-Za-z]\w+", text) else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", printable(text), quotes)

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(str, _Dumper.represent_text)


def write_submission(grid: Result, path: Path, contours: Sequence[Contours] = ()) -> None:
    """Write a `.zip` archive if `path` ends so, and otherwise a `.tar.gz`."""
    if not isinstance(grid, GridResult) or not grid.points:
        raise InputError(f"{path}: a HEPData submission needs a grid with points. Use .json.")
    documents: list[dict[str, Any]] = [{"comment": _comment(grid)}]
    tables = [
        (
            title,
            _description(grid, region, points, scaled=scaled),
            "SIG" if scaled else "MU",
            _data(grid, region, points, scaled=scaled),
        )
        for title, region, points, scaled in _tables(grid)
    ]
    tables += [
        (title, " ".join([*_cautions(grid), words]), "MU", data)
        for found in contours
        for title, words, data in contour_tables(grid, found)
    ]
    files = {}
    for index, (title, description, observable, data) in enumerate(tables, start=1):
        file = f"table_{index}.yaml"
        files[file] = _dump([data])
        documents.append(
            {
                # A name is part of the table's address, so it has none of the user's text.
                "name": f"Table {index}: {title}",
                "description": description,
                "keywords": [
                    {"name": "observables", "values": [observable]},
                    {"name": "phrases", "values": ["Limits", "Power-constrained limit", "CLs"]},
                ],
                "data_file": file,
            }
        )
    files = {"submission.yaml": _dump(documents), **files}
    content = _zip(files) if path.name.lower().endswith(".zip") else _tar(files)
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def _tables(grid: GridResult) -> Iterator[tuple[str, str | None, Sequence[GridPoint], bool]]:
    """Each table's title, region (None for the best), points, and whether in cross section."""
    groups: list[tuple[str | None, list[GridPoint]]] = [
        (region or "", [point for point in grid.points if point.region == region])
        for region in dict.fromkeys(point.region for point in grid.points)
    ]
    if len(groups) > 1 and grid.best:
        # A signal that failed in every region keeps its row.
        lost = {p.name: GridPoint(p.name, None, p.values, error=p.error) for p in grid.points}
        groups.insert(0, (None, list((lost | {p.name: p for p in grid.best}).values())))
    for scaled in (False, True)[: 1 + has_cross_sections(grid)]:
        for region, points in groups:
            title = f"limits on {'the cross section' if scaled else 'mu'}"
            title += ", best region" if region is None else ""
            for start in range(0, len(points), _MOST_ROWS):
                yield title, region, points[start : start + _MOST_ROWS], scaled


def _cautions(grid: GridResult) -> list[str]:
    cautions = []
    if grid.settings.calculator == "chi2":
        cautions.append(
            "NOT FOR PUBLICATION: the chi-square shortcut is a diagnostic, with no PCL."
        )
    if is_blind(grid.settings):
        unused = unused_observations(grid.settings)
        cautions.append(f"Blind: the {unused}, so there are no observed limits.")
    if grid.settings.inject is not None:
        cautions.append("NOT OBSERVED: the limits are those of Asimov data with a signal.")
    if notice := missing_shards(grid):
        cautions.append(f"INCOMPLETE: {notice.message}")
    return cautions


def _comment(grid: GridResult) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in grid.provenance.versions.items())
    sentences = [
        *_cautions(grid),
        "Power-constrained limits (PCL, arXiv:1105.3166) and CLs limits.",
        f"{method(grid.settings, two_sided=has_intervals(grid))}.",
        f"Computed with {versions}.",
        *(f"Warning: {notice}" for notice in grid.warnings),
    ]
    return " ".join(sentences)


def _description(
    grid: GridResult, region: str | None, points: Sequence[GridPoint], *, scaled: bool
) -> str:
    settings = grid.settings
    kind = "Feldman-Cousins intervals" if has_intervals(grid) else "upper limits"
    what = "the cross section" if scaled else "the signal strength mu"
    place = f", in {region}" if region else ""
    if region is None:
        place = ", each in the region with the best median expected CLs limit"
    sentences = [
        *_cautions(grid),
        f"{percent(settings.cl)} CL {kind} on {what}{place}.",
        "The PCL is the larger of the unconstrained limit and mu_min, the smallest signal that "
        f"the test excludes with a power of {settings.min_power:.4g} or more.",
        "'Constraint applied' is 1 where mu_min sets the PCL.",
        "'Empty interval' is 1 where every signal is rejected; the unconstrained limit is then 0.",
        "A dash stands where there is no value.",
        *on_calculators(points),
    ]
    if settings.power_ranges:
        ranges = (f"{n} from {a:g} to {b:g}" for n, (a, b) in settings.power_ranges.items())
        sentences.append(f"The power is the lowest over {', '.join(ranges)}.")
    if scaled:
        sentences.append("Each limit, and mu_min, is multiplied by the cross section at mu = 1.")
    return " ".join(sentences)


def _data(
    grid: GridResult, region: str | None, points: Sequence[GridPoint], *, scaled: bool
) -> dict[str, Any]:
    shared = [{"name": "CL", "value": percent(grid.settings.cl)}]
    if region != "":
        shared.append({"name": "Region", "value": region or "best expected"})
    units = {"units": grid.cross_section_unit} if scaled and grid.cross_section_unit else {}

    def column(name: str, cells: list[Any], kind: str = "", **header: str) -> dict[str, Any]:
        return {
            "header": {"name": name, **header},
            "qualifiers": [*shared, {"name": "Limit", "value": kind}] if kind else shared,
            "values": [cell if isinstance(cell, dict) else {"value": cell} for cell in cells],
        }

    rows = [limit_columns(point.result) for point in points]
    factors = [point.cross_section if scaled else 1.0 for point in points]
    dependent = []
    tests = [t for t in _TESTS if not scaled and any(row.get(t[0]) is not None for row in rows)]
    for key, name, kind in (*_COLUMNS, *tests):
        kind = kind.replace("Observed", data_label(grid.settings))
        if key in _FLAGS:
            flags = [_MISSING if row.get(key) is None else int(row[key]) for row in rows]
            dependent.append(column(name, flags, kind))
        elif key != "lower" or has_intervals(grid):
            cells = [_cell(row, key, factor) for row, factor in zip(rows, factors, strict=True)]
            dependent.append(column(name, cells, kind, **units))
    if scaled:
        dependent.append(column("Cross section at mu = 1", [*map(_theory, points)], **units))
    if has_checks(grid):
        dependent.append(column("Calculator", [row.get("calculator", _MISSING) for row in rows]))
        passed = [row.get("check_passed") for row in rows]
        dependent.append(
            column("Formulae passed the check", [_MISSING if p is None else int(p) for p in passed])
        )
    if region is None:
        dependent.append(column("Region", [point.region or _MISSING for point in points]))
    dependent.append(column("Signal", [point.name for point in points]))
    notes = [
        row["warnings"] or _MISSING if point.result else f"failed: {point.error}"
        for point, row in zip(points, rows, strict=True)
    ]
    if set(notes) != {_MISSING}:
        dependent.append(column("Warnings", notes))
    return {"independent_variables": _coordinates(grid, points), "dependent_variables": dependent}


def _cell(row: dict[str, Any], key: str, factor: float | None) -> dict[str, Any]:
    value, error = row.get(key), row.get(f"{key}_error")
    if value is None or factor is None:
        return {"value": _MISSING}
    if math.isinf(value):
        return {"value": "unbounded"}
    cell: dict[str, Any] = {"value": float(f"{value * factor:.6g}")}
    if error and math.isfinite(error):  # HEPData refuses an error of zero
        cell["errors"] = [{"symerror": float(f"{error * factor:.3g}"), "label": "Monte Carlo"}]
    return cell


def _theory(point: GridPoint) -> dict[str, Any]:
    cell: dict[str, Any] = {"value": point.cross_section or _MISSING}
    down, up = point.cross_section_uncertainty or (0, 0)
    if down or up:
        ends = {"minus": -float(f"{down:.6g}"), "plus": float(f"{up:.6g}")}
        cell["errors"] = [{"asymerror": ends, "label": "theory"}]
    return cell


def _coordinates(grid: GridResult, points: Sequence[GridPoint]) -> list[dict[str, Any]]:
    columns: dict[str, list[Any]] = {
        label: [p.values[index] if index < len(p.values) else _MISSING for p in points]
        for index, label in enumerate(grid.labels)
    } or {"Signal name": [point.name for point in points]}

    def entry(value: Any) -> dict[str, Any]:
        # HEPData refuses text such as "100-200" here, taking it for a bin. A dash keeps it a name.
        found = _RANGE.fullmatch(value) if isinstance(value, str) else None
        return {"value": f"{found['low']}–{found['high']}" if found else value}

    def header(label: str) -> dict[str, str]:
        return {"name": label, **({"units": unit} if (unit := unit_of(grid, label)) else {})}

    return [
        {"header": header(label), "values": [entry(value) for value in values]}
        for label, values in columns.items()
    ]


def _dump(documents: list[dict[str, Any]]) -> bytes:
    text: str = yaml.dump_all(
        documents, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=10**6
    )
    return text.encode()


# Neither archive holds the time, so the same grid gives the same file.
def _zip(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _tar(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return gzip.compress(buffer.getvalue(), mtime=0)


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
