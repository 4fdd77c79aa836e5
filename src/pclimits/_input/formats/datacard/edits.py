"""`nuisance edit`, which rewrites the lines above it."""

import math
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace

from pclimits._input.formats.datacard.card import SHAPES, Card, Column, Effect, Formula, Nuisance
from pclimits._input.formats.datacard.effects import effect_of, kind_of
from pclimits._input.formats.datacard.words import Line, Word, require
from pclimits._support.wording import choices_hint

# Past this, or with a repeated group, a match can take longer than anyone waits.
_MOST_REPEATS = 5


def edit_nuisances(card: Card, line: Line) -> None:
    require(line, 3, "nuisance edit VERB ...")
    verb = line[2]
    if verb.text not in _VERBS:
        raise verb.refusal(f"{verb} is not an edit. {choices_hint(verb.text, _VERBS)}")
    apply, form, allowed = _VERBS[verb.text]
    flags = {word.text for word in line[3:]} & {"ifexists", *allowed}
    words = [word for word in line[3:] if word.text not in flags]
    if verb.text == "rename" and len(words) == 2:
        apply, form = _rename_everywhere, "OLD NEW"
    size = 3 + len(form.split())
    require([*line[:3], *words], size, f"nuisance edit {verb.text} {form}", size)
    if not apply(card, words, flags) and "ifexists" not in flags:
        if verb.text in ("add", "drop") and "*" in (words[0].text, words[1].text):
            message = "A `nuisance edit` with a * matches nothing. As in Combine, it is skipped."
            card.remarks.append((message, verb.place))
            return
        names = [nuisance.name for nuisance in card.nuisances]
        raise verb.refusal(
            "this edit matches nothing in the lines above it. Correct its names, or end it with "
            f"`ifexists`. Of nuisances: {choices_hint(words[-1].text, names)}"
        )


