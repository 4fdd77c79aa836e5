"""The keys that modifiers share, in the spellings of HS3 0.2, HS3 0.3 and ROOT."""

from dataclasses import dataclass

from pclimits._input.formats.hs3.constraints import Constraints
from pclimits._input.formats.hs3.dialect import Dialect
from pclimits._input.formats.hs3.node import Node
from pclimits._input.formats.hs3.variables import Variables
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.roofit.interpolation import Interpolation

CONSTRAINT_KEYS = ("constraints", "constraint_name", "constraint", "constraint_type")
_TYPES = {"Gauss": "gaussian", "Gaussian": "gaussian", "Poisson": "poisson", "Const": "constant"}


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


def read_interpolation(node: Node) -> Interpolation:
    if isinstance(node.value, str):
        return node.value
    if not isinstance(node.value, dict):
        return int(node.number())
    node.allow("type", "in", "out")
    inside = node["in"].text()
    return f"{node['type'].text()}/{inside}/{node.get('out', inside).text()}"
