"""The values, ranges and constraints of the parameters of one analysis."""

from dataclasses import replace

from pclimits._input.formats.hs3.node import Node
from pclimits._input.toolkit.roofit.model import Constraint, Variable

# JSON has no infinity, and ROOT long wrote 1e30 for it.
_UNBOUNDED = 1e6


class Variables:
    def __init__(self, document: Node, analysis: Node) -> None:
        self.made: dict[str, Variable] = {}
        self.used_constraints: set[str] = set()
        self._distributions = document["distributions"].by_name()
        points = document.get("parameter_points", []).by_name()
        self._values: dict[str, Node] = {}
        for name in ("default_values", analysis.get("init", "").text()):
            if name in points:
                self._values.update(points[name]["parameters"].by_name())
        if points and not self._values:
            self._values = next(iter(points.values()))["parameters"].by_name()
        domains = document.get("domains", []).by_name()
        self._ranges = dict(self._values)
        wanted = [analysis.get("domain", "").text(), *analysis.get("domains", []).texts()]
        for name in ("default_domain", *wanted):
            if name in domains:
                self._ranges.update(domains[name].get("axes", []).by_name())

    def is_listed(self, name: str) -> bool:
        return name in self._values

    def names(self) -> list[str]:
        return list(self._values)

    def make(self, name: str, default: Variable, *, unbounded: bool = False) -> Variable:
        """The variable as the file has it, with `default` for what the file leaves out."""
        if name in self.made:
            known = self.made[name]
            known.constraint = known.constraint or default.constraint
            return known
        variable = self.made[name] = replace(default)
        if name in self._values:
            variable.value = self._values[name].get("value", default.value).number()
            variable.constant = self._values[name].get("const", False).flag()
        span = self._ranges.get(name)
        # A gamma or an alpha keeps HistFactory's range. A factor without one is unbounded.
        if span is not None and ("min" in span or "max" in span or variable.constant or unbounded):
            far = _UNBOUNDED * max(1.0, abs(variable.value))
            low, high = span.get("min", -far).number(), span.get("max", far).number()
            variable.low = -far if low <= -1e30 else low
            variable.high = far if high >= 1e30 else high
        return variable

    def constraint(self, modifier: Node, parameter: str) -> Constraint | None:
        """The Gaussian constraint that a modifier names, by its type or by its distribution."""
        keys = [
            key for key in ("constraint_name", "constraint_type", "constraint") if key in modifier
        ]
        if not keys:
            return None
        name = modifier[keys[0]].text()
        if name in ("Gauss", "Gaussian"):
            centre = (
                self._constant(f"nom_{parameter}", modifier)
                if self.is_listed(f"nom_{parameter}")
                else 0.0
            )
            return Constraint("gaussian", centre, 1.0)
        pdf = self._distributions.get(name)
        kind = name if pdf is None else pdf["type"].text()
        if pdf is None or kind not in ("gaussian_dist", "normal_dist"):
            raise modifier.refusal(
                f"the constraint {kind!r} is not a Gaussian of this file, and pyhf has no other "
                "for such a modifier. Use a Gaussian."
            )
        others = [pdf[key] for key in ("x", "mean") if pdf[key].value != parameter]
        if len(others) != 1:
            raise pdf.refusal(
                f"this constraint is not on {parameter!r} itself. Use a plain Gaussian."
            )
        self.used_constraints.add(name)
        centre, width = (self._number(node) for node in (others[0], pdf["sigma"]))
        if width <= 0:
            raise pdf.refusal("sigma is not positive. Fix the parameter and remove its constraint.")
        return Constraint("gaussian", centre, width)

    def _number(self, node: Node) -> float:
        return self._constant(node.value, node) if isinstance(node.value, str) else node.number()

    def _constant(self, name: str, user: Node) -> float:
        if name not in self._values:
            try:
                return Node(float(name), user.file, user.place).number()  # ROOT names constants so
            except ValueError:
                raise user.refusal(f"{name!r} has no value. Add it to parameter_points.") from None
        if not self._values[name].get("const", False).flag():
            raise user.refusal(f"{name!r} is part of a constraint, but floats. Make it constant.")
        return self._values[name]["value"].number()