def _pattern(word: Word) -> re.Pattern[str]:
    text = ".*" if word.text == "*" else word.text
    if re.search(r"\)[*+{]", text) or len(re.findall(r"[*+{?]", text)) > _MOST_REPEATS:
        raise word.refusal(
            f"the pattern {word} repeats a group, or has more than {_MOST_REPEATS} repeats. "
            "Simplify it."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise word.refusal(
            f"{word} is not a regular expression ({error}). Write .* for any text."
        ) from None


def _columns(card: Card, words: Line) -> list[Column]:
    # Channels such as mu+jets are so common that Combine takes their plus literally.
    channel = _pattern(words[1].part(words[1].text.replace("+", "[+]"))).fullmatch
    process = _pattern(words[0]).fullmatch
    return [
        column
        for item in card.channels
        if channel(item.name)
        for column in item.columns
        if process(column.process)
    ]


def _named(card: Card, pattern: Word) -> list[Nuisance]:
    matches = _pattern(pattern).fullmatch
    return [nuisance for nuisance in card.nuisances if matches(nuisance.name)]


def _take(nuisance: Nuisance, columns: Iterable[Column]) -> dict[Column, Effect]:
    return {c: nuisance.effects.pop(c) for c in columns if c in nuisance.effects}


def _put(card: Card, name: Word, kind: str, effects: dict[Column, Effect], flags: set[str]) -> None:
    lines = [item for item in card.nuisances if (item.name, item.kind) == (name.text, kind)]
    if kind == "gmN" and not lines:
        raise name.refusal("an edit cannot give the N of a new gmN. Write it as a line of its own.")
    if not lines:
        lines = [Nuisance(name.text, kind, name)]
        card.nuisances += lines
    for column, effect in effects.items():
        held = next((item for item in lines if column in item.effects), lines[0]).effects
        if column not in held or ("overwrite" in flags and "addq" not in flags):
            held[column] = effect
        elif "addq" in flags:
            held[column] = _in_quadrature(held[column], effect, kind, name)
        else:
            raise name.refusal(
                f"{name} is already on {column.process!r}. End the line with `overwrite` or `addq`."
            )


def _in_quadrature(first: Effect, second: Effect, kind: str, name: Word) -> Effect:
    if kind not in ("lnN", "lnU"):
        raise name.refusal(f"only lnN and lnU add in quadrature, but this is a {kind}. Remove it.")
    sides = []
    for factors in zip(first.factors, second.factors, strict=True):
        one, other = map(math.log, factors)
        if one * other < 0:
            raise name.refusal(
                f"{first.where} and {second.where} move the yield in opposite directions, so "
                "they cannot be added in quadrature. Flip one of them."
            )
        sides.append(math.exp(math.copysign(min(math.hypot(one, other), 700), one + other)))
    is_symmetric = first.down is None and second.down is None
    return first._replace(value=sides[1], down=None if is_symmetric else sides[0])


def _add(card: Card, words: Line, flags: set[str]) -> bool:
    columns, kind = _columns(card, words), kind_of(words[3])
    if effect := effect_of(words[4], kind, words[2].text):
        _put(card, words[2], kind, dict.fromkeys(columns, effect), flags)
    return bool(columns)


def _drop(card: Card, words: Line, flags: set[str]) -> bool:
    columns, nuisances = _columns(card, words), _named(card, words[2])
    for nuisance in nuisances:
        _take(nuisance, columns)
    return bool(columns and nuisances)


def _rename(card: Card, words: Line, flags: set[str]) -> bool:
    columns, nuisances = _columns(card, words), _named(card, words[2])
    for nuisance in nuisances:
        match = _pattern(words[2]).fullmatch(nuisance.name)
        assert match
        try:
            name = match.expand(words[3].text)
        except (re.error, IndexError) as error:
            raise words[3].refusal(f"{words[3]} cannot be the new name ({error}).") from None
        card.nuisances.append(replace(nuisance, name=name, effects=_take(nuisance, columns)))
    return bool(columns and nuisances)


def _rename_everywhere(card: Card, words: Line, flags: set[str]) -> bool:
    old, new = (word.text for word in words)
    defined = card.gaussians.keys() | card.definitions.keys()
    if old in defined and new in defined:
        raise words[1].refusal(f"{words[1]} already exists. Use that name in place of {words[0]}.")
    return rename_parameter(card, old, new)


def rename_parameter(card: Card, old: str, new: str) -> bool:
    """False if the card has no such parameter."""
    nuisances = [nuisance for nuisance in card.nuisances if nuisance.name == old]
    for nuisance in nuisances:
        nuisance.name = new
    if old in card.frozen:
        card.frozen.add(new)
    if old not in card.gaussians and old not in card.definitions:
        return bool(nuisances)

    def renamed(names: Iterable[str]) -> list[str]:
        return [new if name == old else name for name in names]

    card.gaussians = dict(zip(renamed(card.gaussians), card.gaussians.values(), strict=True))
    card.definitions = {
        name: replace(item, arguments=tuple(renamed(item.arguments)))
        if isinstance(item, Formula)
        else item
        for name, item in zip(renamed(card.definitions), card.definitions.values(), strict=True)
    }
    for channel in card.channels:
        for column in channel.columns:
            column.factors = renamed(column.factors)
    return True


def _freeze(card: Card, words: Line, flags: set[str]) -> bool:
    matches = _pattern(words[0]).fullmatch
    free = set(filter(matches, [*card.definitions, *card.flat]))
    constrained = set(filter(matches, [*(n.name for n in card.nuisances), *card.gaussians]))
    if free and constrained - free:
        message = (
            "A `freeze` matches a rateParam, extArg or flatParam. As in Combine, it then leaves "
            "the other nuisances that it matches free. Give them a line of their own."
        )
        card.remarks += [
            (message, f"{name!r} in {words[0].place}") for name in sorted(constrained - free)
        ]
    card.frozen |= free or constrained
    return bool(free or constrained)


def _change_pdf(card: Card, words: Line, flags: set[str]) -> bool:
    kind, nuisances = kind_of(words[1]), _named(card, words[0])
    for nuisance in nuisances:
        kinds = {nuisance.kind, kind}
        is_uneven = any(effect.down for effect in nuisance.effects.values())
        if len(kinds) == 1:
            continue
        families = [("lnN", "lnU")] if is_uneven else [("lnN", "lnU", "trG"), SHAPES]
        if not any(kinds.issubset(family) for family in families):
            raise words[1].refusal(
                f"the {nuisance.kind} {nuisance.name!r} cannot become a {kind}. Write a new line."
            )
        if "trG" in kinds:
            for column, effect in nuisance.effects.items():
                old = effect.value
                value = math.log(old) if kind == "trG" else math.exp(max(-700, min(old, 700)))
                nuisance.effects[column] = effect._replace(value=value)
        nuisance.kind = kind
    return bool(nuisances)


def _merge(card: Card, words: Line, flags: set[str]) -> bool:
    columns = _columns(card, words)
    others = [nuisance for nuisance in _named(card, words[3]) if nuisance.name != words[2].text]
    for other in others:
        _put(card, words[2], other.kind, _take(other, columns), {"addq"})
    return bool(columns and others)


def _split(card: Card, words: Line, flags: set[str]) -> bool:
    columns, nuisances = _columns(card, words), _named(card, words[2])
    for nuisance in nuisances:
        taken = _take(nuisance, columns)
        for name, value in zip(words[3:5], words[5:7], strict=True):
            if effect := effect_of(value, nuisance.kind, name.text):
                _put(card, name, nuisance.kind, dict.fromkeys(taken, effect), {"overwrite"})
    return bool(columns and nuisances)


def _flip(card: Card, words: Line, flags: set[str]) -> bool:
    if not flags & {"p2n", "n2p"}:
        raise words[2].refusal("say which values to flip: end the line with p2n, n2p or both.")
    columns, nuisances = _columns(card, words), _named(card, words[2])
    for nuisance in nuisances:
        if nuisance.kind != "lnN":
            raise words[2].refusal(f"{nuisance.name!r} is no lnN. Only those can be flipped.")
        for column, effect in _take(nuisance, columns).items():
            down, up = effect.factors
            if (down < 1 and "p2n" in flags) or (down > 1 and "n2p" in flags):
                effect = effect._replace(value=1 / up, down=effect.down and 1 / down)
            nuisance.effects[column] = effect
    return bool(columns and nuisances)


# What each does, which tells whether it found anything; its words; and its flags.
_VERBS: dict[str, tuple[Callable[[Card, Line, set[str]], bool], str, tuple[str, ...]]] = {
    "add": (_add, "PROCESS CHANNEL NAME TYPE VALUE", ("addq", "overwrite")),
    "drop": (_drop, "PROCESS CHANNEL NAME", ()),
    "rename": (_rename, "PROCESS CHANNEL OLD NEW", ()),
    "freeze": (_freeze, "NAME", ()),
    "changepdf": (_change_pdf, "NAME TYPE", ()),
    "merge": (_merge, "PROCESS CHANNEL KEPT OTHER", ()),
    "split": (_split, "PROCESS CHANNEL OLD A B VALUE_A VALUE_B", ()),
    "flip": (_flip, "PROCESS CHANNEL NAME", ("p2n", "n2p")),
}
