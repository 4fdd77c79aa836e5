"""Running tasks here, in threads, in processes, or on a Dask cluster.

A pool has one `shared` object, such as a model, which goes to each worker once.
"""

import concurrent.futures
import functools
import itertools
import multiprocessing
import os
import pickle
import queue
import secrets
import signal
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

import loky

from pclimits._errors import ComputationError, InputError
from pclimits._run.cluster import KEPT, DaskBackend
from pclimits._version import __version__

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_SECONDS_BETWEEN_LOOKS = 1.0
_LOST_WORKER = (
    f"A worker process died, perhaps for lack of memory. Run again with fewer jobs; {KEPT}."
)
_SAME_INSTALLATION = f"Install pclimits {__version__}, and what the model needs, on every worker."

_RECEIVED: OrderedDict[str, Any] = OrderedDict()
_MOST_RECEIVED = 8
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Backend(Protocol):
    def width(self) -> int:
        """How many tasks can run at once."""

    def backlog(self) -> int:
        """How many tasks to keep submitted."""

    def submit(self, function: Any, item: Any, *, again: bool) -> Any: ...

    def result(self, future: Any) -> Any:
        """The answer of a finished future."""


class Pool:
    def __init__(self, shared: Any, backend: _Backend | None) -> None:
        self._shared, self._backend = shared, backend

    @property
    def width(self) -> int:
        return self._backend.width() if self._backend else 1

    def map(
        self, function: Callable[[Any, _Item], _Answer], items: Iterator[_Item]
    ) -> Iterator[tuple[_Item, _Answer]]:
        """Yield each item with `function(shared, item)`, as they finish. Items are taken late."""
        backend = self._backend
        if backend is None:
            yield from ((item, function(self._shared, item)) for item in items)
            return
        running: dict[Any, _Item] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def start(item: _Item, *, again: bool) -> None:
            future = backend.submit(function, item, again=again)
            running[future] = item
            future.add_done_callback(finished.put)

        try:
            while True:
                for item in itertools.islice(items, max(backend.backlog() - len(running), 0)):
                    start(item, again=False)
                if not running:
                    return
                try:
                    future = finished.get(timeout=_SECONDS_BETWEEN_LOOKS)
                except queue.Empty:  # workers may have arrived meanwhile
                    continue
                item, answer = running.pop(future), backend.result(future)
                if isinstance(answer, _NotHere):
                    start(item, again=True)
                else:
                    yield item, answer
        except concurrent.futures.BrokenExecutor as error:
            raise ComputationError(_LOST_WORKER) from error
        except ImportError as error:
            raise InputError(f"A worker lacks a module ({error}). {_SAME_INSTALLATION}") from error
        finally:
            for future in running:
                future.cancel()


class _NotHere:
    """A worker's answer while it has not received the shared object."""


def _token() -> str:
    """A new name for a shared object, which also tells a worker the version that sent it."""
    return f"{__version__} {secrets.token_hex(8)}"


def _receive(token: str, payload: bytes) -> Any:
    if (sender := token.partition(" ")[0]) != __version__:
        raise InputError(
            f"A worker has pclimits {__version__}, but this run has {sender}, and their numbers "
            "may differ. Install the same version on both."
        )
    shared = _RECEIVED[token] = pickle.loads(payload)
    while len(_RECEIVED) > _MOST_RECEIVED:
        _RECEIVED.popitem(last=False)
    return shared


def _call(token: str, payload: bytes | None, function: Any, item: Any) -> Any:
    shared = _RECEIVED.get(token)
    if shared is None and payload is None:
        return _NotHere()
    return function(_receive(token, payload or b"") if shared is None else shared, item)


def _serialise(shared: Any) -> bytes:
    import cloudpickle  # a model's custom modifiers may be closures

    payload: bytes = cloudpickle.dumps(shared)
    return payload


class _Futures:
    """Any `concurrent.futures` executor. A worker that lacks the shared object asks for it."""

    def __init__(self, executor: Any, shared: Any, width: int, token: str | None = None) -> None:
        self._executor, self._shared, self._width = executor, shared, width
        self._token, self._payload = token or _token(), b""
        self._answered = False

    def width(self) -> int:
        return self._width

    def backlog(self) -> int:
        # One task a worker until the first answers, so that few miss the shared object.
        return (2 if self._answered else 1) * self._width

    def submit(self, function: Any, item: Any, *, again: bool) -> Any:
        if isinstance(self._executor, concurrent.futures.ThreadPoolExecutor):
            return self._executor.submit(function, self._shared, item)
        if again and not self._payload:
            self._payload = _serialise(self._shared)
        payload = self._payload if again else None
        return self._executor.submit(_call, self._token, payload, function, item)

    def result(self, future: Any) -> Any:
        answer = future.result()
        self._answered |= not isinstance(answer, _NotHere)
        return answer


def job_count(jobs: int | None) -> int:
    if jobs is not None:
        return int(jobs)
    import loky

    return int(loky.cpu_count())  # within the CPU affinity and the container's quota


@contextmanager
def open_pool(shared: Any, jobs: int, executor: Any, *, threads: bool) -> Iterator[Pool]:
    """Start the workers of a run.

    Without an `executor`, `jobs` threads if the work releases the GIL, or else processes.
    """
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"executor is {executor!r}. Give a concurrent.futures executor or a Dask Client."
            )
        if hasattr(executor, "scheduler_info"):
            yield Pool(shared, DaskBackend(executor, _token(), _serialise(shared), _call))
        else:
            width = getattr(executor, "_max_workers", None) or jobs
            yield Pool(shared, _Futures(executor, shared, width))
    elif jobs > 1 and threads:
        own = concurrent.futures.ThreadPoolExecutor(jobs)
        try:
            yield Pool(shared, _Futures(own, shared, jobs))
        finally:
            own.shutdown(wait=False, cancel_futures=True)  # an interrupt need not wait for a task
    elif jobs > 1 and not multiprocessing.current_process().daemon:
        token = _token()
        prepare = functools.partial(_receive, token, _serialise(shared))
        with worker_processes(jobs, prepare) as processes:
            yield Pool(shared, _Futures(processes, shared, jobs, token))
    else:  # a worker of `multiprocessing.Pool` may not start processes
        yield Pool(shared, None)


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
