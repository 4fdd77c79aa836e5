"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, for vector instructions; infinities and NaN keep their meaning.
# Kernels allocate nothing, so they run without Numba's reference counts (`_nrt`), which would
# cost more than the arithmetic and double the time to compile.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "_nrt": False,
}

# Numba notices a change only in the file of the cached function, not in what that calls.
_SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call."""
    compiled = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A kernel that is merged into its one caller, so that what it calls is compiled once less."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def shared(function: _Function) -> _Function:
    """A function that kernels call compiled, and that Python calls as it stands."""
    return cast(_Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def entry_point(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    try:
        compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
        _Announcer.message = (
            "Compiling the fit kernels, which takes about half a minute. "
            "Set NUMBA_CACHE_DIR to a writable folder to do this only once."
        )
    return cast(_Function, compiled)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, if the kernels are not in the cache."""

    message = "Compiling the fit kernels. This happens once, and takes about half a minute."

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if _Announcer.message and module.startswith(__package__):
            print(_Announcer.message, file=sys.stderr, flush=True)
            _Announcer.message = ""

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
