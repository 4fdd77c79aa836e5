"""From an error or Ctrl-C to one message and an exit status."""

import errno
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from pclimits._errors import ComputationError, InputError, PclimitsError
from pclimits._support.failures import OUT_OF_MEMORY, is_interrupt, is_out_of_memory

STATUS = 128 + signal.SIGINT

_SECONDS_TO_CLEAN_UP = 10.0
_SECONDS_TO_EXIT = 2.0


class _Handler:
    """Insists, because Python drops an exception that is raised in a finaliser or a callback."""

    def __init__(self) -> None:
        self.deadline: float | None = None
        self.leaving = False

    def __call__(self, *_: Any) -> None:
        if self.deadline is None:
            self.deadline = time.monotonic() + _SECONDS_TO_CLEAN_UP
            threading.Thread(target=self._repeat, daemon=True).start()
        elif time.monotonic() > self.deadline:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        if not (self.leaving or is_interrupt(sys.exception())):
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        while True:
            time.sleep(0.5)
            os.kill(os.getpid(), signal.SIGINT)


@contextmanager
def ending_by_signal() -> Iterator[None]:
    """Handle Ctrl-C for the whole life of the process, and end by that signal."""
    in_charge = (
        signal.getsignal(signal.SIGINT) is signal.default_int_handler  # not in a background job
        and threading.current_thread() is threading.main_thread()
    )
    if sys.platform == "win32" or not in_charge:
        yield
        return
    handler, report = _Handler(), sys.unraisablehook
    sys.unraisablehook = lambda lost: report(lost) if handler.deadline is None else None
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        handler.leaving = True
        if handler.deadline is None:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # nothing is left to clean up
        else:
            handler.deadline = time.monotonic() + _SECONDS_TO_EXIT  # threads may still compute
            # For this exception Python itself ends by the signal, after its own cleaning up.
            sys.excepthook = lambda *_: None
            raise KeyboardInterrupt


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
            message, status = "\nInterrupted.", STATUS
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
