"""Typed access to one table of a config, with messages that say where the trouble is."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pclimits._errors import InputError
from pclimits._input.sources.textfile import NUMBER
from pclimits._support.wording import choices_hint


def is_number(value: Any) -> bool:
    if isinstance(value, str):
        return NUMBER.fullmatch(value) is not None
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def as_list(value: Any) -> list[Any]:
    return list(value) if is_list(value) else [value]


class Table:
    def __init__(self, content: Any, place: str) -> None:
        self.place = place
        if not isinstance(content, Mapping):
            raise self.refusal(f"keys with values were expected here, not {_shown(content)}.")
        self._content = content

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def allow(self, *groups: Iterable[str]) -> None:
        known = [key for group in groups for key in group]
        for key in self._content:
            if key not in known:
                raise self.refusal(f"{key!r} is not a key here. {choices_hint(str(key), known)}")

    def raw(self, key: str) -> Any:
        if self._content.get(key) is None:
            raise self.refusal(f"{key!r} is missing or empty. Give it a value.")
        return self._content[key]

    def text(self, key: str, default: str | None = None) -> str:
        return (
            default if default is not None and key not in self else self._text(key, self.raw(key))
        )

    def texts(self, key: str) -> tuple[str, ...]:
        """One text or a list of them. Empty if the key is absent."""
        if key in self and not as_list(self.raw(key)):
            raise self.refusal(f"the list {key!r} is empty. Fill it, or leave the key out.")
        return (
            tuple(self._text(key, item) for item in as_list(self.raw(key))) if key in self else ()
        )

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        word = self.text(key, default)
        if word not in choices:
            raise self.refusal(f"{key} cannot be {word!r}. {choices_hint(word, choices)}")
        return word

    def flag(self, key: str) -> bool:
        word = str(self.raw(key)).lower() if key in self else "false"
        if word not in ("true", "false", "yes", "no"):
            raise self.refusal(f"{key} must be true or false, not {_shown(self.raw(key))}.")
        return word in ("true", "yes")

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and key not in self:
            return default
        return self.as_number(key, self.raw(key))

    def numbers(self, key: str, value: Any = None) -> tuple[float, ...]:
        items = as_list(self.raw(key) if value is None else value)
        return tuple(self.as_number(key, item) for item in items)

    def as_number(self, key: str, value: Any) -> float:
        if not (is_number(value) and len(str(value)) < 300 and math.isfinite(float(value))):
            raise self.refusal(f"{key} takes numbers such as 1.05 or 2e-3, not {_shown(value)}.")
        return float(value)

    def table(self, key: str, short: str | None = None) -> "Table":
        """The table under `key`. Text in its place is short for the key `short`."""
        return _table(self.raw(key), f"{self.place}, {key}", short)

    def tables(self, key: str) -> list["Table"]:
        """A list of tables, in which text is short for a table with only that name."""
        tables = []
        for index, item in enumerate(as_list(self.raw(key)) if key in self else [], 1):
            name = item.get("name") if isinstance(item, Mapping) else item
            label = repr(name) if isinstance(name, str) else f"number {index}"
            tables.append(_table(item, f"{self.place}, {key[:-1]} {label}", "name"))
        return tables

    def pairs(self) -> dict[str, str]:
        return {str(key): self.text(key) for key in self._content}

    def _text(self, key: str, value: Any) -> str:
        if isinstance(value, os.PathLike) or is_number(value):
            return str(value)
        if not isinstance(value, str) or not value.strip():
            advice = " In YAML, put quotes around text that starts with a brace." * isinstance(
                value, Mapping
            )
            raise self.refusal(f"{key} must be text, not {_shown(value)}.{advice}")
        return value.strip()


def _table(content: Any, place: str, short: str | None) -> Table:
    return Table({short: content} if short and not isinstance(content, Mapping) else content, place)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a table"
    return "a list" if is_list(value) else "nothing" if value is None else repr(value)[:60]
