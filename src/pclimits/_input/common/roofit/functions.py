"""The factors on a sample that are not plain modifiers.

Formulas whose product is a sum of plain products, as sqrt(mu) * sqrt(mu), a * b and 1 - f are,
become one sample for each term. Any others stay formulas.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from pclimits._errors import InputError
from pclimits._extensions.functions import code4_coefficients
from pclimits._extensions.spec import Formula, labels_in
from pclimits._input.common.expression.syntax import (
    ELEMENTWISE,
    WORDS,
    Node,
    Operation,
    as_formula,
    parse,
)
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.model import (
    EXPONENTIAL,
    EXPONENTIAL_POLYNOMIAL,
    LINEAR,
    POLYNOMIAL,
    QUADRATIC,
    Factor,
    Model,
    Overall,
    PerBin,
    Sample,
    Shape,
)
from pclimits._input.size_limits import FORMULA_TERMS

_OF_NORMSYS = (EXPONENTIAL, EXPONENTIAL_POLYNOMIAL)
_ADDITIVE = (LINEAR, QUADRATIC, POLYNOMIAL)

Powers = tuple[tuple[str, float], ...]
Polynomial = dict[Powers, float]


class _InexpressibleError(Exception):
    pass


def expand(sample: Sample, channel: str, model: Model, notes: Notes) -> list[Sample]:
    """One sample for each term of the product of the formulas on `sample`."""
    factors = [term for term in sample.terms if isinstance(term, Factor)]
    formulas = [term.variable for term in factors if term.variable in model.formulas]
    if not formulas:
        return [sample]
    listing = " and ".join(f"Function {name!r} = {model.formulas[name]!r}" for name in formulas)
    place = f"sample {sample.name!r} of channel {channel!r} is scaled by {listing}"
    try:
        product: Polynomial = {(): 1.0}
        expander = _Expander(model)
        for term in factors:
            variable: Polynomial = {((term.variable, 1.0),): 1.0}
            product = _times(
                product, expander.of(term.variable) if term.variable in formulas else variable
            )
        if any(power != 1 for powers in product for _, power in powers):
            raise _InexpressibleError
        if not all(map(math.isfinite, product.values())):
            raise _InexpressibleError
    except RecursionError:
        raise notes.refusal(f"{place}, which depends on itself. Rewrite it.") from None
    except ArithmeticError:
        raise notes.refusal(f"{place}, which has no finite value. Correct it.") from None
    except _InexpressibleError:
        if _is_power_of_poi(factors, model):
            return [sample]
        raise notes.refusal(
            f"{place}, which is not a power of the parameter of interest. A limit needs yields "
            "that are linear in it, or in one of its powers. Make the value of the function a "
            "NormFactor of its own, and transform the limit afterwards."
        ) from None
    except InputError as error:
        raise notes.refusal(f"{place}: {error}") from None

    others = tuple(term for term in sample.terms if not isinstance(term, Factor))
    pieces = []
    for powers, coefficient in (product or {(): 0.0}).items():
        names = [name for name, _ in powers]
        title = sample.name if len(product) <= 1 else f"{sample.name}[{'*'.join(names) or 1}]"
        piece = replace(sample, name=title, terms=(*map(Factor, names), *others))
        pieces.append(piece.scaled(coefficient))
    return pieces


def _is_power_of_poi(factors: list[Factor], model: Model) -> bool:
    """Whether those factors that depend on the POI, if any, are a power of it that rises."""
    poi, expander = model.pois[0], _Expander(model)
    product: Polynomial = {(): 1.0}
    try:
        for term in factors:
            if poi in labels_in(_formula(term.variable, model)):
                product = _times(product, expander.of(term.variable))
    except (_InexpressibleError, ArithmeticError, RecursionError, InputError):
        return False
    return len(product) == 1 and all(dict(powers).get(poi, 1) >= 1 for powers in product)


def _formula(name: str, model: Model) -> Formula:
    """A variable or a function, in terms of the variables that float."""
    if name in model.formulas:
        return as_formula(parse(model.formulas[name]), partial(_formula, model=model))
    if name in model.variables:
        return model.variables[name].value if model.variables[name].constant else name
    if name in WORDS:
        return WORDS[name]
    raise InputError(f"{name!r} is not a parameter. Declare it with its range.")


def formulas_of(
    sample: Sample, channel: str, model: Model, systematic: Collection[str], notes: Notes
) -> tuple[list[Factor | Overall | Shape], list[Formula]]:
    """Divide a sample's scalar terms into those that are plain modifiers, and formulas.

    `systematic` names the variables of all the model's systematics, which cannot be normfactors.
    """
    terms = [term for term in sample.terms if not isinstance(term, PerBin)]
    overall = [term for term in terms if isinstance(term, Overall)]
    summed = {t.node for t in overall if t.code in _ADDITIVE and t.node is not None}
    plain: list[Factor | Overall | Shape] = []
    formulas: list[Formula] = []
    nodes: dict[int | None, Formula] = {}
    try:
        for term in terms:
            value = _formula(term.variable, model)
            is_plain = term.variable not in model.formulas and not any(
                (type(other), other.variable) == (type(term), term.variable) for other in plain
            )
            if isinstance(term, Factor) and not (is_plain and term.variable not in systematic):
                formulas.append(value)
            elif isinstance(term, Overall) and term.node in summed:
                nodes[term.node] = _interpolated(term, value, nodes.get(term.node, 1.0))
            elif isinstance(term, Overall) and not (is_plain and term.code in _OF_NORMSYS):
                formulas.append(_interpolated(term, value, 1.0))
            elif is_plain:
                plain.append(term)
            else:
                raise InputError(
                    f"the shape of {term.variable!r} is on it twice, or follows a function. Give "
                    "each shape a plain parameter of its own."
                )
    except RecursionError:
        raise notes.refusal("a function depends on itself. Rewrite it.") from None
    except InputError as error:
        raise notes.refusal(f"sample {sample.name!r} of channel {channel!r}: {error}") from None
    return plain, [*formulas, *nodes.values()]


def _interpolated(term: Overall, pull: Formula, before: Formula) -> Formula:
    """The value of RooFit's FlexibleInterpVar after this term, if it is `before` without it."""
    low, high = term.low, term.high
    inside = ["min", ["max", pull, -1.0], 1.0]
    edge = 0.0 if term.code in (LINEAR, EXPONENTIAL) else 1.0
    above, below = ["sub", ["max", pull, edge], edge], ["sub", -edge, ["min", pull, -edge]]
    odd, even = (high - low) / 2, (high + low) / 2 - 1
    if term.code in _OF_NORMSYS:
        if min(low, high) <= 0:
            raise InputError(f"the factors of {term.name!r} must be positive. Correct them.")
        factor = ["mul", ["pow", high, above], ["pow", low, below]]
        if term.code == EXPONENTIAL_POLYNOMIAL:
            coefficients = code4_coefficients(np.array([high]), np.array([low]))[0].tolist()
            factor = ["mul", factor, _polynomial([1.0, *coefficients], inside)]
        return ["mul", before, factor]
    slopes, coefficients = {
        LINEAR: ((high - 1, low - 1), [0.0]),
        QUADRATIC: ((2 * even + odd, 2 * even - odd), [0.0, odd, even]),
    }.get(
        term.code,
        ((high - 1, low - 1), [0, odd, 15 * even / 8, 0, -10 * even / 8, 0, 3 * even / 8]),
    )
    beyond = ["add", ["mul", slopes[0], above], ["mul", slopes[1], below]]
    change = ["add", beyond, _polynomial(coefficients, inside)]
    return (
        ["add", before, change] if term.code in _ADDITIVE else ["mul", before, ["add", 1.0, change]]
    )


