"""Formulas as products of powers, and new variables in which those become plain products.

ABCD has the factors b, c, d and bc/d. With b' = b/d and c' = c/d they are b'd, c'd, d and b'c'd.
In terms of the matrix of powers, by factor and variable, this is a change of basis after which
every entry is 0 or 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pclimits._extensions.functions import Floats
from pclimits._extensions.spec import Formula

_LARGEST_POWER = 16.0
_SECONDS = 20.0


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


def as_product(formula: Formula, names: Mapping[str, str]) -> Product | None:
    """None if it is no product of powers. `names` has the parameter behind each label."""
    if isinstance(formula, str):
        return Product(1.0, {Base(names[formula]): 1})
    if not isinstance(formula, list):
        return Product(formula)
    minus = Product(-1.0)
    try:
        match formula[0], [as_product(operand, names) for operand in formula[1:]]:
            case "mul", [Product() as left, Product() as right]:
                return left.times(right)
            case "div", [Product() as left, Product() as right]:
                return left.times(right.to_the(-1))
            case "add", [Product() as left, Product() as right]:
                return left.plus(right)
            case "sub", [Product() as left, Product() as right]:
                return left.plus(right.times(minus))
            case "pow", [Product() as left, Product() as right] if not right.powers:
                return left.to_the(right.coefficient)
            case "sqrt", [Product() as only]:
                return only.to_the(0.5)
            case "neg", [Product() as only]:
                return only.times(minus)
    except (ArithmeticError, ValueError):
        pass
    return None


class NoSubstitutionError(Exception):
    """No basis of zeros and ones exists. The variable at `index` shows it."""

    def __init__(self, index: int) -> None:
        self.index = index


def substitute(powers: Floats) -> tuple[Floats, Floats]:
    """The powers of the new variables, and each new variable as powers of the old ones.

    Variables are exchanged one at a time. By the exchange lemma that finds a basis if one exists.
    """
    powers, new_from_old = powers.copy(), np.eye(powers.shape[1])
    for index in np.flatnonzero(((powers != 0) & (powers != 1)).any(axis=0)):
        mix = _mixture(powers, int(index))
        powers[:, index] = np.rint(powers @ mix)
        row = new_from_old[index] / mix[index]
        new_from_old -= np.outer(mix, row)
        new_from_old[index] = row
    return powers, new_from_old.round(9)


def _mixture(powers: Floats, index: int) -> Floats:
    """Weights of the columns, not 0 at `index`, whose sum has only zeros and the fewest ones."""
    from scipy import optimize, sparse

    # Only the variables that share a factor with this one, directly or not, can help.
    pattern = sparse.csr_array(powers != 0).astype(float)
    _, family = sparse.csgraph.connected_components(pattern.T @ pattern)
    related = np.flatnonzero(family == family[index])
    rows = np.unique(powers[:, related], axis=0)
    factors, variables = rows.shape
    # The unknowns are the positive and the negative parts of the weights, then the sum.
    sums = optimize.LinearConstraint(np.hstack([rows, -rows, -np.eye(factors)]), 0, 0)
    own = int(np.searchsorted(related, index))
    for part, opposite in ((own, own + variables), (own + variables, own)):
        low = np.zeros(2 * variables + factors)
        high = np.r_[np.full(2 * variables, _LARGEST_POWER), np.ones(factors)]
        low[part], high[opposite] = 1 / _LARGEST_POWER, 0.0
        found = optimize.milp(
            np.ones(low.size),
            constraints=sums,
            integrality=np.arange(low.size) >= 2 * variables,
            bounds=optimize.Bounds(low, high),
            options={"time_limit": _SECONDS},
        )
        if found.success:
            mix = np.zeros(powers.shape[1])
            mix[related] = found.x[:variables] - found.x[variables : 2 * variables]
            if np.allclose(powers @ mix, np.rint(powers @ mix), rtol=0, atol=1e-6):
                return mix
    raise NoSubstitutionError(index)
