"""`export`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pclimits._api.calling import announce, with_options
from pclimits._options import ExportOptions, FileName
from pclimits._run.export import export_result


@dataclass(frozen=True)
class _Arguments(ExportOptions):
    output: FileName | Iterable[FileName] = field(default=())


@with_options(_Arguments)
def export(options: _Arguments) -> Any:
    """Write a result in other formats, or give a grid new labels or cross sections.

    Nothing is fitted again, and the result that is given stays as it is.

    Args:
        result: A result, or the `.json` or `.root` file of one.
        output: A file to write, or several. The suffix names the format, as for `save`.
        labels: New names for the coordinates of a grid.
        units: Their units, as for `grid`.
        cross_sections: As for `grid`. They replace any that the grid has, and a CSV file uses
            the new labels.
        reference_cross_section: As for `grid`.
        cross_section_unit: Their unit; "pb" by default.

    Returns:
        The result, with these labels and cross sections.

    Raises:
        InputError: A file cannot be read or written, or an option does not suit the result.

    Examples:
        >>> import pclimits
        >>> grid = pclimits.grid("workspaces/mass_scan", signal="bump_500", jobs=1)
        >>> grid = pclimits.export(grid, "scan.csv", labels="m", cross_sections={"bump_500": 0.4})
        >>> grid.labels, grid.points[0].cross_section
        (('m',), 0.4)
    """
    output = options.output
    outputs = [output] if isinstance(output, str | os.PathLike) else list(output or ())
    result: Any = export_result(options, outputs)
    announce(result.warnings)
    return result
