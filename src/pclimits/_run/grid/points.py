"""Running the points of a grid: in parallel, resumably, and past any that fail."""

import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from pclimits._errors import ComputationError, InputError, PclimitsError
from pclimits._input.catalogue.background import Background, Signal
from pclimits._input.catalogue.cross_sections import read_cross_sections
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._options import GridOptions, ModelOptions
from pclimits._results.axes import units_from
from pclimits._results.document import decode, encode
from pclimits._results.grid import GridPoint, GridResult
from pclimits._run.driver import check_toy_options, compute
from pclimits._run.grid.assembly import assemble, coordinate_labels, with_ranges, with_theory
from pclimits._run.inputs import Arguments
from pclimits._run.journal import Record, open_journal
from pclimits._run.keeper import Keeper
from pclimits._run.pools import job_count, open_pool
from pclimits._run.procedures import limit_procedure
from pclimits._run.toys import Execution
from pclimits._settings import Settings
from pclimits._support.declaring import pick
from pclimits._support.failures import OUT_OF_MEMORY, is_interrupt, is_out_of_memory
from pclimits._support.progress import progress_bar
from pclimits._version import __version__

_CHECKPOINT = {"format": "pclimits.checkpoint", "version": 1}


@dataclass(frozen=True)
class _Job:
    """What all points share, and each worker gets once."""

    backgrounds: dict[str, Background | str]  # or why it cannot be used
    edits: ModelOptions
    interval: bool
    settings: Settings
    toy_folder: Path | None
    keeper: Keeper | None

    def key(self, signal: Signal) -> str:
        """Changes with anything that changes the point's result."""
        background = self.backgrounds[signal.background]
        inputs = (getattr(background, "fingerprint", None), signal.fingerprint)
        if self.edits.blind and isinstance(background, Background):
            inputs = (None, background.blind_fingerprint(signal, self.edits))
        parts = (
            (__version__, self.settings, *astuple(self.edits), self.interval),
            inputs,
            (signal.region, signal.name, signal.values),
        )
        return _digest(parts)


class _Outcome(NamedTuple):
    """A point, and the kind of its error if it has one."""

    point: GridPoint
    failure: type[PclimitsError] = PclimitsError


def run_grid(
    options: GridOptions, execution: Execution, after_reading: Callable[[], None] = lambda: None
) -> GridResult:
    """Every input is read in this process, before `after_reading`. Workers get the contents."""
    settings = options.settings()
    procedure = limit_procedure(settings, two_sided=options.interval)
    check_toy_options(procedure, settings, replace(execution, shard=None))
    catalogue = open_catalogue(options)
    signals = catalogue.select(options.region, options.signal)
    labels = coordinate_labels(signals, options.labels)
    units = units_from(options.units, labels)
    cross_sections = read_cross_sections(options.cross_sections, signals, labels)
    unit = options.cross_section_unit if options.cross_sections is not None else None
    shard = execution.shard
    if shard and shard.total > len(signals):
        raise InputError(f"--shard {shard}: there are only {len(signals)} points. Use fewer.")

    backgrounds: dict[str, Background | str] = {}
    for key in dict.fromkeys(signal.background for signal in signals):
        try:
            backgrounds[key] = catalogue.background(key)
        except InputError as error:
            backgrounds[key] = str(error)
    after_reading()
    edits, toy_folder = pick(ModelOptions, vars(options)), _folder(execution.toy_file)
    # The folders of this machine mean nothing on a cluster.
    keeper = execution.keeper if execution.executor is None else None
    job = _Job(backgrounds, edits, options.interval, settings, toy_folder, keeper)
    share = [signals[index] for index in shard.share(len(signals))] if shard else signals
    outcomes = _run_points(job, share, options.checkpoint, execution)
    points = [with_theory(point, cross_sections) for point, _ in outcomes]
    grid = assemble(points, labels, settings, unit, units)
    if shard:
        whole = _digest([(job.key(signal), cross_sections.get(signal.name)) for signal in signals])
        return with_ranges(replace(grid, shard=(shard.number, shard.total), shard_digest=whole))
    if not any(point.result for point in points):
        message = f"None of the {len(points)} points has a result. The first: {points[0].error}"
        raise outcomes[0].failure(message)
    return grid


