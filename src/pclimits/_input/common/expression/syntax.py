"""Parsing a formula in ROOT's syntax, and checking that it means something here."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import lark
import numpy as np

from pclimits._errors import InputError
from pclimits._extensions.spec import OPERATIONS, Formula, labels_in
from pclimits._input.common.expression.special import SPECIAL
from pclimits._input.size_limits import FORMULA_CHARACTERS, FORMULA_DEPTH, FORMULA_TERMS

_GRAMMAR = r"""
?start: choice | start ":" choice -> axes
?choice: either | either "?" choice ":" choice -> where
?either: both | either "||" both -> or
?both: any_bit | both "&&" any_bit -> and
?any_bit: all_bits | any_bit "|" all_bits -> bit_or
?all_bits: equality | all_bits "&" equality -> bit_and
?equality: order | equality "==" order -> eq | equality "!=" order -> neq
?order: shift | order "<" shift -> lt | order ">" shift -> gt
    | order "<=" shift -> lte | order ">=" shift -> gte
?shift: sum | shift "<<" sum -> shift_left | shift ">>" sum -> shift_right
?sum: term | sum "+" term -> add | sum "-" term -> sub
?term: signed | term "*" signed -> mul | term "/" signed -> div | term "%" signed -> mod
?signed: power | "+" signed -> pos | "-" signed -> neg | "!" signed -> inv
?power: element | element ("^" | "**") signed -> pow
?element: atom | element "[" choice "]" -> index | element "[" "]" -> every
?atom: "(" choice ")" -> brackets
    | NUMBER -> number
    | NAME -> name
    | QUOTED -> name
    | SIZE -> size
    | NAME "(" (choice ("," choice)* ","?)? ")" -> call

SIZE.2: /@(?!\d)\w+(\.\w+)*\.size\(\)|(?!\d)\w+(\.\w+)*@\.size\(\)/
NAME: /((?!\d)\w+::)*(?!\d)\w+(\.\w+)*\$?/
QUOTED: /`[^`]+`/
NUMBER: /0[xX][0-9a-fA-F]{1,16}|([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
%ignore /\s+/
"""

# Functions and constants go by their names in lower case, without a namespace.
_NAMESPACE = re.compile(r"^(tmath|std|root::math|tvector2)::")
_CONSTANTS = {
    "pi": math.pi, "twopi": math.tau, "piover2": math.pi / 2, "piover4": math.pi / 4,
    "invpi": 1 / math.pi, "e": math.e, "sqrt2": math.sqrt(2), "ln10": math.log(10),
    "loge": math.log10(math.e), "infinity": math.inf,
    "degtorad": math.pi / 180, "radtodeg": 180 / math.pi,
}  # fmt: skip
_SPELLINGS = {
    "fabs": "abs", "ln": "log", "power": "pow", "fmin": "min", "fmax": "max",
    "floornint": "floor", "ceilnint": "ceil", "isfinite": "finite", "trunc": "int",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}  # fmt: skip
_ORDERINGS = frozenset({"lt", "gt", "lte", "gte"})
_COMPARISONS = _ORDERINGS | {"eq", "neq"}
_SHIFTS = frozenset({"shift_left", "shift_right"})
# What these words mean where no branch or parameter has their name.
WORDS = {
    "pi": math.pi, "PI": math.pi, "EULER": math.e,
    "true": 1.0, "false": 0.0, "kTRUE": 1.0, "kFALSE": 0.0,
}  # fmt: skip
# The number of the event in its tree, and of all its events.
COUNTERS = ("Entry$", "LocalEntry$", "Entries$")
# Our name of an operation, and the NumPy function that does it.
ELEMENTWISE = {
    1: {
        "pos": "positive", "neg": "negative", "inv": "logical_not",
        "int": "trunc", "nint": "rint", "sq": "square",
        **{name: name for name in (
            "sqrt", "abs", "log", "log2", "log10", "exp", "ceil", "floor",
            "sin", "cos", "tan", "arcsin", "arccos", "arctan",
            "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh",
        )},
    },
    2: {
        "add": "add", "sub": "subtract", "mul": "multiply", "div": "divide", "mod": "fmod",
        "pow": "power", "arctan2": "arctan2", "and": "logical_and", "or": "logical_or",
        "lt": "less", "gt": "greater", "lte": "less_equal", "gte": "greater_equal",
        "eq": "equal", "neq": "not_equal",
        "min": "minimum", "max": "maximum", "fmod": "fmod", "hypot": "hypot",
        "sign": "copysign", "copysign": "copysign",
    },
}  # fmt: skip
REDUCTIONS = frozenset({"sum", "min", "max", "length"})
_ON_TWO_LISTS = frozenset({"alt", "minif", "maxif"})


@cache
def parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr")


@dataclass(frozen=True)
class Operation:
    name: str
    operands: tuple["Node", ...]


Node = float | str | Operation


class FormulaError(InputError):
    """Its `cause` lets a caller say what the formula is for."""

    def __init__(self, text: str, cause: str) -> None:
        super().__init__(f"the formula {text!r} cannot be used: {cause}.")
        self.cause = cause


@lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    """The tree of a formula: numbers, names (as `str`) and operations."""
    FORMULA_CHARACTERS.check(len(text))
    try:
        return _node(parser().parse(text), 0)
    except lark.UnexpectedInput as error:
        ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        where = "at its end" if ended else f"from {text[error.pos_in_stream :][:20]!r} on"
        cause = (
            f"it is not valid {where}. Use the syntax of TTree::Draw, with &&, || and ! for logic"
        )
    except ValueError as error:
        cause = str(error)
    raise FormulaError(text, cause)


def quoted(name: str) -> str:
    """Quote `name` as it stands in a formula. ROOT allows names such as JES-1."""
    if re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", name):  # ROOT names a constant by its value
        return f"({name})"
    return name if name.isidentifier() else f"`{name}`"


def names_in(node: Node) -> set[str]:
    if isinstance(node, Operation):
        return set().union(*map(names_in, node.operands))
    return {node} if isinstance(node, str) else set()


def renamed(node: Node, names: dict[str, str]) -> Node:
    if isinstance(node, Operation):
        return Operation(node.name, tuple(renamed(item, names) for item in node.operands))
    return names.get(node, node) if isinstance(node, str) else node


def _node(tree: lark.Tree[lark.Token], depth: int) -> Node:
    if depth > FORMULA_DEPTH:
        raise ValueError(f"it is nested more than {FORMULA_DEPTH} deep. Simplify it")
    branches = [child for child in tree.children if isinstance(child, lark.Tree)]
    word = "".join(child for child in tree.children if isinstance(child, str))
    kind = str(tree.data)
    _refuse_trap(kind, [str(branch.data) for branch in branches])
    operands = tuple(_node(branch, depth + 1) for branch in branches)
    match kind:
        case "number":
            return float(int(word, 16) if "x" in word.lower() else word)
        case "name" if word.startswith("`"):
            return word.strip("`")
        case "name" if "::" in word:
            return _call(word, ())
        case "name" if word.endswith("$") and word not in COUNTERS:
            raise ValueError(f"{word} is not supported. Use an index, Sum$ or Length$(x)")
        case "name":
            return word
        case "size":
            return Operation("size", (word.replace("@", "").removesuffix(".size()"),))
        case "brackets" | "every":
            return operands[0]
        case "call":
            return _call(word, operands)
        case "index" if branches[0].data == "every":
            return Operation("inner_index", operands)
    return Operation(kind, operands)


