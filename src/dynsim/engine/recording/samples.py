"""The buffer that the loop samples into, and the extreme voltages that it has seen."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.times import NEVER, SAME_TIME_S
from dynsim.engine.storage.workspace import Channels, Extremes


class SampleBuffer:
    """Two buffers take turns, so that one can be written out while the loop fills the other."""

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self.resize(1)

    def resize(self, rows: int) -> None:
        """Make room for so many samples between two calls of `take`."""
        channels = self._channels
        channels.samples, self._other = np.zeros((2, rows * channels.series_start[-1]))
        channels.sample_times_s = np.zeros(rows)

    @property
    def is_full(self) -> bool:
        return self._channels.sample_rows == len(self._channels.sample_times_s)

    def take(self) -> tuple[Reals, list[Reals]]:
        """Times, and a [time, name] block for each probe. They last until the next call but one."""
        channels, samples = self._channels, self._channels.samples
        rows, room = channels.sample_rows, len(channels.sample_times_s)
        blocks = [
            samples[a * room : a * room + (b - a) * rows].reshape(rows, b - a)
            for a, b in pairwise(channels.series_start.tolist())
        ]
        channels.samples, self._other, channels.sample_rows = self._other, samples, 0
        times = channels.sample_times_s[:rows].copy()
        for every_s in filter(None, (channels.dense_every_s, channels.every_s)):
            on_grid = np.round(times / every_s) * every_s
            times = np.where(abs(on_grid - times) < SAME_TIME_S, np.round(on_grid, 12), times)
        return times, blocks


class Extreme(NamedTuple):
    v_pu: float
    node: int
    time_s: float


class VoltageExtremes:
    def __init__(self, extremes: Extremes, nodes: Indices, places: Indices, base_volts: Reals) -> None:
        self._extremes, self._nodes = extremes, nodes
        extremes.nodes, extremes.scale, extremes.lowest_squared = places, base_volts**-2, NEVER

    def found(self) -> dict[str, Extreme]:
        """The "lowest" and the "highest" so far, unless no node has been live."""
        seen = self._extremes
        return {
            end: Extreme(math.sqrt(squared), int(self._nodes[place]), time_s)
            for end, squared, place, time_s in (
                ("lowest", seen.lowest_squared, seen.lowest_node, seen.lowest_at_s),
                ("highest", seen.highest_squared, seen.highest_node, seen.highest_at_s),
            )
            if 0 < squared < NEVER
        }
