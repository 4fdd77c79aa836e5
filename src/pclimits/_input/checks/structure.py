"""pyhf's workspace schema 1.0.0 with our extensions. It is faster, and says where a fault is."""

import reprlib
from collections.abc import Callable, Container
from typing import Any, NoReturn, get_args

from pclimits._errors import InputError
from pclimits._extensions.spec import (
    ARGUMENT,
    CURVES,
    MC_ERROR,
    OPERATIONS,
    SAMPLE_KEYS,
    Constraint,
)
from pclimits._input.checks.places import Spec
from pclimits._input.size_limits import NESTING
from pclimits._support.wording import choices_hint, error_prefix

MODIFIER_TYPES = (
    "histosys",
    "lumi",
    "normfactor",
    "normsys",
    "shapefactor",
    "shapesys",
    "staterror",
)

_NUMBER = frozenset({int, float})
_MODIFIER_KEYS = frozenset({"name", "type", "data"})
_NORMSYS_KEYS = frozenset({"hi", "lo"})
_HISTOSYS_KEYS = frozenset({"hi_data", "lo_data"})
_NUMERIC_SETTINGS = ("inits", "auxdata", "factors", "sigmas")
_SETTINGS = frozenset({*_NUMERIC_SETTINGS, "bounds", "fixed", "constraint"})
_INTERPOLATION = frozenset({"interpolation"})
_DEEPEST_FORMULA = 4 * NESTING


def check_structure(spec: Any, checked: Container[Spec] = ()) -> None:
    """Raise `InputError` unless parsed JSON fits the schema.

    The samples in `checked` have passed before.
    """
    _keys(spec, {"channels", "measurements", "observations", "version"}, "the workspace")
    if spec["version"] != "1.0.0":
        _wrong("'version'", "the string '1.0.0'", spec["version"])

    def check_sample(sample: Any) -> None:
        if sample not in checked:
            _sample(sample)

    def check_channel(channel: Any) -> None:
        _named(channel, {"name", "samples"})
        _each(channel, "samples", "sample", check_sample)

    _each(spec, "channels", "channel", check_channel)
    _each(spec, "observations", "observation", _observation)
    _each(spec, "measurements", "measurement", _measurement)


def _sample(sample: Any) -> None:
    _named(sample, {"name", "data", "modifiers"}, SAMPLE_KEYS)
    _numbers(sample["data"], "'data'")
    _each(sample, "modifiers", "modifier", _modifier, may_be_empty=True)
    if type(sample.get("floor", 0)) not in _NUMBER:
        _wrong("'floor'", "a number", sample["floor"])
    for key in ("renormalised", "logarithmic"):
        if type(sample.get(key, False)) is not bool:
            _wrong(repr(key), "true or false", sample[key])
    if "formulas" in sample:
        _each(sample, "formulas", "formula", _formula)
    if "anchors" in sample:
        _keys(sample["anchors"], {"axes", "templates"}, "'anchors'")
        _each(sample["anchors"], "axes", "axis", _axis)
        _each(sample["anchors"], "templates", "template", lambda row: _numbers(row, "a template"))


def _formula(formula: Any, depth: int = 0) -> None:
    if type(formula) in (int, float, str):
        return
    name = formula[0] if type(formula) is list and formula else None
    if type(name) is not str or OPERATIONS.get(name) != len(formula) - 1:
        _wrong("a formula", 'a number, a label or an operation, as ["mul", "a", 2]', formula)
    if depth > _DEEPEST_FORMULA:
        raise InputError(f"the formula is nested over {_DEEPEST_FORMULA} deep. Simplify it.")
    for operand in formula[1:]:
        _formula(operand, depth + 1)


def _axis(axis: Any) -> None:
    _keys(axis, {"argument", "values"}, "an axis")
    _numbers(axis["values"], "'values'")
    if type(axis["argument"]) is not str:
        _wrong("'argument'", "a string", axis["argument"])


def _interpolation(modifier: Spec) -> None:
    stated = modifier["interpolation"]
    if modifier["type"] not in ("normsys", "histosys"):
        raise InputError("only a normsys or a histosys has an 'interpolation'. Remove it.")
    _keys(stated, set(), "'interpolation'", frozenset({"curve", "width"}))
    if stated.get("curve", CURVES[0]) not in CURVES:
        _wrong("'curve'", f"one of {', '.join(CURVES)}", stated["curve"])
    if type(width := stated.get("width", 1)) not in _NUMBER or not 0 <= width <= 1:
        _wrong("'width'", "a number from 0 to 1", width)


