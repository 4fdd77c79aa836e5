"""click's options, made from the declarations that the Python functions use too."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import click
from click.core import ParameterSource

from pclimits._support.declaring import note_given, option, pick

_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_TYPES = {
    int: int,
    float: float,
    Path: click.Path(path_type=Path),
    tuple[float, float]: (float, float),
}

SOURCES = (
    "SOURCE is a workspace, an archive or folder of them, HistFactory XML, HS3, a config for ROOT "
    "histograms, a Combine datacard, an alea model, a simplified likelihood in JSON, a HEPData "
    "DOI, or - for standard input."
)


# The headings of --help, with the options under each. Any other is the command's own.
_TOPICS = {
    "Choosing the model": "patch region signal yields signal_uncertainty measurement poi mass "
    "events strict",
    "Editing the model": "clip symmetrise fix stat_only drop_channel",
    "Statistics": "cl min_power calculator power power_ranges test_stat check discovery_threshold",
    "Blinding": "expected blind inject",
    "Toys": "toys precision seed ensemble mid_p inner_toys toy_file",
    "Running": "engine jobs shard scheduler checkpoint",
    "Labels and layout": "xlabel ylabel title xlim ylim legend experiment status energy luminosity "
    "style",
    "Output": "output as_json help",
}


class Command(click.Command):
    """A command whose --help lists its options by topic."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        topic_of = {name: topic for topic, names in _TOPICS.items() for name in names.split()}
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Options", *_TOPICS)}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                name = "help" if parameter.is_eager else str(parameter.name)
                sections[topic_of.get(name, "Options")].append(row)
        for topic, rows in sections.items():
            if rows:
                with formatter.section(topic):
                    formatter.write_dl(rows)


def declared(*kinds: type[Any]) -> _Decorator:
    """Give a command the flags of these dataclasses, and call it with one object of each first."""
    options = [item for kind in kinds for item in fields(kind) if item.init]
    names = {item.name for item in options}

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def call(**given: Any) -> Any:
            context = click.get_current_context()
            flags = {
                str(parameter.name): _spelling(parameter, given[str(parameter.name)])
                for parameter in context.command.params
                if context.get_parameter_source(str(parameter.name)) is ParameterSource.COMMANDLINE
            }
            others = {name: value for name, value in given.items() if name not in names}
            return command(*(note_given(pick(kind, given), flags) for kind in kinds), **others)

        for item in reversed(options):
            if item.metadata:
                _click_option(item.name, item.type, item.default, item.metadata)(call)
            elif not item.kw_only:
                click.argument(item.name)(call)
        return call

    return decorate


def _spelling(parameter: click.Parameter, value: Any) -> str:
    return (parameter.secondary_opts if value is False else parameter.opts)[-1]


def _click_option(name: str, hint: Any, default: Any, flag: Mapping[str, Any]) -> _Decorator:
    kind = get_args(hint)[0] if get_origin(hint) in (Union, UnionType) else hint
    dashed = name.replace("_", "-")
    spellings = flag["names"] or (f"--{dashed}",)
    traits: dict[str, Any] = {"help": flag["help"], "metavar": flag["metavar"]}
    if flag["collect"]:
        traits |= {"multiple": True, "callback": _callback(flag["collect"])}
    elif kind is bool:
        traits |= {"is_flag": True, "default": default}
        if default is not False:
            spellings = (f"--{dashed}/--no-{dashed}",)
    else:
        choices = get_origin(kind) is Literal and click.Choice(get_args(kind))
        traits["type"] = choices or _TYPES.get(kind, str)
        if default is not None and "[default: " not in flag["help"]:
            traits |= {"default": default, "show_default": True}
    return click.option(name, *spellings, **traits)


def _callback(collect: Callable[[tuple[str, ...]], Any]) -> Callable[..., Any]:
    @functools.wraps(collect, updated=())
    def callback(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> Any:
        try:
            return collect(texts)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def _outputs(more: str = "") -> tuple[Path, ...]:
    text = f"Write .json, .root, .csv, .tex, .html, .png, .pdf or .svg{more}. Repeatable."
    return option((), text, "FILE", names=("-o", "--output"), collect=lambda t: tuple(map(Path, t)))


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What only the computing commands have: where the work goes, and where the result does."""

    shard: str | None = option(
        None, "Compute part I of N of the toys into --toy-file, for `pclimits merge`.", "I/N"
    )
    scheduler: str | None = option(None, "Run on this Dask scheduler.", "ADDRESS")
    output: tuple[Path, ...] = _outputs()
    as_json: bool = option(False, "Print JSON in place of the table.", names=("--json",))


@dataclass(frozen=True, kw_only=True)
class GridDelivery(Delivery):
    shard: str | None = option(None, "Run part I of N of the points, for `pclimits merge`.", "I/N")
    output: tuple[Path, ...] = _outputs(", or a HEPData submission, .zip or .tar.gz")


def output_option(text: str) -> _Decorator:
    return click.option(
        "-o",
        "--output",
        multiple=True,
        required=True,
        metavar="FILE",
        type=click.Path(path_type=Path),
        help=f"{text} Repeatable.",
    )


saved_result = click.argument("source", metavar="RESULT", type=click.Path(path_type=Path))
