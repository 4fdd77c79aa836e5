"""Formulas as factors on samples.

pyhf multiplies a sample by parameters, each at most once. So the formulas on a sample can be
expressed if their product is a sum of such terms: sqrt(mu) * sqrt(mu), a * b, 1 - f.
"""

import math
from dataclasses import replace

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.expression.syntax import ELEMENTWISE, WORDS, Node, Operation, parse
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.model import Factor, Model, Sample
from pclimits._input.size_limits import FORMULA_TERMS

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
    except (_InexpressibleError, ArithmeticError, RecursionError):
        raise notes.refusal(
            f"{place}, which pyhf cannot express: the factors on a sample must be linear in each "
            "parameter. Make the value of the function a NormFactor of its own, and transform "
            "the limit afterwards."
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
