"""From a finished result to other files, with no fit."""

import os
from collections.abc import Sequence

from pclimits._errors import InputError
from pclimits._options import ExportOptions, FileName
from pclimits._output.files.reading import read
from pclimits._output.save import check_output, save
from pclimits._results.axes import with_units
from pclimits._results.base import Result
from pclimits._results.grid import GridResult
from pclimits._run.grid.assembly import relabelled, with_cross_sections
from pclimits._run.option_rules import Request, apply_rules
from pclimits._settings import Settings
from pclimits._support.files import check_not_input
from pclimits._support.wording import error_prefix


def export_result(options: ExportOptions, outputs: Sequence[FileName]) -> Result:
    apply_rules(Request("export", options, Settings()), options.given)
    source = options.result
    if not isinstance(source, Result | str | os.PathLike):
        raise InputError(
            f"The result is of type {type(source).__name__}. Give a result of pclimits, or the "
            ".json or .root file of one."
        )
    result = source if isinstance(source, Result) else read(source)
    inputs = [f for f in (source, options.cross_sections) if isinstance(f, str | os.PathLike)]
    for path in outputs:
        check_not_input(path, inputs)
        check_output(path, result.format)
    with error_prefix(None if isinstance(source, Result) else str(source)):
        amended = _amended(result, options)
    for path in outputs:
        save(amended, path)
    return amended


def _amended(result: Result, options: ExportOptions) -> Result:
    labels, table, unit = options.labels, options.cross_sections, options.cross_section_unit
    reference = options.reference_cross_section
    has_values = table is not None or reference is not None
    if not labels and not has_values and options.units is None:
        return result
    if not isinstance(result, GridResult):
        raise InputError(
            "Labels and cross sections belong to the points of a grid, as do units, and this is "
            "not one. Leave them out."
        )
    grid = with_units(relabelled(result, labels) if labels else result, options.units)
    return with_cross_sections(grid, table, unit, reference) if has_values else grid
