"""The values and ranges of the parameters of one analysis."""

import math
from dataclasses import replace

from pclimits._input.common.roofit.model import Variable, finite_range
from pclimits._input.formats.hs3.node import Node

# Errors and binnings are RooFit's notes on a variable, and play no part in a likelihood.
_KEYS = ("name", "value", "const", "min", "max", "nbins", "edges", "err", "relErr")


class Variables:
    def __init__(self, document: Node, analysis: Node) -> None:
        self.made: dict[str, Variable] = {}
        points = document.get("parameter_points", []).by_name()
        chosen = [points["default_values"]] if "default_values" in points else []
        if "init" in analysis:
            chosen.append(analysis["init"].look_up(points, "parameter_points"))
        self._values: dict[str, Node] = {}
        for point in chosen or list(points.values())[:1]:
            self._values.update(_entries(point, "parameters"))
        # HistFactory's snapshot. The default values are a fit's, if one came before the export.
        before = None if "init" in analysis else points.get("NominalParamValues")
        self._nominal = _entries(before, "parameters") if before else {}

        attributes = document.get("misc", {}).get("ROOT_internal", {}).get("attributes", {})
        self._root_constants = {
            name for name in attributes.mapping() if "is_const_var" in attributes.get(name, {})
        }

        domains = document.get("domains", []).by_name()
        chosen = [domains["default_domain"]] if "default_domain" in domains else []
        for key in ("domain", "domains"):
            chosen += [name.look_up(domains, "domains") for name in analysis.one_or_more(key)]
        self._axes: dict[str, Node] = {}
        for domain in chosen or (domains.values() if len(domains) == 1 else ()):
            if domain.get("type", "product_domain").text() != "product_domain":
                raise domain["type"].refusal("only a product_domain can be converted. Use one.")
            self._axes.update(_entries(domain, "axes", "categories"))

    @property
    def has_domain(self) -> bool:
        return bool(self._axes)

    def is_listed(self, name: str) -> bool:
        return name in self._values or name in self._axes

    def names(self) -> list[str]:
        return list(self._values | self._axes)

    def value(self, name: str) -> float | None:
        for entries in (self._axes, self._values):
            if name in entries and "value" in entries[name]:
                return entries[name]["value"].number()
        return None

    def is_constant(self, name: str) -> bool:
        entries = [found[name] for found in (self._axes, self._values) if name in found]
        low, high = self.span(name)
        is_fixed_axis = name in self._axes and "value" in self._axes[name] and low == -math.inf
        flags = [entry.get("const", False).flag() for entry in entries]
        return is_fixed_axis or low == high or any(flags) or name in self._root_constants

    def is_bare_value(self, name: str) -> bool:
        """Whether it is written as ROOT writes a RooConstVar: no domain, no word on floating."""
        entry = self._values.get(name)
        if entry is None or name in self._axes:
            return False
        return entry.mapping().keys() == {"name", "value"}

    def span(self, name: str) -> tuple[float, float]:
        entry = self._axes.get(name) or self._values.get(name)
        low, high = (
            entry[key].number() if entry and key in entry else far
            for key, far in (("min", -math.inf), ("max", math.inf))
        )
        return low, high

    def make(self, name: str, default: Variable, *, unbounded: bool = False) -> Variable:
        """The variable as the file has it, with `default` for what the file leaves out."""
        if name in self.made:
            known = self.made[name]
            known.constraint = known.constraint or default.constraint
            return known
        variable = self.made[name] = replace(default)
        if not self.is_listed(name):
            return variable
        value, span = self.value(name), self.span(name)
        variable.value = min(max(default.value, span[0]), span[1]) if value is None else value
        variable.constant = self.is_constant(name) or (default.constant and value is None)
        # A gamma or an alpha keeps HistFactory's range. A factor without one is unbounded.
        if any(map(math.isfinite, span)) or variable.constant or unbounded:
            variable.low, variable.high = finite_range(variable.value, *span)
        if variable.constraint and not variable.constant and name in self._nominal:
            start = self._nominal[name].get("value", variable.value).number()
            variable.value = min(max(start, variable.low), variable.high)
        return variable


def _entries(owner: Node, key: str, *more_keys: str) -> dict[str, Node]:
    owner.allow("name", "type", key)
    entries = owner.get(key, []).by_name()
    for entry in entries.values():
        entry.allow(*_KEYS, *more_keys)
    return entries