def _call(word: str, operands: tuple[Node, ...]) -> Node:
    name = _NAMESPACE.sub("", word.lower()).removesuffix("$")
    name, count = _SPELLINGS.get(name, name), len(operands)
    if not operands and name in _CONSTANTS:
        return _CONSTANTS[name]
    if (
        name in ELEMENTWISE.get(count, ())
        or (name in SPECIAL and count in SPECIAL[name][0])
        or name in {1: REDUCTIONS, 2: _ON_TWO_LISTS}.get(count, ())
    ):
        return Operation(name, operands)
    raise ValueError(
        f"{word} with {count} argument(s) is not supported. Store its value in a branch"
    )


def _refuse_trap(kind: str, inner: list[str]) -> None:
    """What TTree::Draw, C++ and the author may each read differently. `inner` are the operands."""
    if kind == "axes":
        raise ValueError("it has a colon. Give a list, with one formula for each axis")
    if kind in _ORDERINGS and inner[0] in _ORDERINGS:
        raise ValueError("a < x < b would compare true or false with b. Write a < x && x < b")
    if kind in ("bit_and", "bit_or") and _COMPARISONS & {*inner}:
        if not _COMPARISONS | {"bit_and", "bit_or", "brackets"} >= {*inner}:
            raise ValueError(
                "& and | act after a comparison. Write (flags & 2) != 0 for bits, and && or || "
                "for logic"
            )
    elif (
        (kind in ("mul", "div") and inner[0] == "mod")
        or (kind == "pow" and inner[1] == "pow")
        or (kind in _SHIFTS and {"add", "sub", "mul", "div", "mod"} & {*inner})
        or (kind in ("eq", "neq") and inner[0] in _ORDERINGS)
    ):
        raise ValueError(
            "TTree::Draw and C++ take its operators in different orders, as in a % b * c, a^b^c, "
            "a << b + c and a < b == c. Add brackets"
        )


def as_formula(node: Node, value_of: Callable[[str], Formula]) -> Formula:
    """Turn a parsed formula into one of a workspace, with its constant parts worked out.

    `value_of` gives the number or the formula that each name stands for.
    """
    if isinstance(node, str):
        return value_of(node)
    if not isinstance(node, Operation):
        return float(node)
    name, operands = node.name, [as_formula(operand, value_of) for operand in node.operands]
    function = ELEMENTWISE.get(len(operands), {}).get(name)
    if function and all(isinstance(operand, int | float) for operand in operands):
        with np.errstate(all="ignore"):
            if not math.isfinite(value := float(getattr(np, function)(*operands))):
                raise InputError("a part of the formula has no finite value. Correct it.")
        return value
    match name, operands:
        case "pos", [only]:
            return only
        case "sq", [only]:
            return ["pow", only, 2.0]
        case "log10", [only]:
            return ["div", ["log", only], math.log(10)]
    if OPERATIONS.get(name) != len(operands):
        raise InputError(
            f"the formula applies {name!r} to a parameter. On parameters, use only + - * / and "
            "pow, sqrt, exp, log, abs, min and max."
        )
    formula = [name, *operands]
    FORMULA_TERMS.check(sum(1 for _ in labels_in(formula)))
    return formula
