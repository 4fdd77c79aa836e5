"""A part of a JSON document that knows its place, and complains about the wrong type."""

import math
import re
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Floats
from pclimits._support.wording import choices_hint

Version = tuple[int, ...]
_NEWEST = (0, 3)


@dataclass(frozen=True)
class Node:
    value: Any
    file: str
    place: str = ""

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.file}, at {self.place or 'the top'}: {message}")

    def mapping(self) -> dict[str, Any]:
        return dict(self._typed(dict, "an object"))

    def allow(self, *keys: str) -> None:
        """Any other key may change the model, so it is refused and not skipped."""
        for key in self.mapping():
            if key not in keys and key in self:
                raise self.refusal(
                    f"the key {key!r} is not supported here, and might change the model. Remove "
                    f"it if it does not. {choices_hint(key, keys)}"
                )

    def look_up(self, members: dict[str, "Node"], section: str) -> "Node":
        """What this reference names."""
        if self.text() not in members:
            hint = choices_hint(self.text(), members)
            raise self.refusal(f"{self.text()!r} is not among the {section}. {hint}")
        return members[self.text()]

    def one_or_more(self, key: str) -> list["Node"]:
        found = self.get(key, [])
        return [found] if isinstance(found.value, str) else found.items()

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
            # ROOT writes an analysis, with its parts, once for each ModelConfig that has it.
            if named.setdefault(item["name"].text(), item).value != item.value:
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


@dataclass(frozen=True)
class Dialect:
    """Which version of HS3 a file follows, and what wrote it.

    `legacy` is before HS3 0.3. `packages` has the writers' versions, by lower-case name.
    """

    legacy: bool
    packages: dict[str, Version]

    @property
    def is_old_root(self) -> bool:
        """These exports lose or change parts of some models."""
        return self.legacy and "root" in self.packages


def read_dialect(document: Node) -> Dialect:
    metadata = document.get("metadata", {})
    stated = metadata.get("hs3_version", "0.2")
    version = _version(stated)
    if not version or version[:2] > _NEWEST:
        raise stated.refusal(
            f"HS3 {stated.value} is not known here, and its keys may mean something else. Export "
            "the model as HS3 0.2 or 0.3, or update pclimits."
        )
    listed = metadata.get("packages", [])
    packages = {
        package["name"].text().lower(): _version(package.get("version", ""))
        for package in (listed.items() if isinstance(listed.value, list) else ())
        if isinstance(package.value, dict)
    }
    return Dialect(version < _NEWEST, packages)


def _version(node: Node) -> Version:
    return tuple(map(int, re.findall(r"\d{1,6}", str(node.value))[:3]))