def _polynomial(coefficients: list[float], x: Formula) -> Formula:
    first, *others = coefficients
    return ["add", first, ["mul", x, _polynomial(others, x)]] if others else first


class _Expander:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._known: dict[str, Polynomial] = {}

    def of(self, node: Node) -> Polynomial:
        if isinstance(node, str):
            if node not in self._known:
                self._known[node] = self._named(node)
            return self._known[node]
        if not isinstance(node, Operation):
            return {(): node}
        if node.name not in ELEMENTWISE.get(len(node.operands), ()):
            raise _InexpressibleError
        operands = [self.of(operand) for operand in node.operands]
        numbers = [item.get((), 0.0) for item in operands if set(item) <= {()}]
        if len(numbers) == len(operands):
            with np.errstate(all="raise"):
                return {(): float(getattr(np, ELEMENTWISE[len(numbers)][node.name])(*numbers))}
        match node.name, operands:
            case "pos", [only]:
                return only
            case "neg", [only]:
                return _times(only, {(): -1.0})
            case "add", [left, right]:
                return _sum([*left.items(), *right.items()])
            case "sub", [left, right]:
                return _sum([*left.items(), *_times(right, {(): -1.0}).items()])
            case "mul", [left, right]:
                return _times(left, right)
            case "div", [left, right]:
                return _times(left, self._power(right, -1.0))
            case "sqrt", [only]:
                return self._power(only, 0.5)
            case "pow", [left, right] if set(right) <= {()}:
                return self._power(left, right.get((), 0.0))
        raise _InexpressibleError

    def _named(self, name: str) -> Polynomial:
        if name in self._model.formulas:
            return self.of(parse(self._model.formulas[name]))
        variable = self._model.variables.get(name)
        if variable is not None:
            return {(): variable.value} if variable.constant else {((name, 1.0),): 1.0}
        if name in WORDS:
            return {(): WORDS[name]}
        raise InputError(f"{name!r} is not a parameter. Declare it with its range.")

    def _power(self, base: Polynomial, exponent: float) -> Polynomial:
        if len(base) != 1:
            raise _InexpressibleError
        ((powers, coefficient),) = base.items()
        # sqrt(x * x) is x only where x is not negative.
        signed = coefficient < 0 or any(self._model.variables[name].low < 0 for name, _ in powers)
        if signed and not exponent.is_integer():
            raise _InexpressibleError
        return {
            _merged([(name, power * exponent) for name, power in powers]): coefficient**exponent
        }


def _merged(powers: list[tuple[str, float]]) -> Powers:
    total: dict[str, float] = {}
    for name, power in powers:
        total[name] = total.get(name, 0.0) + power
    return tuple(sorted((name, power) for name, power in total.items() if power))


def _sum(terms: list[tuple[Powers, float]]) -> Polynomial:
    total: Polynomial = {}
    for powers, coefficient in terms:
        total[powers] = total.get(powers, 0.0) + coefficient
    FORMULA_TERMS.check(len(total))
    return {powers: coefficient for powers, coefficient in total.items() if coefficient}


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    return _sum([(_merged([*a, *b]), x * y) for a, x in left.items() for b, y in right.items()])
