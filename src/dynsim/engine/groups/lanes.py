"""Moving one instance's named tuples to and from its lane of a block.

These generate straight loads and stores at fixed offsets, so LLVM turns a kernel's loop over lanes into
vector instructions while the model's equations stay scalar.
"""

from collections.abc import Sequence
from itertools import count
from typing import Any

from llvmlite import ir
from numba import TypingError, types
from numba.extending import intrinsic

from dynsim.engine.codegen.named_tuples import tuple_type
from dynsim.engine.codegen.struct import WORD, array_start, tagged
from dynsim.engine.storage.workspace import LANES, Group

_DOUBLE = ir.DoubleType()
_AREAS = ("states", "signals", "volts", "amps")

Layout = tuple[tuple[str, str | int], ...]  # each parameter: "flag", "real", "complex", or a tuple's length


def parameter_row_count(layout: Layout) -> int:
    return sum(kind if isinstance(kind, int) else 1 + (kind == "complex") for _, kind in layout)


def locator(state_rows: int, signal_rows: int, ports: int, layout: Layout) -> Any:
    """`locate(group, block)` gives the block's addresses: those of _AREAS, then of each parameter row."""
    parameter_rows = parameter_row_count(layout)
    result = types.UniTuple(types.CPointer(types.float64), len(_AREAS) + parameter_rows)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        group, block = arguments

        def address(array: str, index: Any, element: Any = _DOUBLE) -> Any:
            return builder.gep(array_start(builder, group, Group.fields[array].place, element), [index])

        sizes = (state_rows, signal_rows, 2 * ports, 2 * ports)
        places = [
            address(a, builder.mul(block, WORD(size * LANES))) for a, size in zip(_AREAS, sizes, strict=True)
        ]
        rows = address("parameters", builder.mul(block, WORD(parameter_rows)), _DOUBLE.as_pointer())
        places += [builder.load(builder.gep(rows, [WORD(row)])) for row in range(parameter_rows)]
        return context.make_tuple(builder, result, places)

    return intrinsic(lambda typing, group, block: (result(Group.pointer, types.int64), generate))


def _cell(builder: Any, place: Any, area: str, row: int, parts: int = 1, part: int = 0) -> Any:
    block, lane = place[:2]
    index = builder.add(builder.mul(lane, WORD(parts)), WORD(row * LANES * parts + part))
    return builder.gep(builder.extract_value(block, _AREAS.index(area)), [index], inbounds=True)


