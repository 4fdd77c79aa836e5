"""Constraint terms: those that modifiers name, and those that the likelihood lists."""

import math
import re
from collections import defaultdict
from typing import Any

from pclimits._input.common.roofit.model import Constraint
from pclimits._input.formats.hs3.node import Node
from pclimits._input.formats.hs3.terms import Terms, factors
from pclimits._input.formats.hs3.variables import Variables


class Constraints:
    """The constraint terms of an HS3 likelihood.

    `unlisted` collects those that a modifier names and the likelihood does not.
    """

    def __init__(self, document: Node, terms: Terms, variables: Variables) -> None:
        self.distributions = document["distributions"].by_name()
        self.unlisted: dict[str, None] = {}
        self._functions = document.get("functions", []).by_name()
        self._variables, self._observed = variables, terms.observed
        self._listed = self._by_variable(terms.constraints)
        self._named: dict[str, dict[str, dict[str, Node]]] = {}
        self._found: dict[str, dict[str, Node]] = {}

    def of(self, parameter: str, reference: Node | None = None) -> Constraint | None:
        """The one constraint on `parameter`. `reference` is a modifier's name for it."""
        terms = self._found.setdefault(parameter, dict(self._listed.get(parameter, {})))
        if reference is not None:
            pdf = reference.look_up(self.distributions, "distributions")
            if pdf.place not in self._named:
                self._named[pdf.place] = self._by_variable(list(factors(pdf, self.distributions)))
            if not (named := self._named[pdf.place].get(parameter)):
                raise pdf.refusal(f"this constraint is not on {parameter!r}. Name one that is.")
            if not named.keys() <= self._listed.get(parameter, {}).keys():
                self.unlisted[repr(reference.text())] = None
            terms.update(named)
        if len(terms) > 1 and not self._variables.is_constant(parameter):
            first, second, *_ = terms.values()
            raise second.refusal(
                f"{parameter!r} is also constrained by {first['name'].text()!r}, and pyhf has one "
                "constraint for a parameter. Merge the two."
            )
        try:
            return next((self._read(term, parameter) for term in terms.values()), None)
        except _NotPlainError:
            if self._variables.is_constant(parameter):
                return None
            term = next(iter(terms.values()))
            raise term.refusal(
                f"the constraint {term['type'].text()!r} is not a Gaussian or a Poisson term on "
                f"{parameter!r} itself, and pyhf has no other. Use one of those."
            ) from None

    def refuse_any_on(self, poi: str) -> None:
        for term in self._listed.get(poi, {}).values():
            raise term.refusal(
                f"aux_distributions or aux_likelihood_terms put this constraint on the parameter "
                f"of interest {poi!r}, and a limit needs it free. Remove the term."
            )

    def _by_variable(self, terms: list[Node]) -> dict[str, dict[str, Node]]:
        index: defaultdict[str, dict[str, Node]] = defaultdict(dict)
        for term in terms:
            for name in self._mentioned(term):
                index[name][term.place] = term
        return index

    def _mentioned(self, term: Node) -> set[str]:
        """Every name that `term` may depend on, also through functions and distributions."""
        names: set[str] = set()
        waiting: list[Any] = [term.value]
        while waiting:
            value = waiting.pop()
            if isinstance(value, dict):
                waiting += [item for key, item in value.items() if key not in ("name", "type")]
                waiting += re.findall(r"[\w.]+", str(value.get("expression", "")))
            elif isinstance(value, list):
                waiting += value
            elif isinstance(value, str) and value not in names:
                names.add(value)
                inner = self._functions.get(value) or self.distributions.get(value)
                waiting += [inner.value] if inner else []
        return names

    def _read(self, pdf: Node, parameter: str) -> Constraint:
        match pdf["type"].text():
            case "gaussian_dist" | "normal_dist":
                return self._gaussian(pdf, parameter)
            case "poisson_dist":
                pdf.allow("name", "type", "x", "mean", "integer")
                tau, count = self._slope(pdf["mean"], parameter), self._number(pdf["x"])
                count = math.floor(count) if pdf.get("integer", False).flag() else count
            case "barlow_beeston_lite_poisson_constraint_dist" if pdf["x"].value == parameter:
                pdf.allow("name", "type", "x", "expected")
                tau = count = self._number(pdf["expected"])
            case _:
                raise _NotPlainError
        if tau <= 0:
            raise _NotPlainError
        return Constraint("poisson", count / tau, tau**-0.5)

    def _gaussian(self, pdf: Node, parameter: str) -> Constraint:
        pdf.allow("name", "type", "x", "mean", "sigma")
        others = [pdf[key] for key in ("x", "mean") if pdf[key].value != parameter]
        if len(others) != 1:
            raise _NotPlainError
        (other,), width = others, self._number(pdf["sigma"])
        if width <= 0:
            if self._variables.is_constant(parameter):
                raise _NotPlainError
            raise pdf.refusal("sigma is not positive. Fix the parameter and remove its constraint.")
        name = str(other.value)
        # Older versions of ROOT leave out this centre of an alpha, and make it when they read.
        known = self._variables.is_listed(name) or name in self._observed
        implied = name == f"nom_{parameter}" and parameter.startswith("alpha_") and not known
        centre = 0.0 if implied else self._number(other)
        return Constraint("gaussian", centre, width, self._variables.span(name))

    def _slope(self, mean: Node, parameter: str) -> float:
        if mean.value == parameter:
            return 1.0
        product = self._functions.get(str(mean.value))
        if product is None or product["type"].text() != "product":
            raise _NotPlainError
        members = product["factors"].items()
        others = [item for item in members if item.value != parameter]
        if len(others) != len(members) - 1:
            raise _NotPlainError
        return math.prod(map(self._number, others))

    def _number(self, node: Node) -> float:
        if not isinstance(name := node.value, str):
            return node.number()
        if name in self._observed:
            return self._observed[name]
        if (value := self._variables.value(name)) is None:
            try:
                return Node(float(name), node.file, node.place).number()  # ROOT names constants so
            except ValueError:
                raise node.refusal(f"{name!r} has no value. Add it to parameter_points.") from None
        if not (self._variables.is_constant(name) or self._variables.is_bare_value(name)):
            raise node.refusal(f"{name!r} is part of a constraint, but floats. Make it constant.")
        return value


class _NotPlainError(Exception):
    pass
