"""The modifiers of a sample: what they all need, and those with a parameter for each bin."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit import model as roofit
from pclimits._input.common.roofit.model import (
    PerBin,
    Variable,
    gamma_names,
    relative_error,
    root_order,
)
from pclimits._input.formats.hs3.constraints import Constraints
from pclimits._input.formats.hs3.node import Dialect, Node
from pclimits._input.formats.hs3.variables import Variables

CONSTRAINT_KEYS = ("constraints", "constraint_name", "constraint", "constraint_type")
_TYPES = {"Gauss": "gaussian", "Gaussian": "gaussian", "Poisson": "poisson", "Const": "constant"}

_LAST_ROOT_THAT_DIVIDES = (6, 40, 0)


@dataclass(frozen=True)
class Context:
    """What the channels of one analysis share."""

    dialect: Dialect
    variables: Variables
    constraints: Constraints
    functions: dict[str, Node]
    notes: Notes

    def plain(self, modifier: Node, parameter: str) -> str:
        if parameter in self.functions:
            raise modifier.refusal(
                f"its parameter {parameter!r} is a function, which pyhf cannot express. "
                "Use a plain parameter."
            )
        return parameter

    def stated_constraints(self, owner: Node, count: int) -> list[Node | None] | str | None:
        """A reference or None for each parameter; or a type; or None if `owner` says nothing."""
        key = next((key for key in CONSTRAINT_KEYS if key in owner), None)
        if key is None:
            return None
        if key == "constraints":
            references = one_each(owner[key], count)
            return [None if item.value is None else item for item in references]
        text = owner[key].text()
        if key == "constraint_name" or text in self.constraints.distributions:
            return [owner[key]] * count
        if text not in _TYPES:
            raise owner[key].refusal(
                f"the constraint {text!r} is not supported. Use Gauss or Poisson."
            )
        return _TYPES[text]


def one_each(listed: Node, count: int) -> list[Node]:
    items = listed.items()
    if len(items) != count:
        raise listed.refusal(f"there are {len(items)} entries for {count}. Give one a parameter.")
    return items


def read_interpolation(node: Node) -> int | str:
    if isinstance(node.value, str):
        return node.value
    if not isinstance(node.value, dict):
        return int(node.number())
    node.allow("type", "in", "out")
    inside = node["in"].text()
    return f"{node['type'].text()}/{inside}/{node.get('out', inside).text()}"


class PerBinReader:
    def __init__(self, pdf: Node, channel: str, shape: tuple[int, ...], context: Context) -> None:
        self._channel, self._shape, self._size = channel, shape, math.prod(shape)
        self._context, self._notes, self._legacy = context, context.notes, context.dialect.legacy
        self._settings = pdf.get("staterror", {})
        self._settings.allow("relThreshold", "implied_poisson_errors", *CONSTRAINT_KEYS)
        sharing = [
            sample["data"]
            for sample in pdf["samples"].items()
            if any(m["type"].text() == "staterror" for m in sample.get("modifiers", []).items())
        ]
        contents = [data["contents"].numbers(self._size) for data in sharing]
        self._stat = np.zeros(self._size)
        if sharing:
            self._stat = relative_error(contents, [self._errors(data) for data in sharing])

    def staterror(self, modifier: Node, sample: Node) -> PerBin:
        modifier.allow("name", "type", "parameters", *CONSTRAINT_KEYS)
        setting = f"StatError of channel {self._channel!r}"
        stated = self._stated(modifier) or self._stated(self._settings)
        names, order = self._names(modifier, f"stat_{self._channel}")
        if stated is None and not any(map(self._context.constraints.of, names)):
            stated = "poisson"
            if not self._legacy:
                self._notes.noted(
                    "A staterror names no constraints, and got Poisson ones from the errors of "
                    "its samples. ROOT would leave its parameters free.",
                    f"channel {self._channel!r}",
                )
        threshold = self._settings.get("relThreshold", 0.0).number()
        # ROOT before HS3 0.3 lists the errors in the order of the gammas, not of the contents.
        widths = self._stat[order] if self._legacy else self._stat
        for name, place, width in zip(names, order, widths.tolist(), strict=True):
            own = stated[place] if isinstance(stated, list) else stated
            variable = self._gamma(name, own, width)
            if isinstance(own, str) and variable.constraint is None and not variable.constant:
                self._recover_width(name, own, variable)
            variable.constant |= width < threshold
        errors = self._errors(sample["data"]) if len(self._shape) == 1 else None
        return PerBin(f"staterror_{self._channel}", setting, names, errors)

    def shape(self, modifier: Node, title: str) -> PerBin:
        """HS3 has two names for this one modifier."""
        modifier.allow("name", "type", "parameters", "data", *CONSTRAINT_KEYS)
        data = modifier.get("data", {})
        data.allow("vals")
        stated = self._stated(modifier)
        given = bool(data.get("vals", []).items())
        widths = data["vals"].numbers(self._size) if given else np.zeros(self._size)
        if stated is None and self._legacy and given:
            stated = "gaussian"
        if stated in ("gaussian", "poisson"):
            if not given and not self._context.dialect.is_old_root:
                raise modifier.refusal("its constraint has no widths. Give them in data.vals.")
            self._note_absolute(widths, title)
        names, order = self._names(modifier, title)
        for name, place in zip(names, order, strict=True):
            own = stated[place] if isinstance(stated, list) else stated
            self._gamma(name, own, float(widths[place]))
        constrained = any(self._context.variables.made[name].constraint for name in names)
        if widths.any() and not constrained and stated != "constant":
            self._notes.noted(
                "A modifier has data.vals but names no constraints. As in ROOT, its parameters "
                "are free.",
                repr(title),
            )
        return PerBin(title, f"Shape{'Sys' if constrained else 'Factor'} {title!r}", names)

    def _stated(self, owner: Node) -> list[Node | None] | str | None:
        return self._context.stated_constraints(owner, self._size)

    def _errors(self, histogram: Node) -> Floats:
        if "errors" not in histogram:
            implied = self._settings.get("implied_poisson_errors", self._legacy).flag()
            return np.sqrt(abs(histogram["contents"].numbers(self._size))) * implied
        # ROOT writes null where it has divided by an empty bin.
        errors = histogram["errors"]
        known = [0.0 if item.value is None else item.value for item in errors.items()]
        return replace(errors, value=known).numbers(self._size)

    def _names(self, modifier: Node, title: str) -> tuple[tuple[str, ...], list[int]]:
        """For each of our bins: its parameter, and its place in the modifier's lists."""
        order = root_order(self._shape).tolist() if self._legacy else list(range(self._size))
        if "parameters" not in modifier:
            return gamma_names(title, self._shape), order
        listed = [item.text() for item in one_each(modifier["parameters"], self._size)]
        # HistFactory's names say which bin each is for, whatever the order.
        places = {re.sub(r".*_bin_", "", name): place for place, name in enumerate(listed)}
        cells = ["_".join(map(str, cell)) for cell in np.ndindex(self._shape)]
        if len(self._shape) > 1 and places.keys() == set(cells):
            order = [places[cell] for cell in cells]
        return tuple(self._context.plain(modifier, listed[place]) for place in order), order

    def _gamma(self, name: str, stated: Node | str | None, width: float) -> Variable:
        constraint = self._context.constraints.of(
            name, stated if isinstance(stated, Node) else None
        )
        default = Variable(1.0, *roofit.SHAPE_FACTOR_RANGE)
        if constraint:
            high = max(1.0, constraint.centre) + 5 * constraint.width
            default = Variable(1.0, 0.0, high, constraint=constraint)
        elif stated == "gaussian" and width > 0:
            default = roofit.gamma("gaussian", self._undivided(name, width))
        elif stated == "poisson" and width > 0:
            default = roofit.gamma("poisson", width)
        else:
            # ROOT writes a ShapeFactor as a shapesys without errors, and lists its free gammas.
            default.constant = isinstance(stated, str)
        variable = self._context.variables.make(name, default)
        variable.constant |= stated == "constant"
        return variable

    def _undivided(self, name: str, width: float) -> float:
        """Some versions of ROOT export a Gaussian's width divided by its gamma's current value."""
        dialect, variables = self._context.dialect, self._context.variables
        value = variables.value(name)
        if not dialect.is_old_root or value is None or value == 1 or value <= 0:
            return width
        # HistFactory ends the range at 1 + 5σ, which tells whatever the version.
        built = (variables.span(name)[1] - 1) / 5
        for candidate in (width, width * value):
            if math.isclose(candidate, built, rel_tol=1e-5):
                return candidate
        if dialect.packages["root"] <= _LAST_ROOT_THAT_DIVIDES:
            return width * value
        self._notes.approximated(
            "A gamma was exported away from 1, and some versions of ROOT then divide the width of "
            "its Gaussian by its value. The width was taken as written. Give pclimits the ROOT "
            "file, or export before fitting.",
            repr(name),
        )
        return width

    def _recover_width(self, name: str, kind: str, variable: Variable) -> None:
        """ROOT stores a width as error / content, which fails where the content is zero."""
        if len(self._shape) == 1 or variable.high <= 1 or not self._legacy:
            variable.constant = True
            return
        width = (variable.high - 1) / 5
        recovered = roofit.gamma("poisson" if kind == "poisson" else "gaussian", width)
        variable.constraint = recovered.constraint
        self._notes.noted(
            "ROOT's export lost a statistical error. It was taken from the range of its gamma, "
            "which HistFactory ends at 1 + 5σ.",
            repr(name),
        )

    def _note_absolute(self, widths: Floats, title: str) -> None:
        packages = self._context.dialect.packages
        if "root" not in packages and (widths.max() > 1 or "pyhs3" in packages):
            self._notes.noted(
                "The data.vals of a shapesys were read as relative errors, as ROOT reads them. "
                "pyhs3 writes absolute ones: divide those by the sample's contents.",
                f"{title!r} (up to {widths.max():.0%})",
            )
