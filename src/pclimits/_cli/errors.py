"""From whatever ends a command early to one message and an exit status."""

import errno
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import click

from pclimits._cli import interrupts
from pclimits._errors import ComputationError, InputError, PclimitsError
from pclimits._support.failures import OUT_OF_MEMORY, is_interrupt, is_out_of_memory


def explained(error: BaseException) -> PclimitsError | None:
    """The error as one of ours; None if it is a bug, or a closed pipe, which click ends quietly."""
    if isinstance(error, PclimitsError):
        return error
    if is_out_of_memory(error):
        return ComputationError(OUT_OF_MEMORY)
    if not isinstance(error, OSError) or error.errno == errno.EPIPE:
        return None
    frames = traceback.walk_tb(error.__traceback__)
    if any(frame.f_code is click.echo.__code__ for frame, _ in frames):
        return InputError(
            f"Standard output cannot be written ({error.strerror}). Free some space, or send it "
            "elsewhere."
        )
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        place = error.filename or "A temporary file"
        return InputError(f"{place}: {error.strerror}. Free some space, or set TMPDIR.")
    return None


@contextmanager
def reporting() -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if is_interrupt(error):
            message, status = "\nInterrupted.", interrupts.STATUS
        elif known := explained(error):
            message, status = f"error: {known}", 2 if isinstance(known, InputError) else 1
        else:
            raise
        with suppress(OSError):
            click.echo("\n".join([message, *getattr(error, "__notes__", ())]), err=True)
        _drop_unwritten()
        raise click.exceptions.Exit(status) from error


def _drop_unwritten() -> None:
    """Python would try again as it exits, complain, and change the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
