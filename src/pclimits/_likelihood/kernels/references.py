"""Passing a bundle of arrays to a kernel as one pointer.

Numba passes a named tuple field by field, which for ours is hundreds of words a call. Copying them
would take most of the time of a small fit.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, bundle: Any) -> None:
        self.bundle = bundle
        super().__init__(f"pclimits.reference({bundle.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.bundle


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    """The pointer, and the fields as read on entry.

    Loops that read fields through the pointer are miscompiled by LLVM 15, which Numba 0.61 has.
    """

    def __init__(self, manager: Any, reference: _Reference) -> None:
        fields = manager.lookup(reference.bundle).get_value_type()
        super().__init__(manager, reference, ir.LiteralStructType([fields.as_pointer(), fields]))

    def get_argument_type(self) -> Any:
        return self.be_type.elements[0]

    def as_argument(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)

    def from_argument(self, builder: Any, pointer: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, [pointer, builder.load(pointer)])


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.bundle[reference.bundle.fields.index(name)]


def _read_field(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    position = reference.bundle.fields.index(name)
    return builder.extract_value(value, [1, position])


lower_getattr_generic(_Reference)(_read_field)


def _refer(_: Any, bundle: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = cgutils.alloca_once_value(builder, values[0])
        return cgutils.make_anonymous_struct(builder, [pointer, values[0]])

    return _Reference(bundle)(bundle), emit


# The reference has the bundle's fields, and lasts until the kernel that made it returns.
by_reference: Callable[[Any], Any] = intrinsic(_refer)
