"""Calling pyhf under the caller's backend, and taking that backend along to a worker."""

import functools
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyhf

from pclimits._likelihood.protocol import Floats

Backend = tuple[str, str, Any]  # the tensor library, its precision, and the optimiser

_OPTIMIZER_OPTIONS = {
    "scipy": ("maxiter", "tolerance", "solver_options"),
    "minuit": ("maxiter", "tolerance", "errordef", "steps", "strategy"),
}

# pyhf's backend, its loggers and Python's warning filters are all global.
_ONE_AT_A_TIME = threading.RLock()


def to_numpy(tensor: Any) -> Floats:
    """A tensor of any pyhf backend, or a list."""
    if not isinstance(tensor, np.ndarray | list | tuple) and hasattr(tensor, "shape"):
        tensor = pyhf.tensorlib.tolist(tensor)
    return np.array(tensor, dtype=float)


@contextmanager
def quietly() -> Iterator[None]:
    """Trial points may give NaN and failed fits, which are handled here and need no report."""
    logger = logging.getLogger("pyhf.optimize.mixins")
    with _ONE_AT_A_TIME, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        disabled, logger.disabled = logger.disabled, True
        try:
            yield
        finally:
            logger.disabled = disabled


def _method(model: Any, name: str, *arrays: Any) -> Any:
    return getattr(model, name)(*arrays)


@functools.cache
def _jitted_method() -> Any:
    import jax

    return jax.jit(_method, static_argnums=(0, 1))


def call(model: Any, name: str, *arrays: Floats) -> Floats:
    """Call `model.name(*arrays)`. JAX compiles it whole, which is far quicker than by steps."""
    tensors = [pyhf.tensorlib.astensor(array) for array in arrays]
    with quietly():
        if pyhf.tensorlib.name == "jax":
            with suppress(TypeError):  # custom code that JAX cannot trace
                return to_numpy(_jitted_method()(model, name, *tensors))
        return to_numpy(_method(model, name, *tensors))


def describe_backend() -> Backend:
    """The backend in use, in a form that a worker can adopt.

    pyhf's own optimisers go by name and options: it does not recognise a pickled copy.
    """
    tensors, optimizer = pyhf.get_backend()
    if names := _OPTIMIZER_OPTIONS.get(optimizer.name):
        optimizer = optimizer.name, {name: getattr(optimizer, name) for name in names}
    return tensors.name, tensors.precision, optimizer


def backend_name() -> str:
    """The backend in use, as text that is the same in every process."""
    tensors, precision, optimizer = describe_backend()
    return f"{tensors} {precision} {optimizer if isinstance(optimizer, tuple) else optimizer.name}"


def adopt_backend(description: Backend) -> None:
    if description != describe_backend():
        backend, precision, optimizer = description
        if isinstance(optimizer, tuple):
            optimizer = getattr(pyhf.optimize, f"{optimizer[0]}_optimizer")(**optimizer[1])
        pyhf.set_backend(backend, optimizer, precision=precision)
