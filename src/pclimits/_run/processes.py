"""Worker processes on this machine, which end with the run however that ends.

loky neither forks, which hangs under JAX, nor needs a __main__ guard in scripts.
"""

import concurrent.futures
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import loky

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def worker_processes(jobs: int, prepare: Callable[[], Any]) -> Iterator[Any]:
    """An executor, whose workers each call `prepare` first."""
    executor = loky.ProcessPoolExecutor(
        jobs, initializer=_start_worker, initargs=(prepare, os.getpid()), env=_ONE_THREAD
    )
    try:
        # Ctrl-C interrupts only the main thread, so it cannot leave a worker half started.
        with concurrent.futures.ThreadPoolExecutor(1) as starter:
            starter.submit(_launch, executor).result()
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def _launch(executor: Any) -> None:
    """Start the workers with Ctrl-C blocked, which they inherit. Only the parent reports it."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # now, because starting it unblocks the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    executor.submit(int)


def _start_worker(prepare: Callable[[], Any], parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    prepare()
