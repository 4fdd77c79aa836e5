"""What a conversion returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pclimits._errors import InputError, Notice


@dataclass(frozen=True)
class Conversion:
    """A pyhf workspace, with a patchset if there are several signals, and what was approximated.

    It is not yet checked. If the measurements of the input differ in their channels or their
    notices, `workspace` holds only those that match the first, and `measurement_variants` has one
    entry for every measurement. Otherwise that mapping is empty. The entry of a measurement that
    cannot be converted is its error, so that it does not stand in the way of the others.
    """

    workspace: dict[str, Any]
    patchset: dict[str, Any] | None = None
    notices: tuple[Notice, ...] = ()
    measurement_variants: Mapping[str, "Conversion | InputError"] = field(default_factory=dict)
    # Names for sets of parameters, which pyhf's JSON has no place for.
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


class ConvertedPoint(NamedTuple):
    """One of several models of a source.

    `file` is for messages. `mass` is set where it is the point's one coordinate.
    """

    name: str
    file: str
    outcome: Conversion | InputError
    mass: float | None = None


def merge_measurements(names: list[str], convert: Callable[[str], Conversion]) -> Conversion:
    """Convert each measurement, and put those that share their channels into one workspace."""
    outcomes: dict[str, Conversion | InputError] = {}
    for name in names:
        try:
            outcomes[name] = convert(name)
        except InputError as error:
            outcomes[name] = error
    converted = [outcome for outcome in outcomes.values() if isinstance(outcome, Conversion)]
    first = converted[0] if converted else outcomes[names[0]]
    if isinstance(first, InputError):
        raise first
    alike = [
        other.workspace["measurements"][0]
        for other in converted
        if other.notices == first.notices
        and all(
            other.workspace[key] == first.workspace[key] for key in ("channels", "observations")
        )
    ]
    return Conversion(
        {**first.workspace, "measurements": alike},
        notices=first.notices,
        measurement_variants={} if len(alike) == len(names) else outcomes,
    )
