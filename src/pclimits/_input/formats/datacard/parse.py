"""From a file to a `Card`. The lines below `rate` are read here."""

import re
from collections.abc import Callable, Collection
from fnmatch import fnmatchcase
from pathlib import Path

from pclimits._input.formats.datacard.card import (
    UNBOUNDED,
    Card,
    Column,
    Formula,
    Gaussian,
    McStats,
    Nuisance,
    Variable,
)
from pclimits._input.formats.datacard.edits import edit_nuisances
from pclimits._input.formats.datacard.effects import effect_of, kind_of
from pclimits._input.formats.datacard.header import check_count, read_header
from pclimits._input.formats.datacard.words import Line, Word, read_lines, require
from pclimits._input.size_limits import PARAMETERS
from pclimits._input.sources.textfile import NUMBER
from pclimits._support.wording import choices_hint, count

_RANGE = re.compile(r"\[([^,\]]*),([^,\]]*)\]")
_PARAM_REACH = 4


def read_card(path: Path) -> Card:
    header = read_header(read_lines(path), path)
    card = header.card
    PARAMETERS.check(len(header.rest), card.name)
    lines = [line for line in header.rest if not _is_rule(line)]
    typed: dict[tuple[str, str], list[Nuisance]] = {}
    for line in lines:
        if len(line) == 1:
            message = "A line of one word is skipped, as in Combine. Put # before a comment."
            card.remarks.append((message, line[0].place))
            continue
        if line[1].text in _DIRECTIVES:
            _DIRECTIVES[line[1].text](card, line)
        else:
            nuisance = _nuisance(card, line, header.columns)
            _refuse_repeat(nuisance, typed.setdefault((nuisance.name, nuisance.kind), []))
            card.nuisances.append(nuisance)
    kinds = [line[1].text for line in lines if line[1:]]
    if header.kmax and "edit" not in kinds:
        check_count(header.kmax, len(card.nuisances) + kinds.count("param"), "nuisance")
    return card


def _is_rule(line: Line) -> bool:
    return line[0].text.startswith("--") or not any(re.search(r"\w", word.text) for word in line)


def _name(word: Word) -> str:
    """As Combine names the parameter."""
    name = word.text.removesuffix("[nofloat]") or word.text
    return f"theta{name}" if name[0].isdigit() else name


def _nuisance(card: Card, line: Line, columns: list[Column]) -> Nuisance:
    nuisance = Nuisance(_name(line[0]), kind_of(line[1], tuple(_DIRECTIVES)), line[0])
    values = line[2:]
    if nuisance.kind == "gmN":
        require(line, 3, "NAME gmN N VALUE ...")
        nuisance.events = values.pop(0).integer("the N of a gmN")
        if nuisance.events < 0:
            raise line[2].refusal("the N of a gmN is a count, and cannot be negative. Correct it.")
    if len(values) < len(columns):
        raise line[-1].refusal(
            f"{line[0]} has {count(len(values), 'value')}, but the card has "
            f"{count(len(columns), 'column')}. Give one for each, with - for no effect."
        )
    for column, word in zip(columns, values, strict=False):
        if effect := effect_of(word, nuisance.kind, nuisance.name):
            nuisance.effects[column] = effect
    for spare in values[len(columns) :][:1]:
        if all(NUMBER.fullmatch(text) or text == "-" for text in spare.text.split("/")):
            message = (
                "A nuisance has more values than the card has columns. The last are skipped, as "
                "in Combine: check that the others stand in the right columns."
            )
            card.remarks.append((message, f"{spare.place}, column {spare.column}"))
    return nuisance


def _refuse_repeat(nuisance: Nuisance, earlier: list[Nuisance]) -> None:
    for other in earlier:
        if not other.effects.keys().isdisjoint(nuisance.effects):
            raise nuisance.where.refusal(
                f"line {other.where.line} already puts {nuisance.where} on the same process. "
                "Remove or rename one of the two."
            )
    earlier.append(nuisance)


def _rate_param(card: Card, line: Line) -> None:
    require(line, 5, "NAME rateParam CHANNEL PROCESS VALUE [LOW,HIGH]")
    name = _name(line[0])
    if len(line) > 5 and not line[5].text.startswith("[") and not NUMBER.fullmatch(line[4].text):
        require(line, 6, "NAME rateParam CHANNEL PROCESS FORMULA A,B,... (with no spaces)", 6)
        card.definitions.setdefault(name, Formula(line[4], tuple(line[5].text.split(","))))
    else:
        card.definitions.setdefault(name, _variable(line[4], line[5:]))
    channels = _matching(line[2], [channel.name for channel in card.channels], "channel")
    known = {column.process for channel in card.channels for column in channel.columns}
    processes = _matching(line[3], known, "process")
    columns = [
        column
        for channel in card.channels
        if channel.name in channels
        for column in channel.columns
        if column.process in processes
    ]
    if not columns:
        message = "A rateParam is on a process that its channel does not have, and scales nothing."
        card.remarks.append((message, line[0].place))
    for column in columns:
        if name in column.factors:
            message = (
                "Two lines put one rateParam on the same process. As in Combine, it scales that "
                "process twice. Remove one if that is not meant."
            )
            card.remarks.append((message, f"{name!r} in {line[0].place}"))
        column.factors.append(name)


