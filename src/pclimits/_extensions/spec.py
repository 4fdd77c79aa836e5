"""The extensions of pyhf's JSON, by which a reader states its file's own likelihood.

A workspace has them only where it needs them. docs/extensions.md defines each one.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

Json = dict[str, Any]
Constraint = Literal["none", "gaussian", "poisson"]
# A number, the label of an argument, or a list of an operation and its operands.
Formula = Any

# Modifiers. The data of an argument is its label in the formulas and anchors of its sample.
ARGUMENT, MC_ERROR = "argument", "mcerror"
SAMPLE_KEYS = frozenset({"floor", "renormalised", "logarithmic", "formulas", "anchors"})
# With the number of their operands.
OPERATIONS = {
    "add": 2, "sub": 2, "mul": 2, "div": 2, "pow": 2, "min": 2, "max": 2,
    "neg": 1, "exp": 1, "log": 1, "sqrt": 1, "abs": 1,
}  # fmt: skip

PER_BIN = frozenset({"shapefactor", "shapesys", "staterror", MC_ERROR})
PULLS = frozenset({"histosys", "normsys", MC_ERROR})


class Interpolation(NamedTuple):
    """How a systematic passes between its variations. For a normsys it acts on logarithms.

    "smooth" is linear beyond +-`width`, and a polynomial within. "quadratic" is a parabola within
    +-1 that goes on straight. "code2" is pyhf's form of that, which jumps at +-1.
    """

    curve: str = "smooth"
    width: float = 1.0


CURVES = ("smooth", "quadratic", "code2")
PIECEWISE = Interpolation(width=0.0)
# pyhf's own codes. None is its polynomial for a normsys, which is not in logarithms.
CODES: dict[str, Interpolation | None] = {
    "code0": PIECEWISE,
    "code1": PIECEWISE,
    "code2": Interpolation("code2"),
    "code4": None,
    "code4p": Interpolation(),
}


def interpolation_of(modifier: Json, default: Interpolation | None) -> Interpolation | None:
    stated = modifier.get("interpolation")
    return default if stated is None else Interpolation(**stated)


def default_interpolations(config: Any) -> dict[str, Interpolation | None]:
    """For normsys and histosys, what a pyhf model uses where a modifier states nothing."""
    return {
        kind: CODES[config.modifier_settings.get(kind, {}).get("interpcode", code)]
        for kind, code in (("normsys", "code1"), ("histosys", "code0"))
    }


def constraint_of(types: Collection[str], entry: Mapping[str, Any]) -> Constraint:
    """The constraint on a parameter, from the types of its modifiers and its settings."""
    stated: Constraint | None = entry.get("constraint")
    if stated is not None:
        return stated
    if "shapesys" in types:
        return "poisson"
    return "none" if {"staterror", "lumi", *PULLS}.isdisjoint(types) else "gaussian"


def is_extended(channels: Iterable[Json], settings: Iterable[Json]) -> bool:
    return any("constraint" in entry for entry in settings) or any(
        not SAMPLE_KEYS.isdisjoint(sample)
        or any(
            "interpolation" in m or m["type"] in (ARGUMENT, MC_ERROR) for m in sample["modifiers"]
        )
        for channel in channels
        for sample in channel["samples"]
    )


def has_extensions(workspace: Json) -> bool:
    settings = (entry for m in workspace["measurements"] for entry in m["config"]["parameters"])
    return is_extended(workspace["channels"], settings)


def arguments_of(sample: Json) -> dict[str, str]:
    """The name of the parameter behind each label."""
    return {m["data"]: m["name"] for m in sample["modifiers"] if m["type"] == ARGUMENT}


def labels_in(formula: Formula) -> Iterator[str]:
    if isinstance(formula, str):
        yield formula
    elif isinstance(formula, list):
        for operand in formula[1:]:
            yield from labels_in(operand)


def with_arguments(formulas: Iterable[Formula]) -> list[Json]:
    """The modifiers for formulas whose labels are the names of their parameters."""
    names = dict.fromkeys(label for formula in formulas for label in labels_in(formula))
    return [{"name": name, "type": ARGUMENT, "data": name} for name in names]
