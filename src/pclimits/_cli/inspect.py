"""`pclimits inspect`."""

import json
import shutil
import textwrap
from collections.abc import Iterator
from typing import Any

import click

from pclimits._cli.console import say
from pclimits._cli.options import declared
from pclimits._input.coordinates import default_labels
from pclimits._options import InspectOptions
from pclimits._results.view import printable
from pclimits._support.wording import count

_LISTED_SIGNALS = 40
_LISTED_FINDINGS = 10


@click.command("inspect")
@declared(InspectOptions)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON document, with every signal.")
def inspect(options: InspectOptions, as_json: bool) -> None:
    """List what a source holds, and what is wrong or risky in it.

    These are the checks that run before every limit. Where there are more than 40 signals, only
    the backgrounds are checked, unless --signal chooses some ('*' for all).
    The exit status is 2 if there are errors.
    """
    from pclimits._input.inspection import inspect_source

    report = inspect_source(options)
    if as_json:
        click.echo(json.dumps(report, indent=1, allow_nan=False))
    else:
        for line in _lines(report, everything=options.signal is not None):
            say(line)
    errors = list(dict.fromkeys(_errors(report)))
    for error in errors[:_LISTED_FINDINGS]:
        click.echo(f"error: {printable(error)}", err=True)
    if len(errors) > _LISTED_FINDINGS:
        click.echo(f"... and {len(errors) - _LISTED_FINDINGS} more; --json has all.", err=True)
    if errors:
        raise click.exceptions.Exit(2)


def _errors(report: dict[str, Any]) -> Iterator[str]:
    for region in report["regions"]:
        for entry in (region, *region["signals"]):
            yield from entry["errors"]


def _wrapped(text: str, indent: str = "  ") -> list[str]:
    return textwrap.wrap(
        printable(text),
        max(shutil.get_terminal_size((100, 24)).columns - 1, 40),
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _lines(report: dict[str, Any], *, everything: bool) -> Iterator[str]:
    yield click.style(printable(report["source"]), bold=True)
    for region in report["regions"]:
        yield ""
        if region["name"] is not None:
            yield click.style(f"Region {printable(region['name'])}", bold=True)
        for measurement in region["measurements"]:
            yield from _wrapped(
                f"Measurement {measurement['name']}, parameter of interest {measurement['poi']}"
            )
        yield from _channel_table(region["channels"])
        yield from _parameter_lines(region["parameters"], region["groups"])
        yield from _signal_lines(region["signals"], everything=everything)
        yield from _warning_lines(region["signals"])

    signals = [signal for region in report["regions"] for signal in region["signals"]]
    errors = len(set(_errors(report)))
    warnings = sum(len(signal["warnings"]) for signal in signals)
    checked = sum(signal["checked"] for signal in signals)
    yield ""
    if checked or errors:
        scope = f" in {count(checked, 'model')}" if checked > 1 else ""
        yield f"{count(errors, 'error')} and {count(warnings, 'warning')}{scope}."
    else:
        yield "No errors in the backgrounds."
    if signals and not checked:
        yield "The signals are not checked: choose some with --signal, or all with --signal '*'."


def _channel_table(channels: list[dict[str, Any]]) -> Iterator[str]:
    from rich.cells import cell_len

    if not channels:
        return
    totals = ["observed", "background"]
    if any(channel["signal"] is not None for channel in channels):
        totals.append("signal")
    rows = [["channel", "bins", "samples", *totals]]
    for channel in channels:
        sizes = [str(channel["bins"]), str(len(channel["samples"]))]
        events = [_events(channel[key]) for key in totals]
        if channel["blind"]:
            events[0] = "blind"
        rows.append([printable(channel["name"]), *sizes, *events])
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for name, *numbers in rows:
        cells = (text.rjust(width) for text, width in zip(numbers, widths[1:], strict=True))
        yield "  ".join(["", name + " " * (widths[0] - cell_len(name)), *cells])
    yield ""


def _parameter_lines(
    parameters: list[dict[str, Any]], groups: dict[str, list[str]]
) -> Iterator[str]:
    """By type, with the names that --fix takes."""
    by_type: dict[str, list[str]] = {}
    for parameter in parameters:
        traits = [count(parameter["size"], "bin")] * (parameter["size"] > 1)
        traits += ["fixed"] * parameter["fixed"]
        text = parameter["name"] + (f" ({', '.join(traits)})" if traits else "")
        by_type.setdefault(" and ".join(parameter["types"]), []).append(text)
    if not by_type:
        return
    yield "  Parameters"
    for kind, names in sorted(by_type.items()):
        yield from _wrapped(f"{kind}: {', '.join(names)}", "    ")
    for name, members in groups.items():
        yield from _wrapped(f"group {name}: {', '.join(members) or 'empty'}", "    ")
    yield ""


def _events(total: float | None) -> str:
    if total is None:
        return "-"
    return f"{total:.0f}" if 1e3 <= abs(total) < 1e12 else f"{total:.4g}"


def _signal_lines(signals: list[dict[str, Any]], *, everything: bool) -> Iterator[str]:
    if not signals:
        yield "  No signals: add one with --patch or --yields."
        return
    names = [signal["name"] for signal in signals]
    if len(signals) == 1:
        size = signals[0]["parameters"]
        yield from _wrapped(f"Model {names[0]}" + (f": {count(size, 'parameter')}" if size else ""))
        return
    if len(names) > _LISTED_SIGNALS and not everything:
        names = [*names[:3], "...", f"{names[-1]} (--json lists all)"]
    yield from _wrapped(f"{len(signals)} signals: {', '.join(names)}")
    if len({(len(signal["values"]), tuple(signal["labels"])) for signal in signals}) == 1:
        columns = list(zip(*(signal["values"] for signal in signals), strict=True))
        labels = signals[0]["labels"] or default_labels(len(columns))
        ranges = [
            f"{label} from {min(values):g} to {max(values):g}"
            for label, values in zip(labels, columns, strict=True)
            if not any(isinstance(value, str) for value in values)
        ]
        if ranges:
            yield from _wrapped(f"Grid: {', '.join(ranges)}")


def _warning_lines(signals: list[dict[str, Any]]) -> Iterator[str]:
    """One paragraph for each code, however many signals share it."""
    by_code: dict[str, list[tuple[str, str]]] = {}
    for signal in signals:
        for warning in signal["warnings"]:
            by_code.setdefault(warning["code"], []).append((signal["name"], warning["message"]))
    for code, found in by_code.items():
        first = found[0][0]
        affected = len({name for name, _ in found})
        scope = f" for {affected} of {len(signals)} signals, as {first}" if len(signals) > 1 else ""
        for message in (message for name, message in found if name == first):
            yield from _wrapped(f"warning [{code}]{scope}: {message}")
