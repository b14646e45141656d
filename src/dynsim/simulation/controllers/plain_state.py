"""A Python controller's state as JSON's types, so that restoring it runs no code from a checkpoint."""

from collections import deque
from typing import Any

import numpy as np

_SEQUENCES = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


class CannotKeep(Exception):
    """The message says which part of a state cannot be kept."""


def encoded(value: Any, label: str, seen: dict[int, tuple[int, Any]] | None = None) -> Any:
    """An object that occurs twice is kept once, so that it is still one object afterwards."""
    seen = {} if seen is None else seen
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if id(value) in seen:
        if seen[id(value)][0] < 0:
            raise CannotKeep(f"{label} contains itself")
        return ["same", seen[id(value)][0], None]
    number, seen[id(value)] = len(seen), (-1, value)
    content: Any
    if kind is complex:
        tag, content = "complex", [value.real, value.imag]
    elif (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufcU":
        tag = "array" if kind is np.ndarray else "scalar"
        content = [value.dtype.str, value.shape, np.asarray(value).tobytes().hex()]
    elif kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
        tag, content = "generator", value.bit_generator.state
    elif kind is dict:
        pairs = ([encoded(k, label, seen), encoded(v, f"{label}.{k}", seen)] for k, v in value.items())
        tag, content = "dict", list(pairs)
    elif kind is deque:
        tag, content = "deque", [value.maxlen, *(encoded(one, label, seen) for one in value)]
    elif kind in _SEQUENCES.values():
        tag, content = kind.__name__, [encoded(one, label, seen) for one in value]
    else:
        raise CannotKeep(f"{label} is a {kind.__name__}, which is not plain data")
    seen[id(value)] = number, value
    return [tag, number, content]


def decoded(stored: Any, seen: dict[int, Any] | None = None) -> Any:
    seen = {} if seen is None else seen
    if not isinstance(stored, list):
        return stored
    tag, number, content = stored
    if tag == "complex":
        seen[number] = complex(*content)
    elif tag in ("array", "scalar"):
        array = np.frombuffer(bytes.fromhex(content[2]), content[0]).reshape(content[1]).copy()
        seen[number] = array if tag == "array" else array[()]
    elif tag == "generator":
        seen[number] = np.random.default_rng()
        seen[number].bit_generator.state = content
    elif tag == "dict":
        seen[number] = {decoded(key, seen): decoded(value, seen) for key, value in content}
    elif tag == "deque":
        seen[number] = deque((decoded(one, seen) for one in content[1:]), content[0])
    elif tag != "same":
        seen[number] = _SEQUENCES[tag](decoded(one, seen) for one in content)
    return seen[number]
