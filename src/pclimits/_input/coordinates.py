"""Grid coordinates from the names of signals."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

# Each unit as a quantity and a power of ten.
_UNITS = {
    **{f"{p}eV": ("energy", 3 * i) for i, p in enumerate(("", "k", "M", "G", "T"))},
    **{f"{p}s": ("time", 3 * i - 15) for i, p in enumerate("fpnum")},
    "nm": ("length", -9),
    "um": ("length", -6),
    "mm": ("length", -3),
    "cm": ("length", -2),
    "m": ("length", 0),
}
_UNITS |= {
    spell(unit): _UNITS[unit] for unit in ("keV", "GeV", "TeV") for spell in (str.lower, str.upper)
}
_UNIT = "|".join(_UNITS)
_NUMBER = re.compile(
    rf"""(?<![A-Za-z0-9])
        (?P<prefix>[A-Za-z]*)
        (?P<number>(?:(?<=[_=])-|^-)?\d{{1,15}}(?:[.p]\d+)?(?:[eE][-+m]?\d{{1,2}})?)
        (?:(?P<unit>{_UNIT})|(?=_(?P<apart>(?!m(?![A-Za-z]))(?:{_UNIT}))(?![A-Za-z0-9])))?
        (?![A-Za-z0-9])""",
    re.VERBOSE | re.ASCII,
)
_MINUS = re.compile(r"(.*?)(minus_?|neg_?|m|n|-)", re.IGNORECASE)
_ALWAYS_MINUS = re.compile(r"(.*?)(?<![A-Za-z])(minus|neg)_?", re.IGNORECASE)
_PLUS = re.compile(r"(plus_?|pos_?|p|\+)$", re.IGNORECASE)


@dataclass
class _Number:
    """`head` is the text between it and the number before. A bare one is joined to no letters."""

    head: str
    value: Decimal
    unit: tuple[str, int] | None
    is_bare: bool


def coordinates(names: Sequence[str]) -> list[tuple[float, ...]]:
    """The numbers in each of a family of names: 'C1N2_1p5_200.5' gives (1.5, 200.5).

    A number joined to letters, as in 'm500' or '13TeV', counts only if it varies in the family,
    or if the name has no other kind. Numbers in one place share the smallest of their units.
    """
    found = [_numbers(name) for name in names]
    places: defaultdict[int, list[_Number]] = defaultdict(list)
    for numbers in found:
        for index, number in enumerate(numbers):
            places[index].append(number)
    seen: defaultdict[tuple[int, str], set[Decimal]] = defaultdict(set)
    for index, column in places.items():
        _read_signs(column)
        _unify_units(column)
        for number in column:
            seen[index, _word(number)].add(number.value)

    def values(numbers: list[_Number]) -> tuple[float, ...]:
        any_bare = any(number.is_bare for number in numbers)
        return tuple(
            int(number.value) if number.value == int(number.value) else float(number.value)
            for index, number in enumerate(numbers)
            if number.is_bare or not any_bare or len(seen[index, _word(number)]) > 1
        )

    return [values(numbers) for numbers in found]


def default_labels(count: int) -> tuple[str, ...]:
    return tuple(f"x{index + 1}" for index in range(count))


def _numbers(name: str) -> list[_Number]:
    numbers, start = [], 0
    for match in _NUMBER.finditer(name):
        value = Decimal(match["number"].replace("p", ".").replace("m", "-"))
        unit = _UNITS.get(match["unit"] or match["apart"])
        head = name[start : match.start("number")]
        numbers.append(_Number(head, value, unit, match[0] == match["number"]))
        start = match.end("apart") if match["apart"] else match.end()
    return numbers


def _word(number: _Number) -> str:
    return re.split(r"[^A-Za-z]", number.head)[-1]


def _read_signs(column: list[_Number]) -> None:
    """In 'kl_m2' the m is a minus beside 'kl_3' or 'kl_p3'. Beside 'kl_m3' alone it is a mass."""
    heads = {number.head for number in column}
    unsigned = heads | {_PLUS.sub("", head) for head in heads}
    signed = set()
    for number in column:
        match = _MINUS.fullmatch(number.head)
        if not (match and match[1] in unsigned):
            match = _ALWAYS_MINUS.fullmatch(number.head)
        if match:
            number.head, number.value = match[1], -number.value
            signed.add(number.head)
    for number in column:
        if number.head not in signed and _PLUS.sub("", number.head) in signed:
            number.head = _PLUS.sub("", number.head)


def _unify_units(column: list[_Number]) -> None:
    """Masses without a unit are in GeV, where others in their place have one."""
    units = {number.unit for number in column if number.unit}
    if any(quantity == "energy" for quantity, _ in units):
        heads = {number.head for number in column if number.unit}
        for number in column:
            if number.unit is None and number.head in heads:
                units.add(_UNITS["GeV"])
                number.unit = _UNITS["GeV"]
    for number in column:
        if number.unit:
            quantity, power = number.unit
            least = min(other for kind, other in units if kind == quantity)
            number.value = number.value.scaleb(power - least)
