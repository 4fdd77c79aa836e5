"""What a conversion returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pclimits._errors import InputError, Notice


@dataclass(frozen=True)
class Conversion:
    """A pyhf workspace, with a patchset if there are several signals, and what was approximated.

    If the measurements of the input differ in their channels or their notices, `workspace` holds
    only those that match the first, and `measurement_variants` has one entry for every
    measurement. Otherwise that mapping is empty. Looking up a measurement that cannot be
    converted raises its `InputError`.
    """

    workspace: dict[str, Any]
    patchset: dict[str, Any] | None = None
    notices: tuple[Notice, ...] = ()
    measurement_variants: Mapping[str, "Conversion"] = field(default_factory=dict)


class _Variants(Mapping[str, Conversion]):
    """One measurement that is refused must not stand in the way of the others."""

    def __init__(self, outcomes: dict[str, Conversion | InputError]) -> None:
        self._outcomes = outcomes

    def __getitem__(self, name: str) -> Conversion:
        outcome = self._outcomes[name]
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def __contains__(self, name: object) -> bool:
        return name in self._outcomes

    def __iter__(self) -> Iterator[str]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)


def merge_measurements(names: list[str], convert: Callable[[str], Conversion]) -> Conversion:
    """Convert each measurement, and put those that share their channels into one workspace."""
    outcomes: dict[str, Conversion | InputError] = {}
    for name in names:
        try:
            outcomes[name] = convert(name)
        except InputError as error:
            outcomes[name] = error
    variants = _Variants(outcomes)
    converted = [outcome for outcome in outcomes.values() if isinstance(outcome, Conversion)]
    first = converted[0] if converted else variants[names[0]]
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
        measurement_variants={} if len(alike) == len(names) else variants,
    )
