"""Running the points of a grid: in parallel, resumably, and past any that fail."""

import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from pclimits._errors import ComputationError, InputError, PclimitsError
from pclimits._input.catalogue.background import Background, Signal
from pclimits._input.catalogue.cross_sections import read_cross_sections
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._input.catalogue.workspace import adopt
from pclimits._input.checks.places import Spec
from pclimits._likelihood.backend import Backend, backend_name, describe_backend
from pclimits._options import GridOptions, LimitOptions, ModelOptions
from pclimits._origin import Origin
from pclimits._results.axes import units_from
from pclimits._results.document import decode, encode
from pclimits._results.grid import GridPoint, GridResult
from pclimits._run.autosave import Autosave
from pclimits._run.compute import compute
from pclimits._run.grid.assembly import assemble, coordinate_labels, with_ranges, with_theory
from pclimits._run.identity import Identity, digest
from pclimits._run.inputs import Arguments
from pclimits._run.journal import Record, open_journal
from pclimits._run.procedures import Procedure, procedure_for
from pclimits._run.toys import Execution
from pclimits._run.workers import job_count, open_pool
from pclimits._support.declaring import pick
from pclimits._support.failures import OUT_OF_MEMORY, is_interrupt, is_out_of_memory
from pclimits._support.progress import progress_bar

_CHECKPOINT = {"format": "pclimits.checkpoint", "version": 1}


@dataclass(frozen=True)
class _Job:
    """What all points share, and each worker gets once."""

    backgrounds: dict[str, Background | str]  # or why it cannot be used
    edits: ModelOptions
    procedure: Procedure
    backend: Backend
    backend_name: str
    toy_folder: Path | None
    autosave: Autosave | None

    def assemble(self, signal: Signal) -> tuple[Spec, Origin]:
        background = self.backgrounds[signal.background]
        if isinstance(background, str):
            raise InputError(background)
        return background.assemble(signal, self.edits)

    def key(self, signal: Signal, origin: Origin | None = None) -> str:
        """The identity of a point's result. Without its `origin`, the point is assembled."""
        try:
            origin = origin or self.assemble(signal)[1]
        except InputError:  # its message may hold a path, which differs between machines
            origin = Origin("unusable")
        identity = Identity.of_workspace(origin, self.backend_name, self.procedure.settings)
        return identity.of_result(self.procedure.kind.format, _place(signal), signal.values)


class _Outcome(NamedTuple):
    """A point, with its identity if it is newly computed, or else the kind of its error."""

    point: GridPoint
    key: str = ""
    failure: type[PclimitsError] = PclimitsError


def run_grid(
    options: GridOptions, execution: Execution, after_reading: Callable[[], None] = lambda: None
) -> GridResult:
    """Set the limits of every point of a grid.

    Every input is read in this process, before `after_reading`. Workers get the contents.
    """
    procedure = procedure_for("interval" if options.interval else "limit", options)
    catalogue = open_catalogue(options)
    signals = catalogue.select(options.region, options.signal)
    labels = coordinate_labels(signals, options.labels)
    units = units_from(options.units, labels)
    reference = options.reference_cross_section
    cross_sections = read_cross_sections(options.cross_sections, signals, labels, reference)
    unit = options.cross_section_unit if cross_sections else None
    documents = [*catalogue.files.values(), *(signal.whole for signal in signals)]
    procedure = procedure.for_source(n for own in documents if own for n in own.notices)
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
    autosave = execution.autosave if execution.executor is None else None
    job = _Job(
        backgrounds, edits, procedure, describe_backend(), backend_name(), toy_folder, autosave
    )
    share = [signals[index] for index in shard.share(len(signals))] if shard else signals
    outcomes = _run_points(job, share, options.checkpoint, execution)
    points = [with_theory(outcome.point, cross_sections) for outcome in outcomes]
    grid = assemble(points, labels, procedure.settings, unit, units)
    grid = replace(grid, reference_cross_section=None if reference is None else float(reference))
    if shard:
        whole = digest([(job.key(signal), cross_sections.get(signal.name)) for signal in signals])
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
        elif autosave := execution.autosave:
            records, append = stack.enter_context(autosave.journal(_CHECKPOINT, ".checkpoint"))
        saved = {record["key"]: record["point"] for record in records}
        places = {(point.get("region"), point["name"]) for point in saved.values()}
        done = {
            index: _Outcome(decode(GridPoint, saved[key], "point"))
            for index, signal in enumerate(signals)
            if (signal.region, signal.name) in places and (key := job.key(signal)) in saved
        }
        waiting = [(i, signal) for i, signal in enumerate(signals) if i not in done]

        jobs = min(job_count(execution.jobs), max(len(waiting), 1))
        if jobs > 1 and execution.executor is None and job.procedure.settings.engine != "pyhf":
            _compile_once()
        pool = stack.enter_context(open_pool(job, jobs, execution.executor, threads=False))
        advance = stack.enter_context(
            progress_bar("Points", len(signals), show=execution.progress, done=len(done))
        )
        for (index, _), outcome in pool.map(_run_point, iter(waiting)):
            done[index] = outcome
            if append and outcome.point.result:
                append({"key": outcome.key, "point": encode(outcome.point)})
            advance(1)
    return [done[index] for index in range(len(signals))]


def _place(signal: Signal) -> str:
    return f"{signal.region}-{signal.name}" if signal.region else signal.name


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
    compute(procedure_for("limit", LimitOptions()), arguments, Execution())


def _run_point(job: _Job, item: tuple[int, Signal]) -> _Outcome:
    signal = item[1]
    point = GridPoint(signal.name, signal.region, tuple(signal.values))
    toy_file = None
    if job.toy_folder:
        place = _place(signal)
        tag = hashlib.sha256(place.encode()).hexdigest()[:8]
        toy_file = job.toy_folder / f"{re.sub(r'[^A-Za-z0-9_-]', '_', place)[:100]}-{tag}.toys"
    autosave = job.autosave.apart() if job.autosave else None
    try:
        spec, origin = job.assemble(signal)
        workspace = adopt(spec, origin)
        model = workspace.model()
        result = compute(
            job.procedure,
            Arguments(workspace.data(model), model),
            Execution(
                jobs=1, toy_file=toy_file, progress=False, autosave=autosave, backend=job.backend
            ),
        )
        outcome = _Outcome(replace(point, result=result), job.key(signal, origin))
    except Exception as error:  # one odd point must not cost the other hundreds
        if is_interrupt(error):
            raise
        outcome = _failed(point, error)
    if autosave:
        autosave.discard()
    return outcome


def _failed(point: GridPoint, error: Exception) -> _Outcome:
    if isinstance(error, PclimitsError):
        return _Outcome(replace(point, error=str(error)), failure=type(error))
    unexpected = f"Unexpected {type(error).__name__}: {error}"
    reason = OUT_OF_MEMORY if is_out_of_memory(error) else unexpected
    return _Outcome(replace(point, error=reason), failure=ComputationError)
