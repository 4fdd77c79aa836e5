"""Building pyhf's workspaces and models quickly and quietly."""

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Keep Python's cycle collector off while a large tree of lists is built.

    Its scans would add up to 70% to the cost of loading a point (`benchmarks/run.py loading`).
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def without_log_of_clipping() -> Iterator[None]:
    """pyhf logs a warning whenever it builds a clipped model, although the user asked for one."""

    def is_other(record: logging.LogRecord) -> bool:
        return not record.getMessage().startswith("Clipping expected data")

    logger = logging.getLogger("pyhf.pdf")
    logger.addFilter(is_other)
    try:
        yield
    finally:
        logger.removeFilter(is_other)
