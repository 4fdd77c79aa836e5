"""rateParam, extArg and param, as normfactors and their constraints."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.formats.datacard.card import Card, Column, Formula, Gaussian
from pclimits._input.formats.datacard.formulae import NO_PRODUCT, Base, Product, Products
from pclimits._input.formats.datacard.sample import Json, Region, constraint_region, setting
from pclimits._input.formats.datacard.substitution import NoSubstitutionError, substitute
from pclimits._input.formats.datacard.words import Word
from pclimits._input.size_limits import CELLS

# JSON has no infinity. A free factor may go this many times its start, or 1, either way.
_FAR = 1e6
# A Poisson count of this size is a Gaussian: the pulls agree to 0.01% at 3 sigma.
_GAUSSIAN_COUNT = 1e8
_RANGES = (
    "To turn a formula into a product, parameters are replaced by ratios, which cannot keep their "
    "ranges. Nothing changes unless a fit would reach the end of a range."
)
_UNEVEN = (
    "A param with two widths is a histosys here: the same beyond 1σ, and smoothed within. For "
    "a given pull, its value differs by up to 7% of the difference between the widths."
)


@dataclass
class Scaling:
    """What a column's rateParams come to: a number, normfactors with their starts, and factors
    that are linear in a Gaussian pull, by their relative changes at -1 and +1.
    """

    coefficient: float
    factors: dict[str, float] = field(default_factory=dict)
    linear: dict[str, tuple[float, float]] = field(default_factory=dict)


class RateParams:
    """`scalings` is by column. `regions` are the channels that constrain parameters."""

    def __init__(
        self, card: Card, columns: Collection[Column], mass: float | None, notes: Notes
    ) -> None:
        self._card, self._notes = card, notes
        self._products = Products(card, mass)
        self.settings: dict[str, Json] = {}
        self.regions: list[Region] = []
        products = {
            column: reduce(Product.times, map(self._products.of, column.factors), Product(1.0))
            for column in columns
        }
        self.scalings = {column: Scaling(item.coefficient) for column, item in products.items()}
        offsets: dict[str, set[float]] = {}
        for product in products.values():
            for base in product.powers:
                offsets.setdefault(base.name, set()).add(base.offset)
        for name, gaussian in card.gaussians.items():
            if name not in offsets:
                message = "A param that no rateParam uses has no effect."
                notes.noted(message, f"{name!r} in {gaussian.where.place}")
            elif gaussian.below != gaussian.above or len(offsets[name]) > 1:
                del offsets[name]
                self._as_histosys(name, gaussian, products)
        for name, found in offsets.items():
            if len(found) > 1:
                raise self._formula_with(name).refusal(NO_PRODUCT)
        self._as_normfactors([Base(name, *found) for name, found in offsets.items()], products)

    def _as_histosys(self, name: str, gaussian: Gaussian, products: dict[Column, Product]) -> None:
        for column, product in products.items():
            for base in [base for base in product.powers if base.name == name]:
                centre, scaling = gaussian.mean + base.offset, self.scalings[column]
                if product.powers[base] != 1 or centre == 0 or name in scaling.linear:
                    raise self._formula_with(name).refusal(NO_PRODUCT)
                scaling.coefficient *= centre
                scaling.linear[name] = -gaussian.below / centre, gaussian.above / centre
        low, high = (end - gaussian.mean for end in gaussian.bounds)
        self.settings[name] = setting(name, 0, (low / gaussian.below, high / gaussian.above))
        if gaussian.below != gaussian.above:
            self._notes.approximated(_UNEVEN, f"{name!r} in {gaussian.where.place}")

    def _as_normfactors(self, bases: list[Base], products: dict[Column, Product]) -> None:
        constrained = [base for base in bases if base.name in self._card.gaussians]
        rows = [item.powers for item in products.values()] + [{base: 1} for base in constrained]
        CELLS.check(len(bases) * max(len(rows), len(bases)), self._card.name)
        old = np.array([[row.get(base, 0) for base in bases] for row in rows], dtype=float)
        # Each base is turned to start positive: 1 - x is kept as that, and not as x - 1.
        signs = np.array([-1.0 if base.offset and self._start(base) < 0 else 1.0 for base in bases])
        try:
            powers, new_from_old = substitute(old)
        except NoSubstitutionError as error:
            raise self._formula_with(bases[error.index].name).refusal(NO_PRODUCT) from None
        starts = [self._declare(bases, signs, row, index) for index, row in enumerate(new_from_old)]
        factors = [dict(starts[index] for index in np.flatnonzero(row)) for row in powers]
        turns = np.prod(signs**old, axis=1)
        for scaling, own, turn in zip(self.scalings.values(), factors, turns, strict=False):
            scaling.factors, scaling.coefficient = own, scaling.coefficient * turn
        for row, base in enumerate(constrained, start=len(products)):
            centre = turns[row] * self._start(base)
            width = self._card.gaussians[base.name].above
            count = max(_GAUSSIAN_COUNT, (centre / width) * (centre / width))
            slope = math.sqrt(count) / width
            region = constraint_region(
                base.name, count, factors[row], slope, count - slope * centre
            )
            self.regions.append(region)

    def _start(self, base: Base) -> float:
        return self._products.variable(base.name).start + base.offset

    def _declare(
        self, bases: list[Base], signs: Floats, powers: Floats, index: int
    ) -> tuple[str, float]:
        """Make the settings of one new variable. Returns its name and its start."""
        used = np.flatnonzero(powers)
        name = _name_of([(bases[i], signs[i], powers[i]) for i in used])
        start = float(np.prod([(signs[i] * self._start(bases[i])) ** powers[i] for i in used]))
        variable = self._products.variable(bases[index].name)
        far = _FAR * max(abs(start), 1)
        if used.tolist() == [index] and powers[index] == 1:
            ends = sorted(signs[index] * (end + bases[index].offset) for end in variable.bounds)
            low, high = (end if math.isfinite(end) else math.copysign(far, end) for end in ends)
        else:
            low, high = 0.0, far
            if not 0 <= start < math.inf or bases[index].name in self._card.frozen:
                raise variable.where.refusal(
                    f"a formula needs the new variable {name}, so its parts must be free and "
                    "start above zero. Change the starting values."
                )
            if variable.bounds[0] > 0 or variable.bounds[1] < math.inf:
                self._notes.approximated(
                    _RANGES, f"{bases[index].name!r} in {variable.where.place}"
                )
        if name != bases[index].name and (name in self._card.definitions or name in self.settings):
            raise variable.where.refusal(f"a formula needs the name {name!r}. Rename the other.")
        self.settings[name] = setting(name, start, (low, high))
        if variable.is_constant:
            self.settings[name]["fixed"] = True
        return name, start

    def _formula_with(self, name: str) -> Word:
        formulae = [item for item in self._card.definitions.values() if isinstance(item, Formula)]
        found = [formula.where for formula in formulae if name in formula.arguments]
        return found[0] if found else self._products.variable(name).where


def _name_of(parts: list[tuple[Base, float, float]]) -> str:
    """From (base, sign, power): b_over_d, or 1_minus_f."""
    top: list[str] = []
    bottom: list[str] = []
    for (name, offset), sign, power in parts:
        if sign < 0:
            name = f"{-offset:g}_minus_{name}"
        elif offset:
            name = f"{name}_{'plus' if offset > 0 else 'minus'}_{abs(offset):g}"
        shown = name if abs(power) == 1 else f"{name}_to_{abs(power):g}"
        (top if power > 0 else bottom).append(shown)
    return "_over_".join(["_times_".join(top) or "1", *bottom])