def _floats(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """With zeros for the last fields, where their defaults were left to stand."""
    given = [
        context.cast(builder, builder.extract_value(value, k), kind[k], types.float64)
        for k in range(len(kind))
    ]
    return given + [_DOUBLE(0)] * (len(getattr(kind, "fields", ())) - len(given))


def reader(named: Any, area: str, fields: Sequence[int | None]) -> Any:
    """`read(block, lane)` gives a `named`, each field from its row; 0 where that is None."""
    result = tuple_type(named)

    def generate(context: Any, builder: Any, _: Any, place: Any) -> Any:
        values = [
            _DOUBLE(0)
            if row is None
            else tagged(builder, builder.load(_cell(builder, place, area, row)), area)
            for row in fields
        ]
        return context.make_tuple(builder, result, values)

    return intrinsic(lambda typing, block, lane: (result(block, types.int64), generate))


def writer(area: str, fields: Sequence[int | None]) -> Any:
    """`write(block, lane, values)` puts each of a tuple's values in its row, unless that is None."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for row, value in zip(
            fields, _floats(context, builder, arguments[2], signature.args[2]), strict=True
        ):
            if row is not None:
                tagged(builder, builder.store(value, _cell(builder, arguments, area, row)), area)

    return intrinsic(lambda typing, block, lane, values: (types.none(block, types.int64, values), generate))


def port_reader(ports: int, area: str = "volts") -> Any:
    """`read(block, lane)` gives the ports' voltages, or currents, as a tuple."""
    result = types.UniTuple(types.complex128, ports)

    def generate(context: Any, builder: Any, _: Any, place: Any) -> Any:
        def part(port: int, k: int) -> Any:
            return tagged(builder, builder.load(_cell(builder, place, area, port, 2, k)), area)

        volts = [_complex(context, builder, part(port, 0), part(port, 1)) for port in range(ports)]
        return context.make_tuple(builder, result, volts)

    return intrinsic(lambda typing, block, lane: (result(block, types.int64), generate))


def port_writer(ports: int) -> Any:
    """`write(block, lane, currents, on)` stores a tuple of the first ports' currents, or zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for port, kind in enumerate(signature.args[2]):
            current = context.cast(builder, builder.extract_value(arguments[2], port), kind, types.complex128)
            for k in (0, 1):
                value = builder.select(arguments[3], builder.extract_value(current, k), _DOUBLE(0))
                tagged(builder, builder.store(value, _cell(builder, arguments, "amps", port, 2, k)), "amps")

    def write(typing: Any, block: Any, lane: Any, currents: Any, on: Any) -> Any:
        if len(currents) > ports:
            raise TypingError(f"current() gives {len(currents)} currents for {ports} ports")
        return types.none(block, types.int64, currents, types.boolean), generate

    return intrinsic(write)


def _complex(context: Any, builder: Any, real: Any, imag: Any) -> Any:
    value = context.make_complex(builder, types.complex128)
    value.real, value.imag = real, imag
    return value._getvalue()


def parameter_reader(named: Any, layout: Layout) -> Any:
    """`read(block, lane)` gives the parameters as a `named`."""
    scalars = {"flag": types.boolean, "real": types.float64, "complex": types.complex128}
    kinds = [scalars[k] if isinstance(k, str) else types.UniTuple(types.float64, k) for _, k in layout]
    result = types.BaseTuple.from_types(kinds, named)

    def generate(context: Any, builder: Any, _: Any, place: Any) -> Any:
        block, lane = place
        rows = count(len(_AREAS))

        def number() -> Any:
            cell = builder.gep(builder.extract_value(block, next(rows)), [lane], inbounds=True)
            return tagged(builder, builder.load(cell), "parameters")

        def value(kind: Any) -> Any:
            if kind == types.complex128:
                return _complex(context, builder, number(), number())
            if isinstance(kind, types.UniTuple):
                return context.make_tuple(builder, kind, [number() for _ in kind])
            return context.cast(builder, number(), types.float64, kind)

        return context.make_tuple(builder, result, [value(kind) for kind in kinds])

    return intrinsic(lambda typing, block, lane: (result(block, types.int64), generate))


def stepper(named: Any, kinds: Sequence[str]) -> Any:
    """`step(x, rates, weight, slow_weight)` is x + weight * rates; `kinds` says fast, slow or discrete."""
    state = tuple_type(named)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, rates = (_floats(context, builder, arguments[k], signature.args[k]) for k in (0, 1))
        weights = {"fast": arguments[2], "slow": arguments[3]}
        moved = [
            builder.fadd(value, builder.fmul(weights[kind], rate)) if kind in weights else value
            for value, rate, kind in zip(x, rates, kinds, strict=True)
        ]
        return context.make_tuple(builder, state, moved)

    def step(typing: Any, x: Any, rates: Any, weight: Any, slow_weight: Any) -> Any:
        if getattr(rates, "instance_class", None) is not named:
            raise TypingError(f"rates() must give a {named.__name__} and the signals, as a pair")
        return state(x, rates, types.float64, types.float64), generate

    return intrinsic(step)


def comparer(fields: Sequence[int]) -> Any:
    """`near(x, y, tolerance)`: whether those fields agree, relative to 1 + |x|. NaN is near nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, y = (_floats(context, builder, arguments[k], signature.args[k]) for k in (0, 1))
        fabs = builder.module.declare_intrinsic("llvm.fabs", [_DOUBLE])
        near = ir.IntType(1)(1)
        for k in fields:
            allowed = builder.fadd(builder.fmul(builder.call(fabs, [x[k]]), arguments[2]), arguments[2])
            change = builder.call(fabs, [builder.fsub(x[k], y[k])])
            near = builder.and_(near, builder.fcmp_ordered("<=", change, allowed))
        return near

    return intrinsic(lambda typing, x, y, tolerance: (types.boolean(x, y, types.float64), generate))


@intrinsic
def as_tuple(typing: Any, value: Any) -> Any:
    if isinstance(value, types.BaseTuple):
        return value(value), lambda context, builder, signature, arguments: arguments[0]
    result = types.UniTuple(value, 1)
    return result(value), lambda context, builder, _, arguments: context.make_tuple(
        builder, result, arguments
    )


@intrinsic
def choose(typing: Any, condition: Any, one: Any, other: Any) -> Any:
    """`one if condition else other` without a branch, into which LLVM would move loads and stores."""
    result = typing.unify_pairs(one, other)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def select(a: Any, b: Any) -> Any:
            if not isinstance(a.type, ir.Aggregate):
                return builder.select(arguments[0], a, b)
            for k in range(len(a.type.elements)):
                a = builder.insert_value(
                    a, select(builder.extract_value(a, k), builder.extract_value(b, k)), k
                )
            return a

        return select(arguments[1], arguments[2])

    return result(types.boolean, result, result), generate
