"""Who wrote an HS3 document, and to which version of the standard."""

import re
from dataclasses import dataclass

from pclimits._input.formats.hs3.node import Node

Version = tuple[int, ...]
_NEWEST = (0, 3)


@dataclass(frozen=True)
class Dialect:
    """`legacy` is before HS3 0.3. `packages` has the writers' versions, by lower-case name."""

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