def _ext_arg(card: Card, line: Line) -> None:
    require(line, 3, "NAME extArg VALUE [LOW,HIGH]")
    card.definitions.setdefault(_name(line[0]), _variable(line[2], line[3:]))


def _variable(value: Word, rest: Line) -> Variable:
    if ".root:" in value.text:
        raise value.refusal(
            f"{value} is in a RooWorkspace, which is not read. Write its value as a number."
        )
    start = value.number("the starting value")
    if [word.text for word in rest] == ["[const]"]:
        return Variable(start, UNBOUNDED, value, is_constant=True)
    return Variable(start, _range(rest, start) if rest else UNBOUNDED, value)


def _range(words: Line, start: float) -> tuple[float, float]:
    whole = words[0].part("".join(word.text for word in words))
    if not (match := _RANGE.fullmatch(whole.text)):
        raise whole.refusal(f"{whole} is not a range. Write [LOW,HIGH], and # before a comment.")
    low, high = (whole.part(text).number("the end of a range") for text in match.groups())
    if not low <= start <= high:
        raise whole.refusal(f"the value {start:g} is outside the range {whole}. Change either.")
    return low, high


def _param(card: Card, line: Line) -> None:
    require(line, 4, "NAME param MEAN WIDTH [LOW,HIGH]")
    mean, width = line[2].number("the mean"), line[3]
    sides = re.fullmatch(r"-(.*)/\+(.*)", width.text)
    texts = sides.groups() if sides else (width.text, width.text)
    below, above = (width.part(text).number("the width (as 0.1 or -0.1/+0.2)") for text in texts)
    if min(below, above) <= 0:
        raise width.refusal(f"a width must be positive, but it is {width}. Correct it.")
    bounds = mean - _PARAM_REACH * below, mean + _PARAM_REACH * above
    if line[4:] and line[4].text.startswith("["):
        bounds = _range(line[4:], mean)
    add_gaussian(card, _name(line[0]), Gaussian(mean, below, above, bounds, line[0]))


def add_gaussian(card: Card, name: str, gaussian: Gaussian) -> None:
    if (earlier := card.gaussians.setdefault(name, gaussian)) != gaussian:
        raise gaussian.where.refusal(
            f"{name!r} has other values in {earlier.where.place}. Make them agree, or rename one."
        )


def _mc_stats(card: Card, line: Line) -> None:
    require(line, 3, "CHANNEL autoMCStats THRESHOLD [SIGNAL] [MODE]", 5)
    signal = line[3].integer("the flag for the signal") if line[3:] else 0
    mode = line[4].integer("the mode") if line[4:] else 1
    if mode not in (0, 1, 2):
        raise line[4].refusal(f"the mode is {line[4]}. Write 1 or 2.")
    names = _matching(line[0], [channel.name for channel in card.channels], "channel")
    for channel in card.channels:
        if channel.name in names:
            channel.mc_stats = McStats(line[2].number("the threshold"), bool(signal), mode == 2)


def _group(card: Card, line: Line) -> None:
    require(line, 4, "NAME group = A B ...")
    name, sign = line[0].text, line[2].text
    wanted = "+=" if name in card.groups else "="
    if sign != wanted:
        state = "is already defined" if name in card.groups else "is new"
        raise line[2].refusal(f"the group {line[0]} {state}. Write {wanted} here, between spaces.")
    card.groups.setdefault(name, []).extend(_name(word) for word in line[3:])


def _matching(pattern: Word, names: Collection[str], what: str) -> set[str]:
    if pattern.text in names:
        return {pattern.text}
    if found := {name for name in names if fnmatchcase(name, pattern.text)}:
        return found
    raise pattern.refusal(f"no {what} matches {pattern}. {choices_hint(pattern.text, names)}")


_DIRECTIVES: dict[str, Callable[[Card, Line], None]] = {
    "rateParam": _rate_param,
    "extArg": _ext_arg,
    "param": _param,
    "autoMCStats": _mc_stats,
    "group": _group,
    "edit": edit_nuisances,
    "flatParam": lambda card, line: card.flat.add(_name(line[0])),  # it matters only to `freeze`
}
