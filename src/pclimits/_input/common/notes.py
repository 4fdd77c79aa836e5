"""The notices of one conversion."""

from pclimits._errors import InputError, Notice
from pclimits._support.wording import abbreviate

APPROXIMATED = "approximated-on-import"
NOTED = "noted-on-import"


class Notes:
    """Collects notices about the file `name`. One message covers all places that share a cause."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._places: dict[tuple[str, str], dict[str, None]] = {}

    def approximated(self, message: str, place: str | None = None) -> None:
        """The workspace differs from the input. `strict` makes this an error."""
        self._add(APPROXIMATED, message, place)

    def noted(self, message: str, place: str | None = None) -> None:
        """The workspace follows the input, which may not say what its author meant."""
        self._add(NOTED, message, place)

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def notices(self, *, strict: bool) -> tuple[Notice, ...]:
        notices = tuple(
            Notice(code, f"{message} Affected: {abbreviate(list(places))}." if places else message)
            for (code, message), places in self._places.items()
        )
        approximations = [notice for notice in notices if notice.code == APPROXIMATED]
        if strict and approximations:
            listing = "".join(f"\n  {notice}" for notice in approximations)
            raise self.refusal(
                "the conversion is not exact. Change the input, or leave out --strict to accept "
                f"this:{listing}"
            )
        return notices

    def _add(self, code: str, message: str, place: str | None) -> None:
        places = self._places.setdefault((code, message), {})
        if place is not None:
            places[place] = None
