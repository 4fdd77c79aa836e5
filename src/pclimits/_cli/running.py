"""From parsed options to a printed and saved result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from pclimits._cli.console import say, warn
from pclimits._cli.options import Delivery
from pclimits._errors import InputError, Notice
from pclimits._input.load import load_workspace
from pclimits._options import LimitOptions, SourceOptions
from pclimits._output.files.json_file import to_json
from pclimits._output.save import check_output, save
from pclimits._results.base import Result
from pclimits._run.cluster import connect
from pclimits._run.driver import compute
from pclimits._run.inputs import Arguments
from pclimits._run.procedures import Procedure
from pclimits._run.shards import parse_shard
from pclimits._run.toys import Execution, ShardFinished
from pclimits._support.atomic import check_not_input, check_writable


def check_outputs(delivery: Delivery, kind: str, source: SourceOptions, *inputs: Any) -> None:
    """`kind` is the result's format, and `inputs` are the other files that the command reads."""
    inputs += (source.source, *source.patch)
    for output in delivery.output:
        check_output(output, kind)
        check_not_input(output, inputs)


@contextmanager
def execution(options: LimitOptions, delivery: Delivery, *, kept: Any) -> Iterator[Execution]:
    """`kept` is the file, if any, from which an interrupted run resumes."""
    shard = None if delivery.shard is None else parse_shard(delivery.shard)
    with connect(delivery.scheduler) as client:
        if client and not client.nthreads():
            click.echo("The Dask scheduler has no workers yet. Its tasks wait for them.", err=True)
        try:
            yield Execution.of(options, executor=client, shard=shard)
        except KeyboardInterrupt:
            if kept:
                click.echo(f"\nWhat is finished is in {kept}; the same command resumes.", err=True)
            raise


def deliver(result: Result, delivery: Delivery, said: Sequence[Notice] = ()) -> None:
    """Neither a file that cannot be written nor a closed pipe may cost the other outputs."""
    view, problems = result._view(), []
    try:
        say(to_json(result).rstrip() if delivery.as_json else view.text(with_warnings=False))
    finally:
        warn(notice for notice in view.warnings if notice not in said)
        for output in delivery.output:
            try:
                save(result, output)
            except InputError as error:
                problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


def run_on_model(
    procedure: Procedure[Result], source: SourceOptions, options: LimitOptions, delivery: Delivery
) -> None:
    check_outputs(delivery, procedure.kind.format, source, options.toy_file)
    if delivery.shard and (not options.toy_file or delivery.output or delivery.as_json):
        raise InputError(
            "A shard writes toys and no result. Give it --toy-file, and no -o or --json; "
            "then join the files with `pclimits merge`, and run once more without --shard."
        )
    if options.toy_file and not Path(options.toy_file).is_file():
        check_writable(options.toy_file)

    workspace = load_workspace(source)
    model = workspace.model()
    arguments = Arguments(workspace.data(model), model)
    said: list[Notice] = []

    def forewarn(notices: Sequence[Notice]) -> None:
        warn(notices)
        said.extend(notices)

    with execution(options, delivery, kept=options.toy_file) as how:
        try:
            result = compute(
                procedure, arguments, options.settings(), replace(how, forewarn=forewarn)
            )
        except ShardFinished:
            click.echo(f"Shard {how.shard} of the toys is in {options.toy_file}.")
            return
    deliver(result, delivery, said)
