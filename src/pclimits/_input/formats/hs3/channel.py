"""The samples and modifiers of one histfactory_dist."""

import math
from dataclasses import replace

import numpy as np

from pclimits._input.formats.hs3.node import Node
from pclimits._input.formats.hs3.variables import Variables
from pclimits._input.toolkit.binned import Floats
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.roofit import model as roofit
from pclimits._input.toolkit.roofit.bins import gamma_names, relative_error, root_order
from pclimits._input.toolkit.roofit.model import ConstraintKind, PerBin, Term, Variable

# Anything else may change the model, so it is refused and not skipped.
_MODIFIER_KEYS = frozenset({
    "name", "type", "data", "parameter", "parameters", "interpolation",
    "constraint", "constraint_name", "constraint_type",
})  # fmt: skip
_KINDS: dict[str, ConstraintKind] = {
    "Gauss": "gaussian",
    "Gaussian": "gaussian",
    "Poisson": "poisson",
}
# The codes that equal pyhf's code4 and code4p. ROOT has renumbered the first from 4 to 5.
_EXACT_CODES = {"normsys": (4, 5), "histosys": (4,)}


class ChannelReader:
    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        variables: Variables,
        functions: set[str],
        notes: Notes,
    ) -> None:
        self._name, self._shape, self._size = name, shape, math.prod(shape)
        self._variables, self._functions, self._notes = variables, functions, notes

    def samples(self, distribution: Node) -> list[roofit.Sample]:
        nodes = distribution["samples"].items()
        if not nodes:
            raise distribution.refusal("there are no samples. Add one.")
        stat = self._stat_widths(nodes)
        return [
            roofit.Sample(
                node["name"].text(),
                self._contents(node["data"]),
                tuple(self._term(item, node, stat) for item in node.get("modifiers", []).items()),
            )
            for node in nodes
        ]

    def _contents(self, histogram: Node) -> Floats:
        return histogram["contents"].numbers(self._size)

    def _errors(self, histogram: Node) -> Floats:
        """ROOT writes null where it has divided by an empty bin."""
        errors = histogram["errors"]
        known = [0.0 if item.value is None else item.value for item in errors.items()]
        return replace(errors, value=known).numbers(self._size)

    def _stat_widths(self, samples: list[Node]) -> Floats:
        sharing = [
            sample["data"]
            for sample in samples
            if any(
                item["type"].text() == "staterror" for item in sample.get("modifiers", []).items()
            )
        ]
        if not sharing:
            return np.zeros(self._size)
        errors = [self._errors(data) for data in sharing]
        return relative_error([self._contents(data) for data in sharing], errors)

    def _term(self, modifier: Node, sample: Node, stat: Floats) -> Term:
        kind = modifier["type"].text()
        name = modifier.get("name", kind).text()
        if unknown := sorted(set(modifier.keys()) - _MODIFIER_KEYS):
            raise modifier.refusal(
                f"the key {unknown[0]!r} is not part of HS3 0.2, and might change the model. "
                "Export it with ROOT 6.32 to 6.40, or convert the HistFactory XML."
            )
        match kind:
            case "normfactor" | "custom":
                return self._factor(modifier, modifier.get("parameter", name).text())
            case "normsys":
                low, high = (modifier["data"][side].number() for side in ("lo", "hi"))
                return roofit.Overall(name, self._alpha(modifier, name, kind), low, high)
            case "histosys":
                down, up = (self._contents(modifier["data"][side]) for side in ("lo", "hi"))
                return roofit.Shape(name, self._alpha(modifier, name, kind), down, up)
            case "staterror":
                names = self._gammas(modifier, f"stat_{self._name}", stat)
                # With more axes, ROOT lists the errors in another order than the contents.
                errors = self._errors(sample["data"]) if len(self._shape) == 1 else None
                setting = f"StatError of channel {self._name!r}"
                return PerBin(f"staterror_{self._name}", setting, names, errors)
            case "shapesys":
                widths = modifier["data"]["vals"].numbers(self._size)
                return PerBin(name, f"ShapeSys {name!r}", self._gammas(modifier, name, widths))
            case "shapefactor":
                names = self._gammas(modifier, name, np.zeros(self._size))
                return PerBin(name, f"ShapeFactor {name!r}", names)
        raise modifier.refusal(f"pyhf has no modifier like {kind!r}. Remove or replace it.")

    def _factor(self, modifier: Node, name: str) -> Term:
        constraint = self._variables.constraint(modifier, name)
        if name in self._functions:
            if constraint:
                raise modifier.refusal("a constraint on a function is not supported. Remove it.")
        elif modifier["type"].text() == "custom" and not self._variables.is_listed(name):
            raise modifier.refusal(f"the file defines no function {name!r}. Export it again.")
        else:
            self._variables.make(
                name, Variable(1.0, -3.0, 5.0, constraint=constraint), unbounded=True
            )
        return roofit.Factor(name)

    def _parameter(self, modifier: Node, name: str) -> str:
        if name in self._functions:
            raise modifier.refusal(
                f"its parameter {name!r} is a function, which pyhf cannot express. "
                "Use a plain parameter."
            )
        return name

    def _alpha(self, modifier: Node, name: str, kind: str) -> str:
        parameter = self._parameter(modifier, modifier.get("parameter", f"alpha_{name}").text())
        default = roofit.alpha()
        if constraint := self._variables.constraint(modifier, parameter):
            default.constraint = constraint
        else:
            self._notes.noted(
                "A systematic names no constraint, and got a unit Gaussian.", repr(name)
            )
        self._variables.make(parameter, default)
        code = modifier.get("interpolation", 4).number()
        if code not in _EXACT_CODES[kind]:
            self._notes.approximated(
                f"The {kind} interpolation code {code:g} became the default one. The yields agree "
                "at pulls of 0 and ±1, and differ elsewhere.",
                repr(name),
            )
        return parameter

    def _gammas(self, modifier: Node, name: str, widths: Floats) -> tuple[str, ...]:
        """`widths` and the list of parameters are in ROOT's order. The result is in ours."""
        order = root_order(self._shape)
        names = gamma_names(name, self._shape)
        if "parameters" in modifier:
            listed = modifier["parameters"].texts()
            if len(listed) != self._size:
                raise modifier.refusal(
                    f"{len(listed)} parameters for {self._size} bins. Give one a bin."
                )
            names = tuple(listed[place] for place in order)
        kind = modifier["type"].text()
        for parameter, width in zip(names, widths[order].tolist(), strict=True):
            default = Variable(1.0, *roofit.SHAPE_FACTOR_RANGE)
            if width > 0:
                default = roofit.gamma(self._constraint_kind(modifier), width)
            elif kind != "shapefactor":
                # ROOT writes a ShapeFactor as a shapesys without errors, whose gammas float.
                default.constant = True
            variable = self._variables.make(self._parameter(modifier, parameter), default)
            if kind == "staterror" and variable.constraint is None and not variable.constant:
                self._recover_width(modifier, parameter, variable)
        return names

    def _recover_width(self, modifier: Node, name: str, variable: Variable) -> None:
        """ROOT stores a width as error / content, which fails where the content is zero."""
        if len(self._shape) == 1 or variable.high <= 1:
            variable.constant = True
            return
        recovered = roofit.gamma(self._constraint_kind(modifier), (variable.high - 1) / 5)
        variable.constraint = recovered.constraint
        self._notes.noted(
            "ROOT's export lost a statistical error. It was taken from the range of its gamma, "
            "which HistFactory ends at 1 + 5σ.",
            repr(name),
        )

    def _constraint_kind(self, modifier: Node) -> ConstraintKind:
        text = modifier["constraint" if "constraint" in modifier else "constraint_type"].text()
        if text not in _KINDS:
            raise modifier.refusal(
                f"the constraint {text!r} is not supported. Use Gauss or Poisson."
            )
        return _KINDS[text]
