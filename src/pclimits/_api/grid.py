"""`grid`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from pclimits._results.grid import GridResult
from pclimits._run.driver import announce
from pclimits._run.grid.points import GridRequest, run_grid
from pclimits._run.toys import Execution
from pclimits._settings import (
    DEFAULT_CL,
    DEFAULT_MIN_POWER,
    DEFAULT_SEED,
    DEFAULT_TOYS,
    Calculator,
    EngineName,
    Expected,
    Power,
    Statistic,
    settings_from,
)


def grid(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    patch: Any = (),
    region: str | None = None,
    signal: str | None = None,
    measurement: str | None = None,
    poi: str | None = None,
    strict: bool = False,
    labels: str | Sequence[str] | None = None,
    interval: bool = False,
    cross_sections: str | os.PathLike[str] | Mapping[str, float] | None = None,
    cross_section_unit: str = "pb",
    checkpoint: str | os.PathLike[str] | None = None,
    cl: float = DEFAULT_CL,
    min_power: float = DEFAULT_MIN_POWER,
    calculator: Calculator = "asymptotic",
    power: Power | None = None,
    test_stat: Statistic = "qtilde",
    expected: Expected = "aposteriori",
    toys: int = DEFAULT_TOYS,
    seed: int = DEFAULT_SEED,
    mid_p: bool = False,
    power_ranges: Mapping[str, tuple[float, float]] | None = None,
    engine: EngineName = "auto",
    toy_file: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    executor: Any = None,
) -> GridResult:
    """Set limits on every signal of an archive, a patchset or a folder.

    A point that fails is recorded with its reason, and the others go on. The arguments that are
    not listed are those of `load` and `upper_limit`.

    Args:
        region: A glob pattern for the regions to run.
        signal: A glob pattern for the signals to run.
        labels: Names for the coordinates: those of a patchset, or the numbers in file names.
        interval: Set Feldman-Cousins intervals in place of upper limits.
        cross_sections: The cross section at mu = 1: by signal name, or a CSV file with a column
            `cross_section`, and either `name` or some of the labels.
        cross_section_unit: Their unit.
        checkpoint: Points are saved here as they finish, and those already here are reused.
        toy_file: A folder, which gets one toy file a point.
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
    given = locals()
    execution = Execution(jobs, executor, toy_file)
    result = run_grid(GridRequest.of(given), settings_from(given), execution)
    announce(result.warnings)
    return result
