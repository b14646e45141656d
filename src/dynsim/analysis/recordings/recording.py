"""What every reader of a recording gives."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynsim.analysis.recordings.units import unit_symbol
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.notebook.tables import as_html


@dataclass(frozen=True)
class Recording:
    """Recorded samples, held in memory.

    Attributes:
        time: The times of the samples in seconds, in rising order.
        channels: The samples of each channel, by name. A missing sample is NaN.
        units: The unit of each channel. It is an empty text if the file states none.
        origin: The name of the recording in messages, usually the path of its file.
        frequency_hz: The nominal frequency, if the file states it.
        headings: The name of the channel for each heading, as the heading is written in the file.
    """

    time: Reals
    channels: dict[str, Reals]
    units: dict[str, str] = field(default_factory=dict)
    origin: str = "the recording"
    frequency_hz: float | None = None
    headings: dict[str, str] = field(default_factory=dict)

    def _repr_html_(self) -> str:
        span = f", {self.time[0]:g} to {self.time[-1]:g} s" if len(self.time) else ""
        table = {
            "channel": list(self.channels),
            "units": [self.units.get(name, "") for name in self.channels],
        }
        return as_html(self.origin, [f"{len(self.time):,} samples{span}"], table)


class Column(NamedTuple):
    name: str
    unit: str
    values: Reals
    heading: str = ""


def assembled(
    path: Path, time: Reals, columns: Iterable[Column], frequency_hz: float | None = None
) -> Recording:
    """Of two samples at one time the later stays: the value after an event. A repeated name gets `#2`."""
    kept = np.append(np.diff(time) > 0, True)
    channels: dict[str, Reals] = {}
    units, headings = {}, dict[str, str]()
    for written, unit, values, heading in columns:
        name, count = written, 1
        while name in channels:
            count += 1
            name = f"{written}#{count}"
        channels[name], units[name] = np.asarray(values, float)[kept], unit_symbol(unit)
        headings.setdefault(heading or name, name)
    if not channels:
        raise InputError(f"{path}: a recording needs a column of time and a column for each channel.")
    return Recording(time[kept], channels, units, str(path), frequency_hz, headings)
