"""The signals that Simulink or MATLAB saved: structures with time, and arrays."""

from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dynsim.analysis.recordings.mat_files import OBJECT, read_variables
from dynsim.analysis.recordings.numeric_rows import checked_time
from dynsim.analysis.recordings.recording import Column, Recording, assembled
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing, warn

_TIME_NAMES = ("time", "time_s", "tout", "t")
_FEWEST_SAMPLES = 10  # fewer numbers may rise by chance
_MEND = "In Simulink, choose the format 'Structure With Time' or 'Array'; or save vectors beside one named t."


class Signal(NamedTuple):
    name: str
    time: Reals | None  # None for a variable that cannot be read as a signal
    values: Any = None


def read_matlab(path: Path) -> Recording:
    """Signals that have different times are interpolated to the times of all."""
    found = list(_signals(read_variables(path), "", None))
    signals = [(name, checked_time(path, time), values) for name, time, values in found if time is not None]
    others = listing(dict.fromkeys(signal.name for signal in found if signal.time is None))
    if not signals:
        held = f" It holds {others}." if others else ""
        raise InputError(f"{path}: it has no real signal with its time that can be read.{held} {_MEND}")
    if others:
        warn(f"{path}: these are left out, as they are not real signals with a time: {others}. {_MEND}")
    time = reduce(np.union1d, (own for _, own, _ in signals), np.empty(0))
    columns = []
    for name, own, values in signals:
        later = np.append(np.diff(own) > 0, True)
        columns.append(Column(name, "", np.interp(time, own[later], values[later], np.nan, np.nan)))
    return assembled(path, time, columns)


def _signals(value: Any, name: str, time: Reals | None) -> Iterator[Signal]:
    """`time` is that of the nearest structure around the value that has one."""
    if value is OBJECT:
        yield Signal("an object" if name == "None" else f"the object {name}", None)
    elif isinstance(value, list):
        for k, item in enumerate(value, 1):
            yield from _signals(item, f"{name}({k})" if len(value) > 1 else name, time)
    elif isinstance(value, dict):
        yield from _of_structure(value, name, time)
    elif isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind not in "US":
        yield from _of_array(value, name, time) if _is_real(value) else [Signal(name, None)]


def _of_structure(fields: dict[str, Any], name: str, time: Reals | None) -> Iterator[Signal]:
    clocks = [key for word in _TIME_NAMES for key in fields if key.casefold() == word]
    clock = next((key for key in clocks if _is_real(fields[key]) and fields[key].ndim == 1), None)
    time = time if clock is None else fields[clock].astype(float)
    if "signals" in fields:
        yield from _signals(fields["signals"], name, time)
    elif "values" in fields:
        label = fields.get("label")
        label = label.strip("<> ") if isinstance(label, str) else ""
        yield from _signals(fields["values"], label or name, time)
    else:
        for key, value in fields.items():
            if key != clock:
                # A structure with a time of its own is one signal, or a group whose name must be kept.
                inner = name if name and key.casefold() == "data" else key
                yield from _signals(
                    value, f"{name}.{key}" if name and clock and inner == key else inner, time
                )


def _of_array(values: Any, name: str, time: Reals | None) -> Iterator[Signal]:
    """Samples run along the side as long as the time. Otherwise the first row or column may be the time."""
    values = values.astype(float)
    if time is not None and len(time) in values.shape:
        table = np.moveaxis(values, values.shape.index(len(time)), 0).reshape(len(time), -1, order="F")
        table = table[:, 1:] if np.array_equal(table[:, 0], time) else table
    else:
        table = values.T if values.shape[0] < values.shape[-1] else values
        if table.ndim != 2 or not _could_be_time(table[:, 0]):
            yield Signal(name, None)
            return
        time, table = table[:, 0], table[:, 1:]
    for k, column in enumerate(table.T, 1):
        yield Signal(f"{name}({k})" if table.shape[1] > 1 else name, time, column)


def _could_be_time(values: Reals) -> bool:
    steps = np.diff(values)
    return bool(len(values) >= _FEWEST_SAMPLES and (steps >= 0).all() and (steps > 0).mean() > 0.5)


def _is_real(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size > 1
