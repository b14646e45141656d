"""Single operations that numba has no word for: complex products in one register, prefetching, atomics."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dynsim.engine.codegen.struct import WORD

_PAIR, _INDEX = ir.VectorType(ir.DoubleType(), 2), ir.IntType(32)
_FUSED = ("contract",)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, k: int, element: Any) -> Any:
    """Of the element that arguments k and k + 1, an array and a place in it, name."""
    start = context.make_array(signature.args[k])(context, builder, arguments[k]).data
    place = context.cast(builder, arguments[k + 1], signature.args[k + 1], types.int64)
    return builder.gep(builder.bitcast(start, element.as_pointer()), [place])


def _product(sign: float) -> Any:
    """`f(x, i, a, j, b, k)` adds `sign * a[j] * b[k]` to `x[i]`, in half the instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        places = [_address(context, builder, signature, arguments, k, _PAIR) for k in (0, 2, 4)]
        total, left, right = (builder.load(place, align=8) for place in places)

        def lanes(pair: Any, *order: int) -> Any:
            return builder.shuffle_vector(pair, pair, ir.Constant(ir.VectorType(_INDEX, 2), order))

        straight = builder.fmul(lanes(left, 0, 0), ir.Constant(_PAIR, [sign, sign]))
        crossed = builder.fmul(lanes(left, 1, 1), ir.Constant(_PAIR, [-sign, sign]))
        result = builder.fmul(straight, right, flags=_FUSED)
        result = builder.fadd(total, result, flags=_FUSED)
        result = builder.fadd(result, builder.fmul(crossed, lanes(right, 1, 0), flags=_FUSED), flags=_FUSED)
        builder.store(result, places[0], align=8)

    return intrinsic(lambda typing, x, i, a, j, b, k: (types.none(x, i, a, j, b, k), generate))


add_product, subtract_product = _product(1.0), _product(-1.0)


@intrinsic
def add_in_any_order(typing: Any, total: Any, term: Any) -> Any:
    """Which lets LLVM keep a loop's sum in a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=(*_FUSED, "reassoc", "nsz"))

    return types.float64(types.float64, types.float64), generate


@intrinsic
def stretch(typing: Any, numbers: Any, start: Any, end: Any) -> Any:
    """`numbers[start:end]` for bounds that lie within it. A slice's checks cost as much as a short loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(numbers)(context, builder, arguments[0])
        size = builder.sub(arguments[2], arguments[1])
        array.data = builder.gep(array.data, [arguments[1]])
        array.nitems, array.shape = size, builder.insert_value(array.shape, size, 0)
        return array._getvalue()

    return numbers(numbers, types.int64, types.int64), generate


@intrinsic
def prefetch(typing: Any, numbers: Any, k: Any) -> Any:
    """Start to bring a cache line in from further away."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = _address(context, builder, signature, arguments, 0, WORD)
        kind = ir.FunctionType(ir.VoidType(), [place.type, *[_INDEX] * 3])
        fetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(fetch, [place, _INDEX(0), _INDEX(2), _INDEX(1)])  # to read, to the second level, data

    return types.none(numbers, k), generate


@intrinsic
def read_shared(typing: Any, counters: Any, k: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments, 0, WORD), "acquire", 8)

    return types.int64(counters, k), generate


@intrinsic
def add_shared(typing: Any, counters: Any, k: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.atomic_rmw(
            "add", _address(context, builder, signature, arguments, 0, WORD), arguments[2], "acq_rel"
        )

    return types.none(counters, k, types.int64), generate


@intrinsic
def claim_shared(typing: Any, counters: Any, k: Any, expected: Any) -> Any:
    """Add one to a counter that is still as expected. Says whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, following = (
            _address(context, builder, signature, arguments, 0, WORD),
            builder.add(arguments[2], WORD(1)),
        )
        return builder.extract_value(builder.cmpxchg(place, arguments[2], following, "acq_rel", "acquire"), 1)

    return types.boolean(counters, k, types.int64), generate
