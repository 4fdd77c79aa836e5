"""The samples and modifiers of one histfactory_dist."""

import math

from pclimits._input.common.binned import Floats
from pclimits._input.common.roofit import model as roofit
from pclimits._input.common.roofit.model import Constraint, Term, Variable
from pclimits._input.formats.hs3.modifiers import (
    CONSTRAINT_KEYS,
    Context,
    PerBinReader,
    one_each,
    read_interpolation,
)
from pclimits._input.formats.hs3.node import Node

_KEYS = ("name", "type", "parameter", "parameters", *CONSTRAINT_KEYS)
# An interpolation is RooFit's code, HS3 0.2's name, or HS3 0.3's "type/inside/outside".
_CODES: dict[int | str, int] = {
    **{code: roofit.known_code(code) for code in range(7)},
    **dict.fromkeys(("lin", "add/poly1/poly1"), roofit.LINEAR),
    **dict.fromkeys(("log", "mult/exp/exp"), roofit.EXPONENTIAL),
    **dict.fromkeys(("parabolic", "add/poly2/poly1"), roofit.QUADRATIC),
    "add/poly6/poly1": roofit.POLYNOMIAL,
    "mult/poly6/exp": roofit.EXPONENTIAL_POLYNOMIAL,
    "mult/poly6/poly1": roofit.SCALED_POLYNOMIAL,
}


class ChannelReader:
    """Reads the samples of one channel.

    `unconstrained` collects the systematics that say nothing of a constraint.
    """

    def __init__(self, pdf: Node, name: str, shape: tuple[int, ...], context: Context) -> None:
        pdf.allow("name", "type", "axes", "samples", "default_interpolation", "staterror")
        self.unconstrained: dict[str, str] = {}
        self._pdf, self._name, self._size = pdf, name, math.prod(shape)
        self._context, self._variables, self._notes = context, context.variables, context.notes
        self._per_bin = PerBinReader(pdf, name, shape, context)

    def samples(self) -> list[roofit.Sample]:
        nodes = self._pdf["samples"].items()
        if not nodes:
            raise self._pdf.refusal("there are no samples. Add one.")
        return [self._sample(node, number) for number, node in enumerate(nodes)]

    def _sample(self, sample: Node, number: int) -> roofit.Sample:
        sample.allow("name", "data", "modifiers")
        name = sample.get("name", f"sample_{number}").text()
        nominal = self._contents(sample["data"])
        terms = [
            self._term(modifier, sample, nominal, f"{self._name}_{name}_{index}")
            for index, modifier in enumerate(sample.get("modifiers", []).items())
        ]
        return roofit.Sample(name, nominal, tuple(terms))

    def _contents(self, histogram: Node) -> Floats:
        histogram.allow("contents", "errors")
        return histogram["contents"].numbers(self._size)

    def _term(self, modifier: Node, sample: Node, nominal: Floats, unique: str) -> Term:
        """`unique` stands in for a missing name: only shared parameters correlate modifiers."""
        kind = modifier["type"].text()
        name = modifier.get("name", unique).text()
        match kind:
            case "normfactor" | "custom":
                modifier.allow(*_KEYS)
                return self._factor(modifier, self._parameter(modifier, name))
            case "normsys" | "histosys":
                modifier.allow(*_KEYS, "data", "interpolation")
                return self._systematic(modifier, name, nominal)
            case "staterror":
                return self._per_bin.staterror(modifier, sample)
            case "shapesys" | "shapefactor":
                return self._per_bin.shape(modifier, name)
        raise modifier.refusal(f"pyhf has no modifier like {kind!r}. Remove or replace it.")

    def _parameter(self, modifier: Node, default: str) -> str:
        if "parameters" in modifier:
            return one_each(modifier["parameters"], 1)[0].text()
        return modifier.get("parameter", default).text()

    def _factor(self, modifier: Node, name: str) -> Term:
        if name in self._context.functions:
            if any(key in modifier for key in CONSTRAINT_KEYS):
                raise modifier.refusal("a constraint on a function is not supported. Remove it.")
        elif modifier["type"].text() == "custom" and not self._variables.is_listed(name):
            raise modifier.refusal(f"the file defines no function {name!r}. Export it again.")
        else:
            self._make(modifier, name, Variable(1.0, -3.0, 5.0), unbounded=True)
        return roofit.Factor(name)

    def _systematic(self, modifier: Node, name: str, nominal: Floats) -> Term:
        parameter = self._context.plain(modifier, self._parameter(modifier, f"alpha_{name}"))
        name = name if "name" in modifier else parameter
        self._make(modifier, parameter, Variable(0.0, *roofit.ALPHA_RANGE))
        if not any(key in modifier for key in CONSTRAINT_KEYS):
            self.unconstrained[parameter] = name
        used = read_interpolation(
            modifier.get("interpolation", self._pdf.get("default_interpolation", 4).value)
        )
        data = modifier["data"]
        data.allow("lo", "hi")
        is_normsys = modifier["type"].text() == "normsys"
        if used in (roofit.POLYNOMIAL, "poly6"):
            code = roofit.EXPONENTIAL_POLYNOMIAL if is_normsys else roofit.POLYNOMIAL
        elif used in _CODES:
            code = _CODES[used]
        else:
            raise modifier.refusal(
                f"its interpolation {used!r} is none that RooFit has. Remove it."
            )
        if not is_normsys:
            low, high = (self._contents(data[side]) for side in ("lo", "hi"))
            self._note_shifts(shape := roofit.Shape(name, parameter, low, high, code), nominal)
            return shape
        down, up = data["lo"].number(), data["hi"].number()
        # ROOT turns the factor 1 + c * alpha into a normsys, and leaves out the 1.
        if self._context.dialect.is_old_root and used == 1 and down == -up:
            return roofit.Overall(name, parameter, 1 + down, 1 + up, roofit.LINEAR, None)
        # The standard multiplies the modifiers of a sample. ROOT puts them all into one node.
        node = 0 if "root" in self._context.dialect.packages else None
        return roofit.Overall(name, parameter, down, up, code, node)

    def _make(self, modifier: Node, name: str, default: Variable, unbounded: bool = False) -> None:
        stated = self._context.stated_constraints(modifier, 1)
        reference = stated[0] if isinstance(stated, list) else None
        default.constraint = self._context.constraints.of(name, reference)
        if stated == "gaussian" and default.constraint is None:
            centre = self._variables.value(f"nom_{name}")
            default.constraint = Constraint(
                "gaussian", default.value if centre is None else centre, 1
            )
        variable = self._variables.make(name, default, unbounded=unbounded)
        variable.constant |= stated == "constant"
        if stated == "poisson" and variable.constraint is None and not variable.constant:
            raise modifier.refusal(
                "its constraint is called a Poisson term, but no distribution gives its count. "
                "Name that distribution as the constraint."
            )

    def _note_shifts(self, shape: roofit.Shape, nominal: Floats) -> None:
        middle = (shape.low + shape.high).sum() / 2
        opposite = shape.low.sum() * shape.high.sum() < 0
        if opposite and middle < nominal.sum() / 2 and "root" not in self._context.dialect.packages:
            self._notes.noted(
                "The hi and lo of a histosys look like changes of the yields. They were read as "
                "the changed yields, as ROOT reads them: add the sample's contents if need be.",
                repr(shape.name),
            )
