"""pyhf's workspace schema 1.0.0, written out: far faster, and it says where the fault is."""

import reprlib
from collections.abc import Callable, Container
from typing import Any, NoReturn

from pclimits._errors import InputError
from pclimits._input.checks.places import Spec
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
_SETTINGS = frozenset({*_NUMERIC_SETTINGS, "bounds", "fixed"})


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
    _named(sample, {"name", "data", "modifiers"})
    _numbers(sample["data"], "'data'")
    _each(sample, "modifiers", "modifier", _modifier, may_be_empty=True)


def _modifier(modifier: Any) -> None:
    _named(modifier, _MODIFIER_KEYS)
    kind, data = modifier["type"], modifier["data"]
    if kind == "normsys":
        _keys(data, _NORMSYS_KEYS, "the 'data' of a normsys")
        for key, value in data.items():
            if type(value) not in _NUMBER:
                _wrong(repr(key), "a number", value)
    elif kind == "histosys":
        _keys(data, _HISTOSYS_KEYS, "the 'data' of a histosys")
        _numbers(data["hi_data"], "'hi_data'")
        _numbers(data["lo_data"], "'lo_data'")
    elif kind in ("shapesys", "staterror"):
        _numbers(data, "'data'")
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
