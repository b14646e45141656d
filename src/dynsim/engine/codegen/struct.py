"""A record of numbers and flat arrays that Python and compiled code share through one pointer.

Numba passes a tuple of arrays word by word and counts references to each, which costs more than a small
case's whole step.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model
from numpy.typing import ArrayLike, NDArray

WORD = ir.IntType(64)
_SCOPES = ("struct", "parameters", "states", "signals", "volts", "amps")  # areas that never overlap

Scalar = TypeVar("Scalar", int, float)
Element = TypeVar("Element", bound=np.generic)
Inner = TypeVar("Inner", bound="Struct")


class Field:
    """`saved` is its name in a snapshot, if a snapshot must keep it."""

    words = 1

    def __init__(self, kind: Any, saved: str = "") -> None:
        self.kind, self.saved = kind, saved  # `kind` is its type in compiled code
        self.name, self.place = "", 0

    def copy_of(self, struct: "Struct") -> Any:
        return getattr(struct, self.name)


class Number(Field, Generic[Scalar]):
    def __init__(self, scalar: type[Scalar], saved: str = "") -> None:
        super().__init__(types.int64 if scalar is int else types.float64, saved)
        self._type: type[Scalar] = scalar

    def __get__(self, struct: "Struct", owner: type) -> Scalar:
        return struct.views[self._type][self.place]

    def __set__(self, struct: "Struct", value: float) -> None:
        struct.views[self._type][self.place] = self._type(value)


class Array(Field, Generic[Element]):
    """It takes any sequence, and shares an array of its own type. `in_use` says how much is worth saving."""

    words = 2

    def __init__(
        self, element: type[Element], saved: str = "", in_use: Callable[[Any], int] | None = None
    ) -> None:
        super().__init__(types.Array(from_dtype(np.dtype(element)), 1, "C"), saved)
        self._type, self._in_use, self._empty = element, in_use, np.zeros(0, element)

    def __get__(self, struct: "Struct", owner: type) -> NDArray[Element]:
        return struct.objects.get(self.name, self._empty)

    def __set__(self, struct: "Struct", value: ArrayLike) -> None:
        array = struct.objects[self.name] = np.ascontiguousarray(value, self._type).reshape(-1)
        struct.words[self.place : self.place + 2] = array.ctypes.data, array.size

    def copy_of(self, struct: "Struct") -> NDArray[Element]:
        return getattr(struct, self.name)[: self._in_use(struct) if self._in_use else None].copy()


class Part(Field, Generic[Inner]):
    """A struct that lies inside another, so that reaching it costs nothing."""

    def __init__(self, inner: type[Inner]) -> None:
        super().__init__(inner.pointer)
        self.inner, self.words = inner, inner.size

    def __get__(self, struct: "Struct", owner: Any) -> Inner:
        return struct.objects[self.name]


class Struct:
    """Subclasses declare their fields as `Number`, `Array` or `Part`. All start zero or empty."""

    fields: ClassVar[dict[str, Field]]
    size: ClassVar[int]  # in words
    pointer: ClassVar["StructType"]  # its type in compiled code

    def __init_subclass__(cls) -> None:
        cls.fields, cls.size = {name: f for name, f in vars(cls).items() if isinstance(f, Field)}, 0
        for name, field in cls.fields.items():
            field.name, field.place, cls.size = name, cls.size, cls.size + field.words
        cls.pointer = StructType(cls.__name__, {name: (f.place, f.kind) for name, f in cls.fields.items()})

    def __init__(self, within: NDArray[np.int64] | None = None, **values: Any) -> None:
        self.words = np.zeros(self.size, np.int64) if within is None else within
        self.address: int = self.words.ctypes.data
        self.views: dict[type, Any] = {int: self.words.data, float: self.words.view(np.float64).data}
        self.objects: dict[str, Any] = {
            name: field.inner(self.words[field.place : field.place + field.words])
            for name, field in self.fields.items()
            if isinstance(field, Part)
        }
        for name, value in values.items():
            setattr(self, name, value)

    @cached_property
    def saved_fields(self) -> list[tuple["Struct", Field]]:
        """Its own and its parts', each with the struct that holds it."""
        parts = [self.objects[name] for name, field in self.fields.items() if isinstance(field, Part)]
        return [(struct, f) for struct in (self, *parts) for f in struct.fields.values() if f.saved]


def layouts() -> list[Any]:
    """Of every struct. They shape machine code without being called by it."""
    return [(s.__name__, [(n, str(f.kind)) for n, f in s.fields.items()]) for s in Struct.__subclasses__()]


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
    own, others = _scopes(builder.module, area)
    access.set_metadata("alias.scope", own)
    access.set_metadata("noalias", others)
    return access


@lru_cache(2 * len(_SCOPES))
def _scopes(module: Any, area: str) -> tuple[Any, Any]:
    add = module.add_metadata
    scopes = {name: add([name, add(["dynsim"])]) for name in _SCOPES}
    return add([scopes.pop(area)]), add(list(scopes.values()))


def _word(builder: Any, pointer: Any, place: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [WORD(place)]), kind.as_pointer())


def array_start(builder: Any, pointer: Any, place: int, element: Any) -> Any:
    return tagged(builder, builder.load(_word(builder, pointer, place, element.as_pointer())), "struct")


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    place, kind = struct.fields[name]
    if isinstance(kind, StructType):
        return builder.gep(pointer, [WORD(place)])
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
