"""The lines of a card up to `rate`: its channels, its processes and their histograms."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from pclimits._errors import InputError
from pclimits._input.formats.datacard.card import PER_COLUMN, Card, Channel, Column, Shapes
from pclimits._input.formats.datacard.words import Line, Word, require
from pclimits._input.size_limits import BINS
from pclimits._support.wording import choices_hint, count

_MOST = {"imax": 1, "jmax": 1, "kmax": 1, "observation": 1, "bin": 2, "process": 2, "rate": 1}
_BELOW_RATE = (*PER_COLUMN, "rateParam", "param", "extArg", "autoMCStats")
_FROM_HISTOGRAM = re.compile(r"-1(\.0*)?")
_INTEGER = re.compile(r"[+-]?\d+")
_Rules = dict[tuple[str, str], Line]


@dataclass(frozen=True)
class Header:
    """`columns` are in the order of the text, and `rest` is the lines below `rate`."""

    card: Card
    columns: list[Column]
    kmax: Line | None
    rest: list[Line]


def read_header(lines: list[Line], path: Path) -> Header:
    card = Card(str(path), [])
    found: defaultdict[str, list[Line]] = defaultdict(list)
    for line in lines:
        keyword = line[0].text.replace("Observation", "observation")
        if keyword in _MOST or keyword == "shapes":
            found[keyword].append(line)
            if len(found[keyword]) > _MOST.get(keyword, len(lines)):
                raise line[0].refusal(f"this is one `{keyword}` line too many. Remove one.")
        else:
            _refuse_misplaced(line)
        if keyword == "rate":
            break
    else:
        raise InputError(
            f"{path}: there is no line that begins with `rate`, so this is not a whole datacard. "
            "Check the file name and the spelling, and that the file was copied whole."
        )
    [rates] = found["rate"]
    if not found["bin"] or len(found["process"]) < 2:
        raise rates[0].refusal(
            "above `rate` there must be a `bin` line and two `process` lines, one with names and "
            "one with numbers. Add what is missing, or correct its spelling."
        )
    card.channels = _channels(found)
    columns = _columns(card.channels, found["bin"][-1], found["process"], rates)
    for line in found["imax"]:
        check_count(line, len(card.channels), "channel")
    for line in found["jmax"]:
        check_count(line, len({column.process for column in columns}) - 1, "process")
    rules = _rules(found["shapes"])
    for channel in card.channels:
        _attach_shapes(channel, rules, path.parent)
    rest = [line for line in lines if line[0].line > rates[0].line]
    return Header(card, columns, next(iter(found["kmax"]), None), rest)


def check_count(line: Line, actual: int, what: str) -> None:
    keyword = line[0].text
    require(line, 2, f"{keyword} *")
    if line[1].text != "*" and line[1].integer(keyword) != actual:
        has = f"{actual + 1} processes" if what == "process" else count(actual, what)
        raise line[1].refusal(
            f"{keyword} is {line[1].text}, but the card has {has}. If nothing is missing or "
            f"misspelt, write `{keyword} {actual}` or `{keyword} *`."
        )


def _refuse_misplaced(line: Line) -> None:
    """Any other line is a title. Combine takes these for titles too, and builds another model."""
    if len(line) > 2 and line[1].text in _BELOW_RATE and re.match(r"[-*\d]", line[2].text):
        raise line[0].refusal("this nuisance has no `rate` line above it. Move it below one.")
    if len(line) > 4 and line[3].text.endswith((".root", ".csv")) and line[0].text[0].isalpha():
        raise line[0].refusal(f"this line begins with {line[0]}. Write `shapes`, or # to skip it.")


def _channels(found: dict[str, list[Line]]) -> list[Channel]:
    *declared, of_columns = found["bin"]
    require(of_columns, 2, "bin CHANNEL CHANNEL ...")
    BINS.check(len(of_columns), of_columns[0].place)
    names: dict[str, Word] = {}
    for word in (declared[0] if declared else of_columns)[1:]:
        if names.setdefault(word.text, word) is not word and declared:
            raise word.refusal(f"the channel {word} is listed twice. Give each its own name.")
    if not found["observation"]:
        return [Channel(name, None, word) for name, word in names.items()]
    [counts] = found["observation"]
    _require_width(counts, len(names), "channel")
    return [
        Channel(name, None if _FROM_HISTOGRAM.fullmatch(word.text) else word, word)
        for name, word in zip(names, counts[1:], strict=True)
    ]


def _columns(
    channels: list[Channel], bins: Line, processes: list[Line], rates: Line
) -> list[Column]:
    for line in (*processes, rates):
        _require_width(line, len(bins) - 1, "column")
    names, numbers = processes
    if _INTEGER.fullmatch(names[1].text) and not _INTEGER.fullmatch(numbers[1].text):
        names, numbers = numbers, names
    by_name = {channel.name: channel for channel in channels}
    columns: dict[tuple[str, str], Column] = {}
    signals: dict[str, bool] = {}
    for place, name, number, rate in list(zip(bins, names, numbers, rates, strict=True))[1:]:
        if place.text not in by_name:
            raise place.refusal(
                f"the first `bin` line has no channel {place}. {choices_hint(place.text, by_name)}"
            )
        if (place.text, name.text) in columns:
            raise name.refusal(f"the process {name} is in channel {place} twice. Rename one.")
        is_signal = number.integer("a process number") <= 0
        if signals.setdefault(name.text, is_signal) != is_signal:
            raise number.refusal(
                f"{name} is a signal in one channel and a background in another. Number a signal "
                "0 or less, and a background 1 or more, everywhere."
            )
        column = Column(name.text, is_signal, rate.number("a rate"), rate)
        columns[place.text, name.text] = column
        by_name[place.text].columns.append(column)
    for channel in channels:
        if not channel.columns:
            raise channel.where.refusal(
                f"the channel {channel.name!r} has no process. Give it a column, or remove it."
            )
    return list(columns.values())


def _require_width(line: Line, width: int, what: str) -> None:
    if len(line) - 1 != width:
        raise line[min(width + 1, len(line) - 1)].refusal(
            f"`{line[0].text}` has {count(len(line) - 1, 'value')}, but the `bin` line has "
            f"{count(width, what)}. Give one for each, and # before a comment."
        )


def _rules(lines: list[Line]) -> _Rules:
    rules: _Rules = {}
    for line in lines:
        is_fake = len(line) > 3 and line[3].text == "FAKE"
        require(line, 4 if is_fake else 5, "shapes PROCESS CHANNEL FILE NOMINAL [VARIED]")
        if (earlier := rules.setdefault((line[2].text, line[1].text), line)) is not line:
            raise line[0].refusal(
                f"line {earlier[0].line} already gives the shapes of this process and channel. "
                "Remove one of the two."
            )
    return rules


def _attach_shapes(channel: Channel, rules: _Rules, folder: Path) -> None:
    def find(process: str, where: Word, *, needed: bool = True) -> Shapes | None:
        keys = ((channel.name, process), (channel.name, "*"), ("*", process), ("*", "*"))
        line = next((rules[key] for key in keys if key in rules), None)
        if line is None and rules and needed:
            raise where.refusal(
                f"no `shapes` line is for {process!r} in channel {channel.name!r}. Add one, or "
                f"for a counting channel add `shapes * {channel.name} FAKE`."
            )
        if line is None or line[3].text == "FAKE":
            return None
        if ":" in line[4].text and not line[3].text.endswith(".csv"):
            raise line[4].refusal(
                f"{line[4]} is in a RooWorkspace, and RooFit shapes are not read: only counting "
                "cards and TH1 shapes are. If the object is a RooDataHist or a RooHistPdf, write "
                "it to a ROOT file with createHistogram(), and name that histogram here. An "
                "analytic or unbinned shape must be binned first, which changes the likelihood."
            )
        varied = line[5] if len(line) > 5 else None
        return Shapes(line[3], line[4], varied, folder, channel.name, process)

    channel.shapes = find("data_obs", channel.where)
    if channel.shapes is None and channel.observed is None:
        raise channel.where.refusal(
            f"the counting channel {channel.name!r} has no observed count. Give it in a line "
            "`observation`, above `rate`."
        )
    for column in channel.columns:
        column.shapes = find(column.process, column.where, needed=column.rate != 0)
        if column.shapes is None and column.rate == -1:
            raise column.where.refusal(
                f"a rate of -1 takes the integral of a histogram, but {column.process!r} has "
                "none. Give its number of events, or a `shapes` line."
            )