def _modifier(modifier: Any) -> None:
    _named(modifier, _MODIFIER_KEYS, _INTERPOLATION)
    kind, data = modifier["type"], modifier["data"]
    if "interpolation" in modifier:
        _interpolation(modifier)
    if kind == "normsys":
        _keys(data, _NORMSYS_KEYS, "the 'data' of a normsys")
        for key, value in data.items():
            if type(value) not in _NUMBER:
                _wrong(repr(key), "a number", value)
    elif kind == "histosys":
        _keys(data, _HISTOSYS_KEYS, "the 'data' of a histosys")
        _numbers(data["hi_data"], "'hi_data'")
        _numbers(data["lo_data"], "'lo_data'")
    elif kind in ("shapesys", "staterror", MC_ERROR):
        _numbers(data, "'data'")
    elif kind == ARGUMENT:
        if type(data) is not str:
            _wrong("the 'data' of an argument", "its label, a string", data)
    elif kind not in MODIFIER_TYPES:
        raise InputError(
            f"{reprlib.repr(kind)} is not a type of modifier. {choices_hint(None, MODIFIER_TYPES)}"
        )
    elif data is not None:
        _wrong(f"the 'data' of a {kind}", "null", data)
    elif kind == "lumi" and modifier["name"] != "lumi":
        raise InputError("a lumi modifier must be named 'lumi'. Rename it, or use a normsys.")


def _observation(observation: Any) -> None:
    _named(observation, {"name", "data"})
    _numbers(observation["data"], "'data'")


def _measurement(measurement: Any) -> None:
    _named(measurement, {"name", "config"})
    config = measurement["config"]
    _keys(config, {"poi", "parameters"}, "'config'")
    if type(config["poi"]) is not str:
        _wrong("'poi'", "a string", config["poi"])
    _each(config, "parameters", "parameter", _parameter, may_be_empty=True)


def _parameter(parameter: Any) -> None:
    _named(parameter, {"name"}, _SETTINGS)
    for key in _NUMERIC_SETTINGS:
        if key in parameter:
            _numbers(parameter[key], repr(key))
    if type(parameter.get("fixed", False)) is not bool:
        _wrong("'fixed'", "true or false", parameter["fixed"])
    if parameter.get("constraint", "none") not in get_args(Constraint):
        _wrong("'constraint'", f"one of {', '.join(get_args(Constraint))}", parameter["constraint"])
    bounds = parameter.get("bounds", [[]])
    if not (
        type(bounds) is list
        and bounds
        and all(type(pair) is list and _NUMBER.issuperset(map(type, pair)) for pair in bounds)
    ):
        _wrong("'bounds'", "a list of pairs, as [[0, 10]]", bounds)


def _each(
    parent: Spec, key: str, noun: str, check: Callable[[Any], None], *, may_be_empty: bool = False
) -> None:
    items = parent[key]
    if type(items) is not list or not (items or may_be_empty):
        _wrong(repr(key), "a list" if may_be_empty else f"a list of at least one {noun}", items)
    for index, item in enumerate(items):
        try:
            check(item)
        except InputError:
            name = item.get("name") if type(item) is dict else None
            with error_prefix(f"{noun} {name!r}" if type(name) is str else f"{key}[{index}]"):
                raise


def _named(
    item: Any, required: set[str] | frozenset[str], optional: frozenset[str] = frozenset()
) -> None:
    _keys(item, required, "this entry", optional)
    if type(item["name"]) is not str:
        _wrong("'name'", "a string", item["name"])


def _keys(
    item: Any,
    required: set[str] | frozenset[str],
    what: str,
    optional: frozenset[str] = frozenset(),
) -> None:
    if type(item) is not dict:
        _wrong(what, f"an object with the keys {', '.join(sorted(required))}", item)
    if item.keys() == required:
        return
    if unknown := sorted(item.keys() - required - optional):
        raise InputError(
            f"{what} has the unknown key {unknown[0]!r}. Remove or rename it. "
            + choices_hint(unknown[0], required | optional)
        )
    if missing := sorted(required - item.keys()):
        raise InputError(
            f"{what} has no {' and no '.join(map(repr, missing))}. Add what is missing."
        )


def _numbers(values: Any, what: str) -> None:
    if type(values) is not list or not values:
        _wrong(what, "a list of at least one number", values)
    if not _NUMBER.issuperset(map(type, values)):
        index = next(i for i, value in enumerate(values) if type(value) not in _NUMBER)
        _wrong(f"entry {index} (counting from 0) of {what}", "a number", values[index])


def _wrong(what: str, expected: str, found: Any) -> NoReturn:
    shown = str(found).lower() if type(found) is bool else reprlib.repr(found)
    raise InputError(f"{what} must be {expected}, but is {'null' if found is None else shown}.")
