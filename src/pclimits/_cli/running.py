"""From parsed options to a printed and saved result."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

from pclimits._cli.console import warn
from pclimits._cli.delivery import deliver
from pclimits._cli.options import Delivery
from pclimits._errors import InputError, Notice
from pclimits._input.load import load_workspace
from pclimits._input.sources.hepdata import cache_folder
from pclimits._options import ExecutionOptions, GridOptions, LimitOptions, SourceOptions
from pclimits._output.files.inputs import check_not_read
from pclimits._output.save import check_output
from pclimits._run.cluster import connect
from pclimits._run.driver import compute
from pclimits._run.grid.points import run_grid
from pclimits._run.inputs import Arguments
from pclimits._run.keeper import Keeper
from pclimits._run.procedures import procedure_for
from pclimits._run.shards import parse_shard
from pclimits._run.toys import Execution, ShardFinished
from pclimits._support.atomic import check_not_input, check_writable
from pclimits._support.failures import is_interrupt
from pclimits._support.wording import some


def check_outputs(delivery: Delivery, kind: str, source: SourceOptions, *inputs: Any) -> None:
    """`kind` is the result's format, and `inputs` are the other files that the command reads."""
    inputs += (source.source, *source.patch)
    for output in delivery.output:
        check_output(output, kind)
        check_not_input(output, inputs)


def check_outputs_again(delivery: Delivery) -> None:
    """Once the source is read, since only then is it known which other files it leads to."""
    for output in delivery.output:
        check_not_read(output)


def _keeper(task: object, options: LimitOptions, delivery: Delivery) -> Keeper:
    how = {item.name for item in fields(ExecutionOptions)}
    what = {name: value for name, value in vars(options).items() if name not in how}
    first = delivery.output[0] if delivery.output else None
    return Keeper(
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
    keeper = _keeper(task, options, delivery)
    with connect(delivery.scheduler) as client:
        if client and not client.nthreads():
            click.echo("The Dask scheduler has no workers yet. Its tasks wait for them.", err=True)
        try:
            yield Execution.of(options, executor=client, shard=shard, keeper=keeper)
        except BrokenPipeError:  # the result is delivered
            keeper.discard()
            raise
        except BaseException as error:
            named = [kept] if kept and is_interrupt(error) and os.path.lexists(kept) else []
            if files := [str(file) for file in (*named, *keeper.files())]:
                error.add_note(f"What is finished is in {some(files)}. The same command resumes.")
            raise
        keeper.discard()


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

    def forewarn(notices: Sequence[Notice]) -> None:
        warn(notices)
        said.extend(notices)

    task = (procedure.kind.format, source)
    with execution(options, delivery, kept=options.toy_file, task=task) as how:
        try:
            result = compute(procedure, arguments, replace(how, forewarn=forewarn))
        except ShardFinished:
            click.echo(f"Shard {how.shard} of the toys is in {options.toy_file}.")
            return
        deliver(result, delivery, said)
