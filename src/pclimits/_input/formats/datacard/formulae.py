"""A rateParam as a product of powers. Its text is parsed, and never run."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from pclimits._errors import InputError
from pclimits._input.formats.datacard.card import POI, Card, Formula, Variable
from pclimits._input.formats.datacard.words import Word
from pclimits._input.size_limits import NESTING
from pclimits._support.wording import choices_hint

if TYPE_CHECKING:
    from pclimits._input.common.expression.syntax import Node

NO_PRODUCT = (
    "pyhf can only multiply parameters, and no change of variables turns this formula into a "
    "product. Write the model with factors that each scale a process once."
)
_OF_CONSTANTS: dict[str, Callable[[float], float]] = {
    "exp": math.exp,
    "log": math.log,
    "log10": math.log10,
    "abs": abs,
}


class Base(NamedTuple):
    """The parameter `name` plus `offset`."""

    name: str
    offset: float = 0.0


@dataclass(frozen=True)
class Product:
    coefficient: float
    powers: dict[Base, float] = field(default_factory=dict)

    def times(self, other: "Product") -> "Product":
        powers = dict(self.powers)
        for base, power in other.powers.items():
            powers[base] = powers.get(base, 0) + power
        kept = {base: power for base, power in powers.items() if power}
        return Product(self.coefficient * other.coefficient, kept)

    def to_the(self, exponent: float) -> "Product":
        powers = {base: power * exponent for base, power in self.powers.items() if exponent}
        return Product(math.pow(self.coefficient, exponent), powers)

    def plus(self, other: "Product") -> "Product | None":
        """Only a constant can be added, and only to a constant or a single parameter."""
        term, constant = (other, self) if other.powers else (self, other)
        if constant.powers or list(term.powers.values()) not in ([], [1]):
            return None
        if not term.powers or not term.coefficient:
            return Product(term.coefficient + constant.coefficient)
        [(name, offset)] = term.powers
        base = Base(name, offset + constant.coefficient / term.coefficient)
        return Product(term.coefficient, {base: 1})


class Products:
    """The rateParams of a card. In a formula, a constant or frozen parameter is its value."""

    def __init__(self, card: Card, mass: float | None) -> None:
        self._card, self._mass = card, mass
        self._known: dict[str, Product] = {}

    def of(self, name: str, within: tuple[str, ...] = ()) -> Product:
        definition = self._card.definitions.get(name)
        if not isinstance(definition, Formula):
            is_held = name in self._card.frozen or (definition and definition.is_constant)
            if within and is_held:
                return Product(self.variable(name).start)
            return Product(1.0, {Base(name): 1})
        if name in within or len(within) > NESTING:
            raise definition.where.refusal(
                f"{name!r} depends on itself, or on a chain of over {NESTING} formulae. Rewrite it."
            )
        if name in self._card.gaussians:
            raise self._card.gaussians[name].where.refusal(
                f"{name!r} is a formula, which cannot have a `param` line. Constrain its arguments."
            )
        if name not in self._known:
            self._known[name] = self._read(definition, (*within, name))
        return self._known[name]

    def variable(self, name: str) -> Variable:
        """A `param` line sets the start and the range."""
        if gaussian := self._card.gaussians.get(name):
            return Variable(gaussian.mean, gaussian.bounds, gaussian.where)
        found = self._card.definitions[name]
        assert isinstance(found, Variable)
        return found

    def _read(self, formula: Formula, within: tuple[str, ...]) -> Product:
        from pclimits._input.common.expression.syntax import parse

        word = formula.where
        arguments = {
            key: self._argument(name, word, within)
            for index, name in enumerate(formula.arguments)
            for key in (name, f"_{index}")
        }
        try:
            tree = parse(re.sub(r"@(\d+)", r"_\1", word.text))
        except InputError:
            raise word.refusal(
                f"the formula {word} cannot be read. Write it with no spaces, as (@0*@1/@2)."
            ) from None
        try:
            product = _product(tree, arguments, word)
        except (ArithmeticError, ValueError):
            product = Product(math.nan)
        if not math.isfinite(product.coefficient):
            raise word.refusal(f"the formula {word} has no finite value. Correct it.")
        return product

    def _argument(self, name: str, word: Word, within: tuple[str, ...]) -> Product:
        card = self._card
        if name in card.definitions or name in card.gaussians:
            return self.of(name, within)
        if name == "MH":
            if self._mass is None:
                raise word.refusal("this formula needs MH. Give it with --mass.")
            return Product(self._mass)
        if name == POI or any(name == nuisance.name for nuisance in card.nuisances):
            raise word.refusal(
                f"a formula of {name!r} has no form in pyhf. Its arguments must be rateParam, "
                "extArg or param."
            )
        hint = choices_hint(name, [*card.definitions, *card.gaussians])
        raise word.refusal(f"the argument {name!r} is not defined. {hint}")


def _product(node: "Node", arguments: dict[str, Product], word: Word) -> Product:
    if isinstance(node, float):
        return Product(node)
    if isinstance(node, str):
        if node not in arguments:
            shown = re.sub(r"^_(?=\d+$)", "@", node)
            raise word.refusal(f"{shown} is not among the formula's arguments. List it after it.")
        return arguments[node]
    minus = Product(-1.0)
    found = None
    match node.name, [_product(operand, arguments, word) for operand in node.operands]:
        case "mul", [left, right]:
            found = left.times(right)
        case "div", [left, right]:
            found = left.times(right.to_the(-1))
        case "add", [left, right]:
            found = left.plus(right)
        case "sub", [left, right]:
            found = left.plus(right.times(minus))
        case "pow", [left, right] if not right.powers:
            found = left.to_the(right.coefficient)
        case "sqrt", [only]:
            found = only.to_the(0.5)
        case "pos", [only]:
            found = only
        case "neg", [only]:
            found = only.times(minus)
        case name, [only] if name in _OF_CONSTANTS and not only.powers:
            found = Product(_OF_CONSTANTS[name](only.coefficient))
    if found is None:
        raise word.refusal(NO_PRODUCT)
    return found
