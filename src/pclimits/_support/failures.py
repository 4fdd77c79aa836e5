"""Recognising a failure by its causes, since libraries wrap it in errors of their own."""

import errno
from collections.abc import Iterator

OUT_OF_MEMORY = "Out of memory. Ask for more, or run with fewer jobs (-j) or fewer toys."

# How the loader of libraries, and `threading`, say that they have met the limit.
_SYMPTOMS = ("failed to map segment", "cannot allocate memory", "can't start new thread")


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error, the one that led to it, and so on."""
    seen: list[BaseException] = []
    while error is not None and error not in seen:
        yield error
        seen.append(error)
        error = error.__cause__ or error.__context__


def is_interrupt(error: BaseException | None) -> bool:
    return any(isinstance(cause, KeyboardInterrupt) for cause in causes(error))


def is_out_of_memory(error: BaseException) -> bool:
    return any(
        isinstance(cause, MemoryError)
        or getattr(cause, "errno", None) == errno.ENOMEM
        or any(symptom in str(cause).lower() for symptom in _SYMPTOMS)
        for cause in causes(error)
    )
