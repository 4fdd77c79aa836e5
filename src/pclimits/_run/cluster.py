"""Dask, which is optional."""

import concurrent.futures
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pclimits._errors import ComputationError, InputError

_CONNECT_SECONDS = 15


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
    with client:
        yield client


class DaskBackend:
    def __init__(self, client: Any, payload: bytes, call: Any) -> None:
        self._client, self._call, self._token = client, call, secrets.token_hex(8)
        # A task, not scattered data: the scheduler can make it again if its workers die.
        self._payload = client.submit(bytes, payload, key=f"pclimits-model-{self._token}")
        self._width, self._asked = 1, -float("inf")

    def width(self) -> int:
        # Batch workers come and go during a run.
        if time.monotonic() - self._asked > 2:
            self._width = max(sum(self._client.nthreads().values()), 1)
            self._asked = time.monotonic()
        return self._width

    def submit(self, function: Any, item: Any, *, again: bool) -> Any:
        return self._client.submit(
            _run, self._token, self._payload, _Opaque((self._call, function, item)), pure=False
        )

    def result(self, future: Any) -> Any:
        import distributed

        try:
            return future.result()
        except (distributed.KilledWorker, concurrent.futures.CancelledError) as error:
            raise ComputationError(
                f"The Dask cluster lost a task for good ({error}). Check the workers' logs, and "
                "run again; what is in a toy file or checkpoint is kept."
            ) from error


class _Opaque:
    """Keeps Dask from reading tuples, strings and dataclasses as parts of a task graph."""

    def __init__(self, contents: Any) -> None:
        self.contents = contents


def _run(token: str, payload: bytes, task: _Opaque) -> Any:
    call, function, item = task.contents
    return call(token, payload, function, item)
