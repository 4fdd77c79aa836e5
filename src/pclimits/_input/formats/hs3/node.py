"""A part of a JSON document that knows its place, and complains about the wrong type."""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclimits._errors import InputError
from pclimits._input.toolkit.binned import Floats


@dataclass(frozen=True)
class Node:
    value: Any
    file: str
    place: str = ""

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.file}, at {self.place or 'the top'}: {message}")

    def keys(self) -> list[str]:
        return list(self._typed(dict, "an object"))

    def __contains__(self, key: str) -> bool:
        return self._typed(dict, "an object").get(key) is not None

    def __getitem__(self, key: str) -> "Node":
        if key not in self:
            raise self.refusal(
                f"{key!r} is missing. Export the HS3 file again, with a recent ROOT."
            )
        return self.get(key, None)

    def get(self, key: str, default: Any) -> "Node":
        return Node(self.value[key] if key in self else default, self.file, f"{self.place}/{key}")

    def items(self) -> list["Node"]:
        """The members of a list. Those with a name are placed by it."""
        return [
            Node(item, self.file, f"{self.place}/{_name_of(item) or index}")
            for index, item in enumerate(self._typed(list, "a list"))
        ]

    def by_name(self) -> dict[str, "Node"]:
        named: dict[str, Node] = {}
        for item in self.items():
            if named.setdefault(item["name"].text(), item) is not item:
                raise item.refusal("this name occurs twice. Rename or remove one.")
        return named

    def text(self) -> str:
        return str(self._typed(str, "a string"))

    def texts(self) -> list[str]:
        return [item.text() for item in self.items()]

    def flag(self) -> bool:
        if self.value not in (0, 1):
            raise self._wrong("true or false")
        return bool(self.value)

    def number(self) -> float:
        if not _is_number(self.value):
            raise self._wrong("a finite number")
        return float(self.value)

    def numbers(self, count: int | None = None) -> Floats:
        values = self._typed(list, "a list of numbers")
        if count is not None and len(values) != count:
            raise self.refusal(f"there are {len(values)} numbers for {count} bins. Give one a bin.")
        if not all(map(_is_number, values)):
            values = [item.number() for item in self.items()]
        return np.array(values, dtype=float)

    def _typed(self, kind: type, description: str) -> Any:
        if not isinstance(self.value, kind):
            raise self._wrong(description)
        return self.value

    def _wrong(self, description: str) -> InputError:
        found = reprlib.repr(self.value)
        return self.refusal(f"HS3 has {description} here, not {found}. Correct it or export again.")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)


def _name_of(item: Any) -> str | None:
    name = item.get("name") if isinstance(item, dict) else None
    return name if isinstance(name, str) else None
