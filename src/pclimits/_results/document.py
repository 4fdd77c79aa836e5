"""Frozen dataclasses to JSON values and back, guided by their type annotations.

A field whose default is None is left out while it is None. JSON has no infinity, so an
unbounded `float` is written as null; where a field may be None, null means that.
"""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal

from pclimits._frozen import FrozenDict


class DocumentError(ValueError):
    """A value does not fit its field. The message names the place."""


def encode(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if not dataclasses.is_dataclass(value):
        return value
    members = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {
        field.name: member.to_dict() if hasattr(member, "to_dict") else encode(member)
        for field, member in members
        if member is not None or field.default is not None
    }


@functools.cache
def field_types(kind: type) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def decode(kind: Any, value: Any, place: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is float and (value is None or type(value) in (int, float)):
        return math.inf if value is None else float(value)
    if origin in (types.UnionType, typing.Union):
        return _decode_union(arguments, value, place)
    if origin is Literal and value in arguments:
        return value
    if origin is tuple and isinstance(value, list):
        if arguments[-1] is ... or len(value) == len(arguments):
            return tuple(decode(arguments[0], item, place) for item in value)
    elif origin is Mapping and isinstance(value, dict):
        return FrozenDict({key: decode(arguments[1], item, place) for key, item in value.items()})
    elif dataclasses.is_dataclass(kind) and isinstance(value, dict):
        return _decode_fields(kind, value, place)
    elif type(value) is kind:
        return value
    raise DocumentError(f"{place or 'the document'} cannot be {str(value)[:40]}")


def _decode_union(options: tuple[Any, ...], value: Any, place: str) -> Any:
    if value is None and type(None) in options:
        return None
    for option in options:
        if type(value) is option:
            return value
        if isinstance(value, dict) and getattr(option, "format", ...) == value.get("format"):
            return decode(option, value, place)
    return decode(options[0], value, place)


def _decode_fields(kind: Any, value: dict[str, Any], place: str) -> Any:
    members = {}
    for field in dataclasses.fields(kind):
        where = f"{place}.{field.name}".lstrip(".")
        if field.name in value:
            members[field.name] = decode(field_types(kind)[field.name], value[field.name], where)
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise DocumentError(f"{where} is missing")
    return kind(**members)
