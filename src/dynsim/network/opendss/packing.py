"""A network as bytes, without pickle: a checksum, a line of JSON, then the arrays' memory."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from dynsim.base.profile import Profile
from dynsim.base.time_current import Curve
from dynsim.network.circuit import (
    CapacitorControl,
    Customer,
    Element,
    Network,
    Protection,
    Regulator,
    Source,
    StorageControl,
)

_CLASSES = {
    kind.__name__: kind
    for kind in (
        CapacitorControl,
        Curve,
        Customer,
        Element,
        Network,
        Profile,
        Protection,
        Regulator,
        Source,
        StorageControl,
    )
}
_TAG = "$"
_CHECKSUM_BYTES = 32
_ALIGNMENT = 16


def pack(content: Any) -> bytes:
    """Plain values, arrays and the network's dataclasses. An object that is shared stays shared."""
    memory = bytearray()
    seen: set[int] = set()

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return [plain(item) for item in value]
        if isinstance(value, tuple):
            return {_TAG: ["tuple", *map(plain, value)]}
        if isinstance(value, complex):
            return {_TAG: ["complex", value.real, value.imag]}
        if isinstance(value, np.ndarray):
            start = len(memory)
            memory.extend(value.tobytes() + bytes(-value.nbytes % _ALIGNMENT))
            return {_TAG: ["array", value.shape, value.dtype.str, start]}
        if dataclasses.is_dataclass(value):
            if id(value) in seen:
                return {_TAG: ["again", id(value)]}
            seen.add(id(value))
            fields = [plain(getattr(value, field.name)) for field in dataclasses.fields(value)]
            return {_TAG: [type(value).__name__, id(value), *fields]}
        return value

    text = json.dumps(plain(content), separators=(",", ":"))
    body = text.encode() + b"\n" + memory
    return hashlib.sha256(body).digest() + body


def unpack(packed: bytes) -> Any:
    """The inverse of `pack`. Raises ValueError where the bytes are damaged."""
    checksum, body = packed[:_CHECKSUM_BYTES], packed[_CHECKSUM_BYTES:]
    if hashlib.sha256(body).digest() != checksum:
        raise ValueError("the checksum does not match")
    text, _, rest = body.partition(b"\n")
    memory = bytearray(rest)
    objects: dict[int, Any] = {}

    def revived(table: dict[str, Any]) -> Any:
        if _TAG not in table:
            return table
        kind, *parts = table[_TAG]
        if kind == "array":
            shape, dtype, start = parts
            return np.ndarray(shape, dtype, memory, start)
        if kind == "tuple":
            return tuple(parts)
        if kind == "complex":
            return complex(*parts)
        if kind != "again":
            objects[parts[0]] = _CLASSES[kind](*parts[1:])
        return objects[parts[0]]

    return json.loads(text, object_hook=revived)
