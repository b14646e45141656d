"""Sags, swells and interruptions in a result, by the classes of IEEE 1159 and against the ITIC curve."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.results import Results
from dynsim.results.storage.voltages import phase_voltages

INTERRUPTION_PU, SAG_PU, SWELL_PU = 0.1, 0.9, 1.1
# Each limit holds for durations up to its time.
ITIC_LOWER = ((0.02, 0.0), (0.5, 0.7), (10.0, 0.8), (np.inf, 0.9))
ITIC_UPPER = ((0.003, 1.4), (0.5, 1.2), (np.inf, 1.1))
# A row for each depth, and a column for each duration: to 30 cycles, 3 s, 1 min, and beyond.
_CLASSES = np.array(
    [
        ["Momentary interruption"] * 2 + ["Temporary interruption", "Sustained interruption"],
        ["Instantaneous sag", "Momentary sag", "Temporary sag", "Undervoltage"],
        ["Instantaneous swell", "Momentary swell", "Temporary swell", "Overvoltage"],
    ],
    object,
)
_EXCURSION = np.dtype(
    [("column", int), ("start_s", float), ("duration_s", float), ("v_pu", float), ("ended", bool)]
)
_MOST_LISTED = 10
_BLOCK_VALUES = 250_000  # a voltage that chatters takes some twenty times its size to sort out


@dataclass
class Sags:
    """The excursions of a run, each channel's counted apart. Its size does not grow with their number."""

    channels: list[str]
    frequency_hz: float
    counts: Counter[str] = field(default_factory=Counter)
    beyond_itic: Counter[str] = field(default_factory=Counter)
    #: `(duration_s, v_pu)`, one for each small cell of the chart.
    points: dict[complex, tuple[float, float]] = field(default_factory=dict)
    worst: np.ndarray = field(default_factory=lambda: np.empty(0, _EXCURSION))

    def add(self, found: np.ndarray) -> None:
        found = found[found["duration_s"] >= 0.5 / self.frequency_hz]  # less is a transient
        duration_s, v_pu, classes = found["duration_s"], found["v_pu"], self.classes(found)
        self.counts.update(classes)
        self.beyond_itic.update(classes[beyond_itic(found)])
        cells = np.round(40 * np.log10(duration_s)) + 1j * np.round(200 * np.minimum(v_pu, 2))
        for cell, k in zip(*np.unique(cells, return_index=True), strict=True):
            self.points.setdefault(cell, (duration_s[k], v_pu[k]))
        both = np.concatenate([self.worst, found])
        order = np.lexsort((-both["duration_s"], -abs(both["v_pu"] - 1), ~beyond_itic(both)))
        self.worst = both[order[:_MOST_LISTED]]

    def classes(self, found: np.ndarray) -> np.ndarray:
        depth = np.digitize(found["v_pu"], (INTERRUPTION_PU, 1))
        return _CLASSES[depth, np.searchsorted((30 / self.frequency_hz, 3, 60), found["duration_s"])]


def sags_of(results: Results) -> Sags:
    names = [channel.name for channel in phase_voltages(results)]
    sags = Sags(names, results.details.get("frequency_hz", 60))
    if names and results.samples:
        _, [first_pu] = next(results.blocks(names, rows=1))
        for found in _excursions(results.blocks(names)):
            # What is dead from the start has lost no supply.
            sags.add(found[(found["start_s"] > 0) | (first_pu[found["column"]] >= INTERRUPTION_PU)])
    return sags


def beyond_itic(found: np.ndarray) -> np.ndarray:
    lower_pu, upper_pu = (
        limits_pu[np.searchsorted(times_s, found["duration_s"])]
        for times_s, limits_pu in (np.transpose(ITIC_LOWER), np.transpose(ITIC_UPPER))
    )
    return (found["v_pu"] < lower_pu) | (found["v_pu"] > upper_pu)


def _excursions(blocks: Iterable[tuple[Reals, Reals]]) -> Iterator[np.ndarray]:
    """Each lasts from the first sample outside the band to the first that is not, or to the last of all."""
    going = np.empty(0, _EXCURSION)
    for time, v_pu in blocks:
        rows = max(_BLOCK_VALUES // v_pu.shape[1], 1)
        for row in range(0, len(time), rows):
            found = _continued(going, time[row : row + rows], v_pu[row : row + rows])
            going = found[~found["ended"]]
            yield found[found["ended"]]
    yield going


def _continued(going: np.ndarray, time: Reals, v_pu: Reals) -> np.ndarray:
    """The excursions of one block, joined to those that were going at its start."""
    # A row a channel, led by what went before; a stretch is a run of values on one side of the band.
    values = np.ones((v_pu.shape[1], len(time) + 1))
    values[:, 1:] = v_pu.T
    values[going["column"], 0] = going["v_pu"]
    began_s = np.zeros(len(values))
    began_s[going["column"]] = going["start_s"]
    side = (values > SWELL_PU).astype(np.int8) - (values < SAG_PU)
    starts = np.flatnonzero(np.diff(side, prepend=np.int8(2)))
    column, first = np.divmod(starts, values.shape[1])
    after = first + np.diff(starts, append=values.size)
    sides, flat = side.ravel()[starts], values.ravel()

    found = np.empty(len(starts), _EXCURSION)
    found["column"], found["ended"] = column, after <= len(time)
    found["start_s"] = np.where(first == 0, began_s[column], time[first - 1])
    # Rounded, so that a fault of exactly 0.5 s falls on the same side of that limit whenever it begins.
    found["duration_s"] = np.round(time[np.minimum(after, len(time)) - 1] - found["start_s"], 7)
    found["v_pu"] = np.where(sides < 0, np.minimum.reduceat(flat, starts), np.maximum.reduceat(flat, starts))
    return found[sides != 0]
