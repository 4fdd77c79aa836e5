"""Garbage collection in the processes that are ours: the command's, and its workers'."""

import atexit
import gc


def collect_less() -> None:
    """Imports and workspaces make millions of objects and few cycles, yet each is scanned often."""
    gc.set_threshold(200_000, 10, 10)
    atexit.register(gc.freeze)
