"""How kernels are compiled and cached."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from pclimits._likelihood.kernel_cache import CachedKernel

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
    jit = functools.partial(numba.njit, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(_Function, CachedKernel(function, jit, _SOURCE_DIGEST))
