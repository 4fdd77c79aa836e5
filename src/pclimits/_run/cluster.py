"""Dask, which is optional."""

import concurrent.futures
import logging
import pickle
import secrets
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pclimits._errors import ComputationError, InputError

KEPT = "what is in a toy file or checkpoint is kept"

_CONNECT_SECONDS = 15
# An adaptive cluster grows with the work that it sees queued, and a late worker takes from it.
_LEAST_BACKLOG, _BACKLOG_A_WORKER = 64, 16


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install pclimits with its 'dask' extra, "
            "or run: pip install distributed"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Give the address that the scheduler prints, such as tcp://HOST:8786."
        ) from None
    try:
        yield client
    finally:
        # Closing while it looks for a lost scheduler, the client logs a traceback of its own.
        before = logging.root.manager.disable
        logging.disable(logging.ERROR)
        try:
            client.close()
        finally:
            logging.disable(before)


class DaskBackend:
    """Dask gets only bytes and a function that is sent by value.

    So it cannot take our tuples and strings for parts of a task graph, the scheduler needs no
    pclimits, and a worker without it fails its task, where it would drop out and hang the run.
    """

    def __init__(self, client: Any, token: str, payload: bytes, call: Any) -> None:
        self._client, self._call, self._token = client, call, token
        with _reporting(client), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, not scattered data: the scheduler can make it again if its workers die.
            self._payload = client.submit(bytes, payload, key=_key("model"))
        self._width, self._asked = 1, -float("inf")

    def width(self) -> int:
        # Batch workers come and go during a run.
        if time.monotonic() - self._asked > 2:
            with _reporting(self._client):
                self._width = max(sum(self._client.nthreads().values()), 1)
            self._asked = time.monotonic()
        return self._width

    def backlog(self) -> int:
        return max(_LEAST_BACKLOG, _BACKLOG_A_WORKER * self.width())

    def submit(self, function: Any, item: Any, *, again: bool) -> Any:
        import cloudpickle

        def run(task: bytes, payload: bytes) -> Any:
            call, token, *work = pickle.loads(task)
            return call(token, payload, *work)

        task = cloudpickle.dumps((self._call, self._token, function, item))
        with _reporting(self._client):
            return self._client.submit(run, task, self._payload, key=_key("task"))

    def result(self, future: Any) -> Any:
        with _reporting(self._client):
            return future.result()


def _key(kind: str) -> str:
    return f"pclimits-{kind}-{secrets.token_hex(16)}"


@contextmanager
def _reporting(client: Any) -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise ComputationError(
            "A task killed every Dask worker that ran it, perhaps for lack of memory. Check the "
            f"workers' logs, and run again; {KEPT}."
        ) from error
    except Exception as error:
        # What a closed client raises depends on Dask's version.
        lost = isinstance(error, concurrent.futures.CancelledError | OSError)
        if not lost and client.status == "running":
            raise
        raise ComputationError(
            "The Dask scheduler is gone, or has cancelled the work. Check that it is running, "
            f"and run again; {KEPT}."
        ) from error
