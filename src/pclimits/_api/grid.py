"""`grid`."""

from pclimits._api.calling import announce, taking
from pclimits._options import GridOptions
from pclimits._results.grid import GridResult
from pclimits._run.grid.points import run_grid
from pclimits._run.toys import Execution


@taking(GridOptions)
def grid(options: GridOptions) -> GridResult:
    """Set limits on every signal of an archive, a patchset or a folder.

    A point that fails is recorded with its reason, and the others go on. The arguments that are
    not listed are those of `load` and `upper_limit`.

    Args:
        region: A glob pattern for the regions to run.
        signal: A glob pattern for the signals to run.
        labels: Names for the coordinates of the signals. By default they are the patchset's own
            names, or x1, x2 and so on for numbers that are read from file names.
        units: Their units: one for all, such as "GeV", one for each, or a mapping from labels.
        interval: Set Feldman-Cousins intervals in place of upper limits.
        cross_sections: The cross section of each signal at mu = 1. Give a mapping from names to
            values, or a CSV file. The file needs a column `cross_section`, and either a column
            `name` or columns for some of the labels. For a theoretical uncertainty, map a name to
            `(value, uncertainty)` or `(value, down, up)`.
        cross_section_unit: Their unit.
        checkpoint: Points are saved here as they finish, and those already here are reused.
        toy_file: A folder, which gets one toy file for each point.
        jobs: How many points run at once.

    Raises:
        InputError: The source or an option cannot be used.
        ComputationError: No point has a result.

    Examples:
        >>> import pclimits
        >>> result = pclimits.grid("workspaces/mass_scan", signal="bump_5??", jobs=1)
        >>> all(point.result.pcl.limit > 0 for point in result.points)
        True
    """
    result = run_grid(options, Execution.of(options))
    announce(result.warnings)
    return result
