"""Numba has named tuples but not their `_replace`. This adds it, for tuples of floats."""

from inspect import Parameter, Signature
from typing import Any

from numba import TypingError, types
from numba.core.typing.templates import AttributeTemplate, bound_function, infer_getattr, signature
from numba.extending import lower_builtin


@infer_getattr
class _Replace(AttributeTemplate):
    key = types.BaseNamedTuple

    @bound_function("namedtuple._replace")
    def resolve__replace(self, old: Any, positional: Any, changes: dict[str, Any]) -> Any:
        for name in set(changes) - set(old.fields):
            raise TypingError(f"there is no state named {name!r}")
        new = types.NamedUniTuple(types.float64, len(old), old.instance_class)
        given = [types.float64 if name in changes else types.none for name in old.fields]
        keywords = [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=None) for name in old.fields]
        return signature(new, *given).replace(pysig=Signature(keywords))


@lower_builtin("namedtuple._replace", types.BaseNamedTuple, types.VarArg(types.Any))
def _lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    old = call.args[0]
    values = [
        context.cast(builder, builder.extract_value(arguments[0], k), old[k], types.float64)
        if given == types.none
        else arguments[k + 1]
        for k, given in enumerate(call.args[1:])
    ]
    return context.make_tuple(builder, call.return_type, values)
