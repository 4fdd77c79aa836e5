"""Numba's cache on disk, made safe to share and harmless to lose.

Numba runs whatever bytes it finds there. So we keep a checksum beside a function's files, and
delete them unless it matches.
"""

import hashlib
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import event

from pclimits._errors import InputError
from pclimits._likelihood.protocol import NotReproducibleError
from pclimits._support.failures import is_interrupt
from pclimits._support.files import write_text

_REMEDY = "Set NUMBA_CACHE_DIR to a writable folder with free space, to do this only once."

_TOLD: set[str] = set()


class CachedKernel:
    """A kernel whose machine code is kept on disk.

    `function`, compiled by `jit` when first called. `version` changes with all that it calls.
    """

    def __init__(self, function: Callable[..., Any], jit: Callable[..., Any], version: str) -> None:
        # Numba numbers the files of one name in the order of their arrival, with no lock. Two jobs
        # on different processors could take the same number, so each kind gets its own name.
        function.__qualname__ += f"_{version}_{_target()}"
        self._function, self._jit = function, jit
        self._dispatcher: Any = None
        self._folder: Path | None = None
        self._failure: Exception | None = None  # to compile, which is too slow to try again
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        if self._failure is None:
            try:
                return self._run(arguments)
            except (InputError, MemoryError):
                raise
            except Exception as error:  # Numba and LLVM fail under many classes
                if is_interrupt(error) or (self._dispatcher and self._dispatcher.overloads):
                    raise
                self._failure = error
        raise NotReproducibleError(
            f"Numba {numba.__version__} cannot compile the fit kernels "
            f"({type(self._failure).__name__}), so try an earlier Numba or a later pclimits"
        ) from self._failure

    def _run(self, arguments: tuple[Any, ...]) -> Any:
        dispatcher = self._dispatcher or self._open()
        known = len(dispatcher.overloads)
        try:
            return dispatcher(*arguments)
        except OSError as error:  # from the cache: kernels touch no file
            if len(dispatcher.overloads) == known:
                self._dispatcher = self._uncached()
            else:
                place = f"{self._folder} ({error.strerror})"
                _tell(f"The compiled fit kernels cannot be kept in {place}. {_REMEDY}")
            return self._dispatcher(*arguments)
        finally:
            if len(dispatcher.overloads) > known and self._folder and dispatcher.stats.cache_misses:
                with suppress(OSError, InputError):
                    write_text(self._seal(), self._checksum())

    def _open(self) -> Any:
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, but the fit kernels run only when compiled. Unset it, "
                "or use engine 'pyhf', which is slower."
            )
        with self._lock:
            if self._dispatcher is None:
                try:
                    dispatcher = self._jit(cache=True)(self._function)
                    self._folder = Path(dispatcher.stats.cache_path)
                    self._drop_if_damaged()
                except (RuntimeError, OSError):  # the first if no folder can be written
                    dispatcher = self._uncached()
                self._dispatcher = dispatcher
        return self._dispatcher

    def _uncached(self) -> Any:
        self._folder = None
        _Announcer.explain(f"Compiling the fit kernels, which takes about half a minute. {_REMEDY}")
        return self._jit()(self._function)

    def _drop_if_damaged(self) -> None:
        with suppress(OSError):
            if self._seal().read_bytes() == self._checksum().encode():
                return
        for file in self._files():
            _Announcer.explain(
                f"The fit kernels in {self._folder} are damaged or incomplete. Compiling them "
                "again, which takes about half a minute."
            )
            file.unlink(missing_ok=True)

    def _name(self) -> str:
        return self._function.__qualname__.rpartition(".")[2]

    def _files(self) -> list[Path]:
        assert self._folder
        return sorted(self._folder.glob(f"*.{self._name()}-*.nb[ic]"))

    def _seal(self) -> Path:
        assert self._folder
        return self._folder / f"{self._name()}.sha256"

    def _checksum(self) -> str:
        return "".join(
            f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.name}\n"
            for file in self._files()
        )


def _target() -> str:
    """A digest of the processor, and of the software that compiles for it."""
    config, features = numba.config, ""
    with suppress(RuntimeError):  # LLVM cannot tell them on every system
        features = binding.get_host_cpu_features().flatten()
    parts = (
        (binding.get_process_triple(), binding.get_host_cpu_name(), features),
        (config.CPU_NAME, config.CPU_FEATURES, config.ENABLE_AVX),
        (numba.__version__, llvmlite.__version__, sys.version_info[:2]),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _tell(message: str) -> None:
    if message not in _TOLD:
        _TOLD.add(message)
        with suppress(OSError):  # the log may be on the disk that is full
            print(message, file=sys.stderr, flush=True)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, if the kernels are not in the cache."""

    message = "Compiling the fit kernels. This happens once, and takes about half a minute."

    @classmethod
    def explain(cls, message: str) -> None:
        cls.message = cls.message and message

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if _Announcer.message and module.startswith(f"{__package__}.kernels"):
            _tell(_Announcer.message)
            _Announcer.message = ""

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
