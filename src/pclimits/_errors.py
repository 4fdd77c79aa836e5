"""What can go wrong: two errors, and the warnings that travel with a result."""

from dataclasses import dataclass


class PclimitsError(Exception):
    """Base class of every error that pclimits raises on purpose."""


class InputError(PclimitsError):
    """A file, model or option cannot be used. The command exits with status 2."""


class ComputationError(PclimitsError):
    """The input is sound, but no trustworthy number came of it. The command exits with status 1."""


class PclimitsWarning(UserWarning):
    """The category under which a result's warnings reach Python's `warnings` module."""


# A traceback then shows the name by which to catch it.
for _public in (PclimitsError, InputError, ComputationError, PclimitsWarning):
    _public.__module__ = "pclimits"


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code` for programs, and a `message` for people."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"
