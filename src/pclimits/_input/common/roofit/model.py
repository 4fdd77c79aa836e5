"""The pieces of a HistFactory model, under the names that RooFit gives its variables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pclimits._input.common.binned import Floats

# RooFit's interpolation codes.
LINEAR, EXPONENTIAL, QUADRATIC, POLYNOMIAL, EXPONENTIAL_POLYNOMIAL, SCALED_POLYNOMIAL = (
    0,
    1,
    2,
    4,
    5,
    6,
)
ALPHA_RANGE = (-5.0, 5.0)
AS_GOOD_AS_FLAT = 50.0  # a width: ROOT's "uniform" constraint is a Gaussian of width 100
SHAPE_FACTOR_RANGE = (0.0, 1000.0)
ConstraintKind = Literal["gaussian", "poisson"]


@dataclass(frozen=True)
class Constraint:
    """A Poisson constraint has the mean variable / width², and the count centre / width².

    RooFit normalises a Gaussian over `span`, the range of the variable that holds its centre.
    """

    kind: ConstraintKind
    centre: float
    width: float
    span: tuple[float, float] = (-math.inf, math.inf)


@dataclass
class Variable:
    value: float
    low: float
    high: float
    constant: bool = False
    constraint: Constraint | None = None


@dataclass(frozen=True)
class Factor:
    """Multiplies a sample by a variable or by a formula."""

    variable: str


@dataclass(frozen=True)
class Overall:
    """A systematic on a sample's normalisation. `variable` may name a formula of parameters.

    `code` is RooFit's for its interpolation. Terms of one `node` are worked out in turn, so that
    additive ones add up.
    """

    name: str
    variable: str
    low: float
    high: float
    code: int = EXPONENTIAL_POLYNOMIAL
    node: int | None = 0


@dataclass(frozen=True)
class Shape:
    name: str
    variable: str
    low: Floats
    high: Floats
    code: int = POLYNOMIAL


@dataclass(frozen=True)
class PerBin:
    """Multiplies each bin by a variable of its own. `setting` names the cause in messages.

    `errors` are this sample's share of the uncertainty, where the input tells.
    """

    name: str
    setting: str
    variables: tuple[str, ...]
    errors: Floats | None = None


Term = Factor | Overall | Shape | PerBin


@dataclass(frozen=True)
class Sample:
    name: str
    nominal: Floats
    terms: tuple[Term, ...]

    @property
    def shapes(self) -> list[Shape]:
        return [term for term in self.terms if isinstance(term, Shape)]

    def scaled(self, factor: float | Floats) -> "Sample":
        terms: list[Term] = []
        for term in self.terms:
            if isinstance(term, Shape):
                term = replace(term, low=term.low * factor, high=term.high * factor)
            elif isinstance(term, PerBin) and term.errors is not None:
                term = replace(term, errors=abs(term.errors * factor))
            terms.append(term)
        return Sample(self.name, self.nominal * factor, tuple(terms))


@dataclass
class Channel:
    name: str
    samples: list[Sample]
    observed: Floats | None


@dataclass
class Model:
    """One measurement. `formulas` maps the name of a function to its expression."""

    name: str
    pois: list[str] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    formulas: dict[str, str] = field(default_factory=dict)


def alpha(width: float = 1.0) -> Variable:
    return Variable(0.0, *ALPHA_RANGE, constraint=Constraint("gaussian", 0.0, width))


def gamma(kind: ConstraintKind, width: float, threshold: float = 0.0) -> Variable:
    """A factor on one bin, with the relative uncertainty `width`."""
    if width <= 0:
        return Variable(1.0, 0.0, 10.0, constant=True)
    constraint = Constraint(kind, 1.0, width, span=(0.0, 10.0))
    return Variable(1.0, 0.0, 1 + 5 * width, width < threshold, constraint)


def finite_range(value: float, low: float, high: float) -> tuple[float, float]:
    """JSON has no infinity, and ROOT long wrote 1e30 for it."""
    far = 1e6 * max(1.0, abs(value))
    return -far if low <= -1e30 else low, far if high >= 1e30 else high


def root_order(shape: tuple[int, ...]) -> NDArray[np.int64]:
    """For each of our bins, its place in a list of gammas. There, x runs fastest."""
    return np.arange(math.prod(shape)).reshape(shape, order="F").ravel()


def gamma_names(name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    return tuple(f"gamma_{name}_bin_{'_'.join(map(str, index))}" for index in np.ndindex(shape))


def relative_error(yields: Sequence[Floats], errors: Sequence[Floats]) -> Floats:
    """The relative error of the sum of some samples. Zero where that sum is not positive."""
    total = np.sum(yields, axis=0)
    error = np.sqrt(np.sum(np.square(errors), axis=0))
    relative: Floats = np.divide(error, total, out=np.zeros_like(error), where=total > 0)
    return relative


def known_code(code: int) -> int:
    """RooFit treats code 3 as 2."""
    return QUADRATIC if code == 3 else code


def overall_code(code: int) -> int:
    """For a normalisation, ROOT has renumbered its default from 4 to 5."""
    return EXPONENTIAL_POLYNOMIAL if code == POLYNOMIAL else known_code(code)
