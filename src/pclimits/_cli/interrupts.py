"""Ctrl-C: the run cleans up, and the process then ends by the signal.

A shell reports that as status 130. It also leaves a loop, which a plain exit with 130 does not do.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pclimits._support.failures import is_interrupt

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
    """For the whole life of the process."""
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
