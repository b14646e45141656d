"""A record of numbers and flat arrays that Python and compiled code share through one pointer.

Numba passes a tuple of arrays word by word and counts references to each, which costs more than a small
case's whole step.
"""

from typing import Any, ClassVar, get_args

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

WORD = ir.IntType(64)
_SCOPES = ("struct", "parameters", "states", "signals", "volts", "amps")  # areas that never overlap


class Struct:
    """Subclasses annotate their fields as `int`, `float` or `Annotated[Any, dtype]` for an array.

    All start zero or empty. An array field takes any sequence, and shares an array of its dtype.
    """

    fields: ClassVar[dict[str, tuple[int, Any]]]  # of each, its first word and its numba type
    pointer: ClassVar["StructType"]  # its type in compiled code
    address: int
    words: Any
    views: Any

    def __init_subclass__(cls) -> None:
        cls.fields = {}
        for place, (name, annotation) in enumerate(cls.__annotations__.items()):
            if arguments := get_args(annotation):
                element = arguments[-1]
                cls.fields[name] = 2 * place, types.Array(from_dtype(np.dtype(element)), 1, "C")
                setattr(cls, name, np.zeros(0, element))
            else:
                cls.fields[name] = 2 * place, {int: types.int64, float: types.float64}[annotation]
                setattr(cls, name, _number(2 * place, annotation))
        cls.pointer = StructType(cls.__name__, cls.fields)

    def __init__(self, **values: Any) -> None:
        words = np.zeros(2 * len(self.fields), np.int64)
        self.__dict__.update(words=words, address=words.ctypes.data)
        self.__dict__.update(views={int: words.data, float: words.view(np.float64).data})
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        place, kind = self.fields[name]
        if isinstance(kind, types.Array):
            value = np.ascontiguousarray(value, kind.dtype.name).reshape(-1)
            self.words[place : place + 2] = value.ctypes.data, value.size
        super().__setattr__(name, value)


def _number(place: int, kind: type) -> property:
    def write(struct: Struct, value: float) -> None:
        struct.views[kind][place] = kind(value)

    return property(lambda struct: struct.views[kind][place], write)


class StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        super().__init__(name)
        self.fields = fields


@register_model(StructType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, struct: StructType) -> None:
        super().__init__(manager, struct, WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def tagged(builder: Any, access: Any, area: str) -> Any:
    """Tell LLVM that a load or a store overlaps none that is tagged with another area."""
    add = builder.module.add_metadata
    scopes = {name: add([name, add(["dynsim"])]) for name in _SCOPES}
    access.set_metadata("alias.scope", add([scopes.pop(area)]))
    access.set_metadata("noalias", add(list(scopes.values())))
    return access


def _word(builder: Any, pointer: Any, place: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [WORD(place)]), kind.as_pointer())


def array_start(builder: Any, pointer: Any, place: int, element: Any) -> Any:
    return tagged(builder, builder.load(_word(builder, pointer, place, element.as_pointer())), "struct")


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    place, kind = struct.fields[name]
    if not isinstance(kind, types.Array):
        return tagged(
            builder, builder.load(_word(builder, pointer, place, context.get_value_type(kind))), "struct"
        )
    element = context.get_data_type(kind.dtype)
    size, stride = (
        builder.load(_word(builder, pointer, place + 1, WORD)),
        WORD(context.get_abi_sizeof(element)),
    )
    array = context.make_array(kind)(context, builder)
    start = array_start(builder, pointer, place, element)
    context.populate_array(array, data=start, shape=[size], strides=[stride], itemsize=stride, meminfo=None)
    return array._getvalue()


@lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    place, kind = signature.args[0].fields[name]
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    builder.store(value, _word(builder, arguments[0], place, value.type))


def finder(struct: type[Struct]) -> Any:
    """A function for compiled code that takes such a struct's address and gives the struct."""

    @intrinsic
    def at(typing: Any, address: Any) -> Any:
        return struct.pointer(types.int64), lambda _, builder, __, a: builder.inttoptr(
            a[0], WORD.as_pointer()
        )

    return at


@intrinsic
def address_of(typing: Any, struct: Any) -> Any:
    return types.int64(struct), lambda _, builder, __, arguments: builder.ptrtoint(arguments[0], WORD)


@intrinsic
def call(typing: Any, address: Any, group: Any, step: Any, first: Any, last: Any) -> Any:
    """Call the kernel at `address`. The stepping loop is thus compiled once for all models."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(WORD, [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(types.int64, group, step, types.int64, types.int64), generate
