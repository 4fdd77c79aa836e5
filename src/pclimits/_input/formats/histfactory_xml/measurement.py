"""The settings of the top-level file: <Function>, <ConstraintTerm> and <ParamSetting>."""

import math
import re
from dataclasses import dataclass, replace

from pclimits._input.common.expression.syntax import quoted
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.model import Constraint, Model, Overall, Variable, alpha
from pclimits._input.formats.histfactory_xml.elements import Element

# ROOT's parser reads "NoConstraint", and PrintXML writes "NoSyst".
_TYPES = ("Gamma", "LogNormal", "Uniform", "NoConstraint", "NoSyst")
_DEPENDENT = re.compile(r"\s*([^\s,\[\]]+)\s*(?:\[([^\]]*)\])?\s*(?:,|$)")
# A variable without a range is constant. JSON needs bounds for it all the same.
_SPARE_RANGE = 1e6
_MOST_COUNTS = 10.0  # the range that ROOT gives the count of a Gamma term


@dataclass(frozen=True)
class Response:
    """The <ConstraintTerm> of one systematic."""

    kind: str = "Gaussian"
    relative: float = 0.0

    def alpha(self) -> Variable:
        return alpha(100.0 if self.kind == "Uniform" else 1.0)

    def overall(self, name: str, low: float, high: float, model: Model) -> Overall | None:
        if self.kind in ("NoConstraint", "NoSyst"):
            return None
        variable, relative = f"alpha_{name}", self.relative
        if self.kind == "Gamma":  # ROOT makes a new parameter, which a HistoSys does not follow
            constraint = Constraint("poisson", 1.0, relative, (0.0, _MOST_COUNTS * relative**2))
            model.variables.setdefault(
                f"beta_{name}", Variable(1.0, 0.0, 10.0, constraint=constraint)
            )
            pull = f"({quoted(f'beta_{name}')} - 1) / {relative!r}"
        else:
            model.variables.setdefault(variable, self.alpha())
            pull = f"(pow({1 + relative!r}, {quoted(variable)}) - 1) / {relative!r}"
        if self.kind in ("Gamma", "LogNormal"):
            variable = f"alphaOfBeta_{name}"
            model.formulas[variable] = pull
        return Overall(name, variable, low, high)


def read_lumi(measurement: Element) -> Variable:
    lumi, relative = measurement.number("Lumi", 1.0), measurement.number("LumiRelErr", 0.1)
    if lumi <= 0 or relative < 0:
        raise measurement.refusal("Lumi must be positive, and LumiRelErr must not be negative.")
    span = (0.0, lumi * (1 + 10 * relative))
    constraint = Constraint("gaussian", lumi, lumi * relative, span) if relative else None
    return Variable(lumi, 0.0, 10 * lumi, constraint is None, constraint)


def read_functions(top: Element, model: Model) -> None:
    for element in top.all("Function"):
        text = element.required("Dependents").strip("{}")
        if _DEPENDENT.sub("", text):
            raise element.refusal(f'Dependents="{text}" is not valid. Write it like "a[1,0,5],b".')
        dependents = _DEPENDENT.findall(text)
        for name, numbers in dependents:
            if numbers:
                model.variables.setdefault(name, _dependent(name, numbers, element))
        expression = element.required("Expression")
        for position, (name, _) in enumerate(dependents):
            by_position = rf"@{position}(?!\d)|(?<!\w)x\[{position}\]"
            expression = re.sub(by_position, name.replace("\\", r"\\"), expression)
        model.formulas.setdefault(element.required("Name"), expression)


def _dependent(name: str, text: str, element: Element) -> Variable:
    try:
        numbers = [float(number) for number in text.split(",")]
    except ValueError:
        numbers = []
    match numbers if all(map(math.isfinite, numbers)) else []:
        case [value]:
            return Variable(value, value - _SPARE_RANGE, value + _SPARE_RANGE, constant=True)
        case [low, high]:
            return Variable((low + high) / 2, low, high)
        case [value, low, high]:
            return Variable(value, low, high)
    raise element.refusal(f"{name}[{text}] is not valid. Write {name}[value,low,high].")


def read_responses(measurement: Element, notes: Notes) -> dict[str, Response]:
    responses: dict[str, Response] = {}
    for element in measurement.all("ConstraintTerm"):
        kind = element.required("Type")
        relative = element.number("RelativeUncertainty", 0.0)
        if kind not in _TYPES:
            raise element.refusal(f'Type="{kind}" is not valid. Write {", ".join(_TYPES[:4])}.')
        if relative < 0:
            raise element.refusal("RelativeUncertainty is negative. Give its size.")
        if relative == 0 and not kind.startswith("No"):
            notes.noted(
                f'ConstraintTerm Type="{kind}" has no RelativeUncertainty, which ROOT needs. It '
                "has no effect, and the constraint stays Gaussian.",
                repr(element.text),
            )
            continue
        if relative > 0 and kind.startswith("No"):
            notes.noted(
                f'ConstraintTerm Type="{kind}" with a RelativeUncertainty has no effect, as in '
                "ROOT's XML parser, so the systematic stays. To remove its OverallSys, write "
                'Type="NoConstraint" alone.',
                repr(element.text),
            )
            continue
        for name in element.text.split():
            if responses.setdefault(name, Response(kind, relative)).kind != kind:
                raise element.refusal(f"{name!r} has two kinds of ConstraintTerm. Keep one.")
    return responses


def note_responses(responses: dict[str, Response], model: Model, notes: Notes) -> None:
    for name, response in responses.items():
        if response.kind in ("Gamma", "LogNormal") and f"alphaOfBeta_{name}" not in model.formulas:
            notes.noted("A ConstraintTerm names no OverallSys, and has no effect.", repr(name))


def apply_settings(measurement: Element, model: Model, notes: Notes) -> None:
    for element in measurement.all("ParamSetting"):
        constant = element.flag("Const", False)
        if constant and element.attributes["Const"] != "True":
            constant = False
            notes.noted(
                f'ParamSetting Const="{element.attributes["Const"]}" fixes nothing, as in ROOT, '
                'which wants "True" here.',
                repr(element.text),
            )
        value = element.number("Val") if "Val" in element.attributes else None
        for name in element.text.split():
            variable = model.variables.get(name)
            if variable is None:
                _set_other(name, value, element, model, notes)
                continue
            variable.constant |= constant
            if value is not None:
                variable.value = value
    for element in measurement.all("Asimov"):
        notes.approximated(
            "A workspace holds one dataset, so the one that <Asimov> asks for was not made.",
            repr(element.attributes.get("Name", "")),
        )


def _set_other(
    name: str, value: float | None, element: Element, model: Model, notes: Notes
) -> None:
    """A name that is no parameter may be the centre of a constraint, which is always constant."""
    owner = "Lumi" if name == "nominalLumi" else name.removeprefix("nom_")
    variable = model.variables.get(owner)
    if variable is None or variable.constraint is None:
        spelt = f" (did you mean 'alpha_{name}'?)" if f"alpha_{name}" in model.variables else ""
        notes.noted(
            "A ParamSetting names no parameter of the model. As in ROOT, it has no effect.",
            f"{name!r}{spelt}",
        )
    elif value is not None:
        # For a Poisson constraint it is a number of events.
        unit = variable.constraint.width**2 if variable.constraint.kind == "poisson" else 1.0
        variable.constraint = replace(variable.constraint, centre=value * unit)
