"""Putting a web of objects back as it was, in place."""

from collections.abc import Iterable
from typing import Any

import numpy as np

_PLAIN = frozenset({str, int, float, bool, range, type(None)})


class Memento:
    """It keeps the contents of every container, array and object of this package that `root` reaches.

    It does not look into `constant_types` or `constants`. Nothing moves in memory on a restore, so views
    and the addresses that compiled code holds stay right.
    """

    def __init__(self, root: object, constant_types: tuple[type, ...], constants: Iterable[object]) -> None:
        self._kept: list[tuple[Any, Any]] = []
        seen, waiting = {id(_owner(one)) for one in constants}, [root]
        while waiting:
            one: Any = _owner(waiting.pop())
            if id(one) in seen or isinstance(one, constant_types):
                continue
            seen.add(id(one))
            if isinstance(one, dict | list | set) or (isinstance(one, np.ndarray) and one.flags.writeable):
                self._kept.append((one, one.copy()))
            if isinstance(one, dict | list | tuple):
                parts = one.values() if isinstance(one, dict) else one
                waiting += [part for part in parts if type(part) not in _PLAIN]
            elif type(one).__module__.startswith("dynsim.") and hasattr(one, "__dict__"):
                waiting.append(vars(one))

    def restore(self) -> None:
        for container, contents in self._kept:
            if isinstance(container, np.ndarray):
                container[...] = contents
            elif isinstance(container, list):
                container[:] = contents
            else:
                container.clear()
                container.update(contents)


def _owner(one: object) -> object:
    """An array stands for the one that it is a view of."""
    return one.base if isinstance(one, np.ndarray) and isinstance(one.base, np.ndarray) else one
