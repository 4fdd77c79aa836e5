"""What a conversion returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pclimits._errors import Notice


@dataclass(frozen=True)
class Conversion:
    """A pyhf workspace, with a patchset if there are several signals, and what was approximated.

    If the measurements of the input differ in their channels or their notices, `workspace` holds
    only those that match the first, and `measurement_variants` has one entry for every
    measurement. Otherwise that mapping is empty.
    """

    workspace: dict[str, Any]
    patchset: dict[str, Any] | None = None
    notices: tuple[Notice, ...] = ()
    measurement_variants: Mapping[str, "Conversion"] = field(default_factory=dict)
