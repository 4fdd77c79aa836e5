"""Passing a bundle of arrays to a kernel as one pointer.

Numba passes a named tuple field by field, which for ours is hundreds of words a call. That took
half the time of a small fit, and much of the time to compile.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

_Bundle = TypeVar("_Bundle")


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, bundle: Any) -> None:
        self.bundle = bundle
        super().__init__(f"pclimits.reference({bundle.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.bundle


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.bundle).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.bundle[reference.bundle.fields.index(name)]


def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    position = reference.bundle.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))


lower_getattr_generic(_Reference)(_read_field)


def _refer(_: Any, bundle: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(bundle)(bundle), emit


def _typed(function: Any) -> Callable[[_Bundle], _Bundle]:
    return cast(Callable[[_Bundle], _Bundle], function)


# The reference has the bundle's fields, and lasts until the kernel that made it returns.
by_reference = _typed(intrinsic(_refer))
