"""What compiled code can do with a model's named tuples: `_replace`, and working with blocks of states.

Only the classes that a model uses gain these. Other named tuples in the process are left as numba has them.
"""

from collections.abc import Iterable
from inspect import Parameter, Signature
from typing import Any

from llvmlite import ir
from numba import TypingError, types
from numba.core.imputils import impl_ret_borrowed, lower_getattr
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    bound_function,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import lower_builtin

from dynsim.engine.codegen.user_defined import names_that_exist
from dynsim.modelling.blocks import blocks_of, joined, updated

PROVIDED = (joined, updated)  # these are lowered here, not compiled from their Python bodies

_classes: set[type] = set()
_block_names: set[str] = set()


def tuple_type(named: Any) -> Any:
    return types.BaseTuple.from_types([types.float64] * len(named._fields), named)


def enable(values: Iterable[Any]) -> None:
    """For the named tuples among these values, and their classes."""
    for named in (value if isinstance(value, type) else type(value) for value in values):
        if issubclass(named, tuple) and hasattr(named, "_fields") and named not in _classes:
            _classes.add(named)
            enable(blocks_of(named).values())
            for name in blocks_of(named).keys() - _block_names:
                _lower_block(name)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = types.BaseNamedTuple

    def resolve(self, value: Any, name: str) -> Any:
        return super().resolve(value, name) if value.instance_class in _classes else None

    def generic_resolve(self, value: Any, name: str) -> Any:
        block, fields = blocks_of(value.instance_class).get(name), value.instance_class._fields
        if not (block or hasattr(value.instance_class, name)):
            raise TypingError(f"Unknown attribute {name!r}. {names_that_exist(name, fields)}")
        return block and tuple_type(block)

    @bound_function("dynsim._replace")
    def resolve__replace(self, old: Any, positional: Any, changes: dict[str, Any]) -> Any:
        for name in set(changes) - set(old.fields):
            raise TypingError(f"there is no state named {name!r}. {names_that_exist(name, old.fields)}")
        given = [types.float64 if name in changes else types.none for name in old.fields]
        keywords = [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=None) for name in old.fields]
        return signature(tuple_type(old.instance_class), *given).replace(pysig=Signature(keywords))


def _by_name(context: Any, builder: Any, kind: Any, value: Any) -> dict[str, Any]:
    """Its fields as doubles. The last are missing where their defaults were left to stand."""
    return {
        name: context.cast(builder, builder.extract_value(value, k), kind[k], types.float64)
        for k, name in enumerate(kind.fields[: len(kind)])
    }


def _made(context: Any, builder: Any, kind: Any, fields: dict[str, Any]) -> Any:
    return context.make_tuple(builder, kind, [fields.get(name, ir.DoubleType()(0)) for name in kind.fields])


@lower_builtin("dynsim._replace", types.BaseNamedTuple, types.VarArg(types.Any))
def _lower_replace(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    fields = _by_name(context, builder, call.args[0], arguments[0])
    for name, kind, value in zip(call.args[0].fields, call.args[1:], arguments[1:], strict=True):
        fields |= {} if kind == types.none else {name: value}
    return _made(context, builder, call.return_type, fields)


def _lower_block(name: str) -> None:
    _block_names.add(name)

    @lower_getattr(types.BaseNamedTuple, name)
    def block(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if name in kind.fields:  # another tuple's own field of that name
            field = builder.extract_value(value, kind.fields.index(name))
            return impl_ret_borrowed(context, builder, kind[kind.fields.index(name)], field)
        own = tuple_type(blocks_of(kind.instance_class)[name])
        return _made(context, builder, own, _by_name(context, builder, kind, value))


def _lower_parts(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    fields: dict[str, Any] = {}
    for kind, value in zip(call.args, arguments, strict=True):
        if isinstance(kind, types.BaseNamedTuple):
            fields |= _by_name(context, builder, kind, value)
    return _made(context, builder, call.return_type, fields)


class _Parts(AbstractTemplate):
    """`joined` and `updated`: a class or a state, then blocks' states."""

    def generic(self, arguments: Any, keywords: Any) -> Any:
        named = arguments[0].instance_class
        for name in {name for part in arguments[1:] for name in part.fields} - set(named._fields):
            raise TypingError(f"there is no state named {name!r}. {names_that_exist(name, named._fields)}")
        return signature(tuple_type(named), *arguments)


for _function in PROVIDED:
    infer_global(_function)(type(_function.__name__, (_Parts,), {"key": _function}))
    lower_builtin(_function, types.VarArg(types.Any))(_lower_parts)
