"""From parsed options to a result, which is printed and saved so that no failure costs it."""

import os
import secrets
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

from pclimits._cli.console import say, shown, warn
from pclimits._cli.errors import explained
from pclimits._cli.options import Delivery
from pclimits._errors import InputError, Notice, PclimitsError
from pclimits._input.catalogue.listing import load_workspace
from pclimits._input.sources.hepdata import cache_folder
from pclimits._options import ExecutionOptions, GridOptions, LimitOptions, SourceOptions
from pclimits._output.files.reading import check_not_read
from pclimits._output.save import check_output, save
from pclimits._results.base import Result
from pclimits._run.autosave import Autosave
from pclimits._run.cluster import connect
from pclimits._run.compute import compute
from pclimits._run.grid.points import run_grid
from pclimits._run.inputs import Arguments
from pclimits._run.procedures import procedure_for
from pclimits._run.shards import parse_shard
from pclimits._run.toys import Execution, ShardFinished
from pclimits._support.failures import is_interrupt
from pclimits._support.files import check_not_input, check_writable
from pclimits._support.wording import abbreviate

_WHOLE = (".json", ".root")


def check_outputs(delivery: Delivery, kind: str, source: SourceOptions, *inputs: Any) -> None:
    """Refuse, before any work, outputs that cannot be written or that are inputs.

    `kind` is the result's format, and `inputs` are the other files that the command reads.
    """
    inputs += (source.source, *source.patch)
    for output in delivery.output:
        check_output(output, kind)
        check_not_input(output, inputs)


def check_outputs_again(delivery: Delivery) -> None:
    """Refuse outputs that the source has led to, which are known only once it is read."""
    for output in delivery.output:
        check_not_read(output)


def _autosave(task: object, options: LimitOptions, delivery: Delivery) -> Autosave:
    how = {item.name for item in fields(ExecutionOptions)}
    what = {name: value for name, value in vars(options).items() if name not in how}
    first = delivery.output[0] if delivery.output else None
    return Autosave(
        folders=(first.parent if first else Path(), cache_folder() / "unfinished"),
        command=repr((task, what, delivery.shard)),
        checkpoint=Path(f"{first}.checkpoint") if first else None,
    )


@contextmanager
def execution(
    options: LimitOptions, delivery: Delivery, *, kept: Any, task: object = None
) -> Iterator[Execution]:
    """Deliver the result within the block: at its end, the run's own files are deleted.

    `kept` is the file, if the user named one, from which a run resumes. `task` is whatever else,
    beside the options, tells this run from others.
    """
    shard = None if delivery.shard is None else parse_shard(delivery.shard)
    autosave = _autosave(task, options, delivery)
    with connect(delivery.scheduler) as client:
        if client and not client.nthreads():
            click.echo("The Dask scheduler has no workers yet. Its tasks wait for them.", err=True)
        try:
            yield Execution.of(options, executor=client, shard=shard, autosave=autosave)
        except BrokenPipeError:  # the result is delivered
            autosave.discard()
            raise
        except BaseException as error:
            named = [kept] if kept and is_interrupt(error) and os.path.lexists(kept) else []
            if files := [str(file) for file in (*named, *autosave.files())]:
                error.add_note(
                    f"What is finished is in {abbreviate(files)}. The same command resumes."
                )
            raise
        autosave.discard()


def run_on_grid(options: GridOptions, delivery: Delivery) -> None:
    inputs = [options.toy_file, options.cross_sections, options.checkpoint]
    check_outputs(delivery, "pclimits.grid", options, *inputs)
    with execution(options, delivery, kept=options.checkpoint or options.toy_file) as how:
        deliver(run_grid(options, how, lambda: check_outputs_again(delivery)), delivery)


def run_on_model(
    command: str, source: SourceOptions, options: LimitOptions, delivery: Delivery
) -> None:
    procedure = procedure_for(command, options, checking=command in ("limit", "interval"))
    check_outputs(delivery, procedure.kind.format, source, options.toy_file)
    if delivery.shard and (not options.toy_file or delivery.output or delivery.as_json):
        raise InputError(
            "A shard writes toys and no result. Give it --toy-file, and no -o or --json; "
            "then join the files with `pclimits merge`, and run once more without --shard."
        )
    if options.toy_file and not Path(options.toy_file).is_file():
        check_writable(options.toy_file)

    workspace = load_workspace(source)
    check_outputs_again(delivery)
    model = workspace.model()
    arguments = Arguments(workspace.data(model), model)
    said: list[Notice] = []

    def warn_early(notices: Sequence[Notice]) -> None:
        warn(notices)
        said.extend(notices)

    task = (procedure.kind.format, source)
    with execution(options, delivery, kept=options.toy_file, task=task) as how:
        try:
            result = compute(procedure, arguments, replace(how, warn_early=warn_early))
        except ShardFinished:
            click.echo(f"Shard {how.shard} of the toys is in {options.toy_file}.")
            return
        deliver(result, delivery, said)


def deliver(result: Result, delivery: Delivery, said: Sequence[Notice] = ()) -> None:
    """Print a result and write its files.

    Every output is tried. If one fails, the error says where the whole result is.
    """
    failures: list[Exception] = []
    written: list[Path] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if is_interrupt(error):
                raise
            failures.append(explained(error) or error)

    with attempt():
        say(shown(result, as_json=delivery.as_json))
    with attempt():
        warn(notice for notice in result._view().warnings if notice not in said)
    for output in delivery.output:
        with attempt():
            save(result, output)
            written.append(output)

    # A reader that has closed the pipe, as `head` does, has all that it wants.
    if real := [error for error in failures if not isinstance(error, BrokenPipeError)]:
        bugs = [error for error in real if not isinstance(error, PclimitsError)]
        failure = bugs[0] if bugs else InputError("\n".join(map(str, real)))
        failure.add_note(_rescue(result, delivery, written))
        raise failure
    if failures:
        raise failures[0]


def _rescue(result: Result, delivery: Delivery, written: list[Path]) -> str:
    whole = next((path for path in written if path.suffix.lower() in _WHOLE), None)
    if whole := whole or _save_anywhere(result):
        missing = [word for path in delivery.output if path not in written for word in ("-o", path)]
        command = shlex.join(map(str, ["pclimits", "export", whole, *missing]))
        return f"The result is saved in {whole}. To finish without computing again: {command}"
    return (
        "No other folder takes the result either. Save this as a .json file, and give it to "
        f"`pclimits export`:\n{shown(result, as_json=True)}"
    )


def _save_anywhere(result: Result) -> Path | None:
    for folder in (Path.cwd, Path.home, tempfile.gettempdir):
        with suppress(InputError, OSError, RuntimeError):  # the last if there is no home
            path = Path(folder(), f"pclimits-result-{secrets.token_hex(4)}.json")
            save(result, path)
            return path
    return None
