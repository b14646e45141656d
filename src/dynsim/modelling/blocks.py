"""Assembling a model's state from those of its blocks.

A block's states are a `NamedTuple`. The model's state has all their fields side by side, which is how they
are recorded and stored, and an attribute for each block: `x.theta` and `x.pll.theta` are one number.
"""

from collections import namedtuple
from functools import cache
from typing import Any

from dynsim.base.errors import InputError

_named_tuple: Any = namedtuple  # whose fields are known only at run time


@cache
def composed(**blocks: Any) -> Any:
    """Return a state class that has the fields of several blocks, each of which is a `NamedTuple` class.

    With `composed(meter=Meter, loop=Loop)`, a state `x` has every field of both classes, and `x.meter` is the
    meter's part of it.

    Raises:
        InputError: Two fields or blocks have the same name.
    """
    fields = [field for block in blocks.values() for field in block._fields]
    for name in (name for name in fields if name in blocks or fields.count(name) > 1):
        raise InputError(f"composed: {name!r} names two states or blocks.")
    return _with_blocks(fields, blocks)


@cache
def extended(state: Any, names: tuple[str, ...]) -> Any:
    """The class of a state with further values beside it. Its `own_states` are the state alone."""
    for name in (name for name in names if name in state._fields or name in blocks_of(state)):
        raise InputError(f"{name!r} names both a state and something else that the model reads.")
    return _with_blocks([*state._fields, *names], blocks_of(state) | {"own_states": state})


def _with_blocks(fields: list[str], blocks: dict[str, Any]) -> Any:
    state: Any = _named_tuple("State", fields)
    state._blocks = blocks
    for name, block in blocks.items():
        setattr(state, name, property(lambda x, own=block: own(*(getattr(x, f) for f in own._fields))))  # type: ignore[misc]
    return state


def blocks_of(state: type) -> dict[str, Any]:
    return getattr(state, "_blocks", {})


def fields_of(*blocks: Any) -> tuple[str, ...]:
    return tuple(field for block in blocks for field in block._fields)


def updated(x: Any, *parts: Any) -> Any:
    """Return a copy of the state `x` in which the given blocks' states are replaced."""
    return x._replace(**{name: value for part in parts for name, value in part._asdict().items()})


def joined(state: Any, *parts: Any) -> Any:
    """Build an instance of the class `state` from its blocks' states or derivatives. Other fields are 0."""
    return updated(state._make(0.0 for _ in state._fields), *parts)
