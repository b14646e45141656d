"""Many small sets of devices, checked and batched as one.

A set costs about as much for one device as for a thousand, and each `[[device]]`, `[[edit]]` and `set` event
makes one. A stack has a row for each row of its sets, so a device may be in it many times.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from dynsim.base.errors import DynsimWarning, InputError
from dynsim.base.profile import Profile
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.devices import NETWORK_TYPES, PARTS, TYPES
from dynsim.modelling.batch import Batch, Wiring

LEAST_SETS = 8
# A user's model may have been written for one number a key.
_TAKE_ARRAYS = {*TYPES.values(), *NETWORK_TYPES.values(), PARTS["source"]}
_ALIKE_IF_EQUAL = {str, int, bool, tuple, type(None)}


class Stacks:
    def __init__(self, sets: Sequence[DeviceSet]) -> None:
        self._sets = sets
        alike = defaultdict(list)
        for k, some in enumerate(sets if len(sets) >= LEAST_SETS else ()):
            if type(some) is DeviceSet and some.declared in _TAKE_ARRAYS:
                with suppress(TypeError):  # a tuple holds lists
                    alike[_shape(some)].append(k)
        self._stacks = [
            (members, _stacked([sets[k] for k in members]))
            for members in alike.values()
            if len(members) >= LEAST_SETS
        ]

    def check(self, check: Callable[[DeviceSet], None]) -> None:
        """If a stack gives an error or a warning, its sets are checked one by one, for their own messages."""
        passed = set()
        for members, stack in self._stacks:
            with warnings.catch_warnings(), suppress(InputError, DynsimWarning):
                warnings.simplefilter("error", DynsimWarning)
                check(stack)
                passed.update(members)
        for k, some in enumerate(self._sets):
            if k not in passed:
                check(some)

    def batches(self, frequency_hz: float) -> list[Batch]:
        """One for each set, with the equations that it has alone."""
        parts: dict[int, Batch] = {}
        for members, stack in self._stacks:
            with suppress(InputError):
                parts.update(self._shared(members, stack.batch(frequency_hz), frequency_hz))
        return [parts.get(k) or some.batch(frequency_hz) for k, some in enumerate(self._sets)]

    def _shared(self, members: list[int], whole: Batch, frequency_hz: float) -> Iterator[tuple[int, Batch]]:
        by_equations = defaultdict(list)
        for k, part in zip(members, _parts(whole, [self._sets[k].names for k in members]), strict=True):
            by_equations[part.keys.equations()].append((k, part))
        for equations, alike in by_equations.items():
            if len(alike) == len(members) and equations == whole.equations:
                yield from alike
            elif LEAST_SETS <= len(alike) < len(members):
                fewer = [k for k, _ in alike]
                stack = _stacked([self._sets[k] for k in fewer])
                yield from self._shared(fewer, stack.batch(frequency_hz), frequency_hz)


def _shape(some: DeviceSet) -> Hashable:
    """Sets go together if they differ only in numbers and profiles, as the rows of a fleet may."""
    kinds = [
        float if (kind := type(value)) is float else value if kind in _ALIKE_IF_EQUAL else _kind(value)
        for value in some.values.values()
    ]
    return some.type, some.declared, some.phases, some.changing, some.network_buses, *some.values, *kinds


def _kind(value: Any) -> Hashable:
    first = value[0] if isinstance(value, np.ndarray) else value
    return float if isinstance(first, float) else Profile if isinstance(first, Profile) else (id, id(value))


def _stacked(sets: list[DeviceSet]) -> DeviceSet:
    counts = [len(some.names) for some in sets]
    columns = zip(*(some.values.values() for some in sets), strict=True)
    return replace(
        sets[0],
        names=[name for some in sets for name in some.names],
        buses=[bus for some in sets for bus in some.buses],
        branches=np.concatenate([some.branches for some in sets]),
        values={key: _joined(column, counts) for key, column in zip(sets[0].values, columns, strict=True)},
        where=lambda _: "",
    )


def _joined(values: tuple[Any, ...], counts: list[int]) -> Any:
    if np.ndarray not in set(map(type, values)):
        return values[0] if values.count(values[0]) == len(values) else np.repeat(np.array(values), counts)
    each = zip(values, counts, strict=True)
    return np.concatenate([own if isinstance(own, np.ndarray) else [own] * count for own, count in each])


def _parts(whole: Batch, names: list[list[str]]) -> Iterator[Batch]:
    each = whole.instances_each
    starts = [0, *accumulate(each * len(own) for own in names)]
    wiring = whole.wiring.taken(np.argsort(whole.wiring.instance, kind="stable"))
    first_wires = np.searchsorted(wiring.instance, starts).tolist()
    instance, *others = wiring
    instance = instance - np.repeat(starts[:-1], np.diff(first_wires))
    rows = [slice(*ends) for ends in pairwise(starts)]
    for own, part, keys, (start, end) in zip(
        names, rows, whole.keys.split(rows), pairwise(first_wires), strict=True
    ):
        wires = Wiring._make([column[start:end] for column in (instance, *others)])
        yield replace(whole, names=own, keys=keys, wiring=wires, part_of=(whole, part))
