"""From parsed options to a printed and saved result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from pclimits._api.load import load
from pclimits._cli.console import say, warn
from pclimits._errors import InputError
from pclimits._output.files.json_file import to_json
from pclimits._output.save import check_output, save
from pclimits._results.base import Result
from pclimits._run.cluster import connect
from pclimits._run.driver import Procedure, compute
from pclimits._run.inputs import Arguments
from pclimits._run.shards import parse_shard
from pclimits._run.toys import Execution, ShardFinished
from pclimits._settings import Settings, settings_from
from pclimits._support.atomic import check_not_input, check_writable

Options = dict[str, Any]

_SOURCE = ("patch", "region", "signal", "measurement", "poi", "strict")


def check_outputs(options: Options, kind: str) -> None:
    inputs = [options["source"], *options["patch"]]
    inputs += [options.get(name) for name in ("toy_file", "cross_sections", "checkpoint")]
    for output in options["output"]:
        check_output(output, kind)
        check_not_input(output, inputs)


@contextmanager
def execution(options: Options) -> Iterator[Execution]:
    shard = None if options["shard"] is None else parse_shard(options["shard"])
    with connect(options["scheduler"]) as client:
        if client and not client.nthreads():
            click.echo("The Dask scheduler has no workers yet. Its tasks wait for them.", err=True)
        try:
            yield Execution(options["jobs"], client, options["toy_file"], shard)
        except KeyboardInterrupt:
            if kept := options.get("checkpoint") or options["toy_file"]:
                click.echo(f"\nWhat is finished is in {kept}; the same command resumes.", err=True)
            raise


def deliver(result: Result, options: Options) -> None:
    """Neither a file that cannot be written nor a closed pipe may cost the other outputs."""
    view, problems = result._view(), []
    try:
        say(to_json(result).rstrip() if options["as_json"] else view.text(with_warnings=False))
    finally:
        warn(view.warnings)
        for output in options["output"]:
            try:
                save(result, output)
            except InputError as error:
                problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


def run_on_model(
    options: Options, kind: str, choose: Callable[[Settings], Procedure[Result]]
) -> None:
    settings = settings_from(options)
    check_outputs(options, kind)
    if options["shard"] and (not options["toy_file"] or options["output"] or options["as_json"]):
        raise InputError(
            "A shard writes toys and no result. Give it --toy-file, and no -o or --json; "
            "then join the files with `pclimits merge`, and run once more without --shard."
        )
    if options["toy_file"] and not Path(options["toy_file"]).is_file():
        check_writable(options["toy_file"])

    procedure = choose(settings)
    workspace = load(options["source"], **{name: options[name] for name in _SOURCE})
    model = workspace.model()
    with execution(options) as how:
        try:
            result = compute(procedure, Arguments(workspace.data(model), model), settings, how)
        except ShardFinished:
            click.echo(f"Shard {how.shard} of the toys is in {options['toy_file']}.")
            return
    deliver(result, options)
