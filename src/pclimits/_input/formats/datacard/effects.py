"""The type of a nuisance, and its value in one column."""

from pclimits._input.formats.datacard.card import PER_COLUMN, Effect
from pclimits._input.formats.datacard.words import Word
from pclimits._support.wording import choices_hint

# For histograms, Combine reads these as their plain forms.
_SAME_AS = {"shape2": "shape", "shapeN2": "shapeN", "shape2?": "shape?", "shapeN2?": "shapeN?"}
_NOT_READ = {
    "shapeU": "Use shape, or a rateParam.",
    "unif": "Use lnU, or a rateParam with a range.",
    "dFD": "Use lnU, or a rateParam with a range.",
    "dFD2": "Use lnU, or a rateParam with a range.",
    "constr": "Remove it, or constrain a rateParam with a `param` line.",
    "discrete": "It chooses among RooFit shapes: use histograms.",
}


def kind_of(word: Word, others: tuple[str, ...] = ()) -> str:
    """`others` are the further words that could stand here."""
    if (kind := _SAME_AS.get(word.text, word.text)) in PER_COLUMN:
        return kind
    if word.text in _NOT_READ:
        raise word.refusal(f"the type {word} is not supported. {_NOT_READ[word.text]}")
    hint = choices_hint(word.text, (*PER_COLUMN, *others))
    raise word.refusal(f"{word} is not a type of nuisance. {hint} Put # before a comment.")


def is_factor(kind: str) -> bool:
    """Whether a value of this type is, or may be, the factor at one sigma."""
    return kind in ("lnN", "lnU") or kind.endswith("?")


def effect_of(word: Word, kind: str, name: str) -> Effect | None:
    """None for a value that does nothing."""
    if not word.text.strip("-"):
        return None
    what = f"a value of {name!r}"
    if "/" in word.text:
        if not is_factor(kind):
            raise word.refusal(f"only lnN, lnU and shape? take down/up. Give {kind} one number.")
        down, up = (word.part(text).number(what) for text in word.text.split("/", 1))
        if min(down, up) <= 0:
            raise word.refusal(f"both factors of {word} must be positive, as in 0.9/1.1.")
        return None if down == up == 1 else Effect(up, down, word, name)
    value = word.number(what)
    if value < 0 and kind != "trG":
        remedy = "For a yield that falls by 10%, write 0.9." if is_factor(kind) else "Correct it."
        raise word.refusal(f"{what} cannot be negative, but it is {word}. {remedy}")
    is_idle = value == 0 or (value == 1 and kind in ("lnN", "lnU"))
    return None if is_idle else Effect(value, None, word, name)
