"""Importing pyhf without the parts of SciPy that it loads but that we seldom need."""

import importlib
import sys
from types import ModuleType
from typing import Any

from pclimits._process import process_is_ours

# pyhf takes `norm`, `poisson` and `toms748` from these, which costs a third of a short run.
_SLOW_MODULES = ("scipy.stats", "scipy.optimize")


class _Deferred:
    """Stands for a function or object of a module, which is imported when this is first used."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def _real(self) -> Any:
        return getattr(importlib.import_module(self._module), self._name)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real(), name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._real()(*args, **kwargs)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> _Deferred:
        if name not in ("norm", "poisson", "toms748"):
            raise AttributeError(name)
        return _Deferred(self.__name__, name)


def import_pyhf() -> None:
    """Does nothing in a user's own program, whose pyhf must be the ordinary one."""
    if "pyhf" in sys.modules or not process_is_ours():
        return
    stand_ins = {name: _StandIn(name) for name in _SLOW_MODULES if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        importlib.import_module("pyhf")
    except (ImportError, AttributeError):  # this pyhf needs more, so it starts again without us
        for name in [name for name in sys.modules if name.partition(".")[0] == "pyhf"]:
            del sys.modules[name]
    finally:
        for name in stand_ins:
            del sys.modules[name]