def _run_points(
    job: _Job, signals: Sequence[Signal], checkpoint: Any, execution: Execution
) -> list[_Outcome]:
    with ExitStack() as stack:
        records: list[Record] = []
        append = None
        if checkpoint:
            records, append = stack.enter_context(open_journal(Path(checkpoint), _CHECKPOINT))
        elif keeper := execution.keeper:
            records, append = stack.enter_context(keeper.journal(_CHECKPOINT, ".checkpoint"))
        saved = {record["key"]: record["point"] for record in records}
        keys = [job.key(signal) for signal in signals]
        done = {
            index: _Outcome(decode(GridPoint, saved[key], "point"))
            for index, key in enumerate(keys)
            if key in saved
        }
        waiting = [(i, signal) for i, signal in enumerate(signals) if i not in done]

        jobs = min(job_count(execution.jobs), max(len(waiting), 1))
        if jobs > 1 and execution.executor is None and job.settings.engine != "pyhf":
            _compile_once()
        pool = stack.enter_context(open_pool(job, jobs, execution.executor, threads=False))
        advance = stack.enter_context(
            progress_bar("Points", len(signals), show=execution.progress, done=len(done))
        )
        for (index, _), outcome in pool.map(_run_point, iter(waiting)):
            done[index] = outcome
            if append and outcome.point.result:
                append({"key": keys[index], "point": encode(outcome.point)})
            advance(1)
    return [done[index] for index in range(len(signals))]


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _folder(path: Any) -> Path | None:
    if path is None:
        return None
    try:
        Path(path).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: a grid keeps its toy files in a folder, and this cannot be one "
            f"({error.strerror}). Name another."
        ) from None
    return Path(path).resolve()  # a cluster's workers have another working directory


def _compile_once() -> None:
    """Fill the kernel cache, so that the workers do not each compile."""
    import pyhf

    model = pyhf.simplemodels.uncorrelated_background([10.0], [100.0], [10.0])
    arguments = Arguments([100.0, *model.config.auxdata], model)
    compute(limit_procedure(Settings(), two_sided=False), arguments, Settings(), Execution())


def _run_point(job: _Job, item: tuple[int, Signal]) -> _Outcome:
    signal = item[1]
    point = GridPoint(signal.name, signal.region, tuple(signal.values))
    background = job.backgrounds[signal.background]
    if isinstance(background, str):
        return _Outcome(replace(point, error=background), InputError)
    toy_file = None
    if job.toy_folder:
        place = f"{signal.region}-{signal.name}" if signal.region else signal.name
        tag = hashlib.sha256(place.encode()).hexdigest()[:8]
        toy_file = job.toy_folder / f"{re.sub(r'[^A-Za-z0-9_-]', '_', place)[:100]}-{tag}.toys"
    keeper = job.keeper.apart() if job.keeper else None
    try:
        workspace = background.workspace(signal, job.edits)
        model = workspace.model()
        result = compute(
            limit_procedure(job.settings, two_sided=job.interval, nominal=True),
            Arguments(workspace.data(model), model),
            job.settings,
            Execution(jobs=1, toy_file=toy_file, progress=False, keeper=keeper),
        )
        outcome = _Outcome(replace(point, result=result))
    except Exception as error:  # one odd point must not cost the other hundreds
        if is_interrupt(error):
            raise
        outcome = _failed(point, error)
    if keeper:
        keeper.discard()
    return outcome


def _failed(point: GridPoint, error: Exception) -> _Outcome:
    if isinstance(error, PclimitsError):
        return _Outcome(replace(point, error=str(error)), type(error))
    unexpected = f"Unexpected {type(error).__name__}: {error}"
    reason = OUT_OF_MEMORY if is_out_of_memory(error) else unexpected
    return _Outcome(replace(point, error=reason), ComputationError)
