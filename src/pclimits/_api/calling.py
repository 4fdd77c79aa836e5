"""What the public functions share: a signature made from their options, and their warnings."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

from pclimits._errors import Notice, PclimitsWarning
from pclimits._origin import load_notices
from pclimits._support.declaring import note_given

_Arguments = ParamSpec("_Arguments")
_Options = TypeVar("_Options")
_Answer = TypeVar("_Answer")


def with_options(
    kind: Callable[_Arguments, _Options],
) -> Callable[[Callable[[_Options], _Answer]], Callable[_Arguments, _Answer]]:
    """Give a function of one dataclass, `kind`, the arguments of that class's constructor.

    Type checkers see them through the `ParamSpec`, and `help` through the signature.
    """

    def decorate(function: Callable[[_Options], _Answer]) -> Callable[_Arguments, _Answer]:
        returns = function.__annotations__["return"]
        signature = inspect.signature(kind).replace(return_annotation=returns)

        @functools.wraps(function)
        def public(*args: Any, **kwargs: Any) -> _Answer:
            try:
                bound = signature.bind(*args, **kwargs).arguments
            except TypeError as error:  # the constructor's own would name a private class
                raise TypeError(f"{function.__name__}() {error}") from None
            given = {name: name for name, value in bound.items() if value is not None}
            return function(note_given(kind(*args, **kwargs), given))

        vars(public)["__signature__"] = signature
        public.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
        public.__annotations__["return"] = returns
        return public

    return decorate


def announce(notices: Iterable[Notice], model: Any = None, depth: int = 0) -> None:
    """Warn the caller of a public function, except of what `load` has said of `model`.

    `depth` counts the calls between a function made by `with_options` and this one.
    """
    for notice in notices:
        if notice not in load_notices(model):
            warnings.warn(str(notice), PclimitsWarning, stacklevel=4 + depth)
