"""Parsing a formula with formulate, and checking that it means something here."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import formulate
from formulate import AST

from pclimits._errors import InputError
from pclimits._input.size_limits import FORMULA_CHARACTERS, FORMULA_DEPTH

# A name that is neither called nor part of `TMath::...`, nor the exponent of a number.
_NAME = re.compile(r"(?<![\w.:])[^\W\d]\w*+(?:\.\w++)*+(?!\s*(?:\(|::|\$))")
_CONSTANTS = {
    "pi": math.pi, "tau": math.tau, "piover2": math.pi / 2, "piover4": math.pi / 4,
    "exp1": math.e, "sqrt2": math.sqrt(2), "ln10": math.log(10), "inf": math.inf,
    "deg2rad": math.pi / 180, "rad2deg": 180 / math.pi,
}  # fmt: skip
_ORDERINGS = frozenset({"lt", "gt", "lte", "gte"})
# What these words mean where no branch or parameter has their name.
WORDS = {"pi": math.pi, "true": 1.0, "false": 0.0, "kTRUE": 1.0, "kFALSE": 0.0}

# Our name of an operation, and the NumPy function that does it.
ELEMENTWISE = {
    1: {
        "pos": "positive", "neg": "negative", "inv": "logical_not",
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
        "min": "minimum", "max": "maximum", "tmath_min": "minimum", "tmath_max": "maximum",
    },
}  # fmt: skip
REDUCTIONS = frozenset({"sum", "min", "max", "length"})


@dataclass(frozen=True)
class Operation:
    name: str
    operands: tuple["Node", ...]


Node = float | str | Operation


@lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    """The tree of a formula: numbers, names (as `str`) and operations."""
    FORMULA_CHARACTERS.check(len(text))
    # formulate takes `tau` or `eplus` for constants and refuses `pass`. Branches have such names.
    names: list[str] = []

    def hide(match: re.Match[str]) -> str:
        names.append(match[0])
        return f"v{len(names) - 1}"

    try:
        return _node(formulate.from_root(_NAME.sub(hide, text)), names, 0)
    except formulate.ParseError:
        cause = "it is not valid. Use the syntax of TTree::Draw, with &&, || and ! for logic"
    except (SyntaxError, ValueError) as error:
        cause = str(error).rstrip(".")
    raise InputError(f"the formula {text!r} cannot be used: {cause}.")


def names_in(node: Node) -> set[str]:
    if isinstance(node, Operation):
        return set().union(*map(names_in, node.operands))
    return {node} if isinstance(node, str) else set()


def renamed(node: Node, names: dict[str, str]) -> Node:
    if isinstance(node, Operation):
        return Operation(node.name, tuple(renamed(item, names) for item in node.operands))
    return names.get(node, node) if isinstance(node, str) else node


def _node(tree: object, names: list[str], depth: int) -> Node:
    if depth > FORMULA_DEPTH:
        raise ValueError(f"it is nested more than {FORMULA_DEPTH} deep. Simplify it")
    match tree:
        case AST.Literal(value=value):
            return float(str(value))
        case AST.Symbol(name=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case AST.Symbol(name=name) if re.fullmatch(r"v\d+", name):
            return names[int(name[1:])]
        case AST.Matrix(var=array, indices=indices):
            node = _node(array, names, depth + len(indices))
            for index in indices:
                node = Operation("index", (node, _node(index, names, depth + len(indices))))
            return node
        case AST.UnaryOperator(operator=name, operand=operand):
            children = [operand]
        case AST.BinaryOperator(operator=name, left=left, right=right):
            children = [left, right]
        case AST.Call(function=name, arguments=arguments):
            children = list(arguments)
        case _:
            raise ValueError(f"{tree} is not supported. Write its value as a number")
    if name == "multi_out":
        raise ValueError("it has a colon. Give a list, with one formula for each axis")
    if name not in ELEMENTWISE.get(len(children), ()) and not (
        name in REDUCTIONS and len(children) == 1
    ):
        raise ValueError(f"{name} with {len(children)} argument(s) is not supported")
    operands = tuple(_node(child, names, depth + 1) for child in children)
    if name in _ORDERINGS and isinstance(operands[0], Operation) and operands[0].name in _ORDERINGS:
        raise ValueError("a < x < b would compare true or false with b. Write a < x && x < b")
    return Operation(name, operands)
