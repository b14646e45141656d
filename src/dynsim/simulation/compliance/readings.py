"""Sums over time. A sample holds until the next, and no sum depends on how the samples come in chunks."""

from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.times import SAME_TIME_S

State = dict[str, Any]  # NumPy arrays, changed in place only


def add_in_order(total: Reals, rows: Reals) -> None:
    """NumPy's `sum` groups its terms by their count, so it would round differently for each chunking."""
    if len(rows) < 32:
        for row in rows:
            total += row
    else:
        total[...] = np.add.accumulate(np.concatenate([total[None], rows]))[-1]


class Readings:
    """The RMS of each column over each whole interval, and how those lay against two bands.

    `band` and `outer_band` are [column, end]. A reading with a NaN in it is left out.
    """

    def __init__(self, reading_s: float, band: Reals, outer_band: Reals) -> None:
        self.reading_s = reading_s
        # A voltage that is held at a limit must not cross it by rounding.
        self._band, self._outer_band = (
            (np.reshape(ends, (-1, 2)) * (1 - 1e-9, 1 + 1e-9)).T for ends in (band, outer_band)
        )
        zeros = ("squares", "valid", "outside", "critical", "lowest_at_s", "highest_at_s")
        self.state: State = {name: np.zeros(len(band)) for name in zeros}
        self.state.update(
            taken=np.zeros(1), lowest=np.full(len(band), np.inf), highest=np.full(len(band), -np.inf)
        )

    def add(self, edges_s: Reals, held: Reals) -> None:
        """Row k of `held` lasts from `edges_s[k]` to `edges_s[k + 1]`."""
        squares = held**2
        while True:
            taken = self.state["taken"][0]
            from_s, to_s = taken * self.reading_s, (taken + 1) * self.reading_s
            first = max(int(np.searchsorted(edges_s, from_s + SAME_TIME_S)) - 1, 0)
            last = int(np.searchsorted(edges_s, to_s - SAME_TIME_S))
            lasts_s = np.diff(edges_s[first : last + 1].clip(from_s, to_s))
            add_in_order(self.state["squares"], lasts_s[:, None] * squares[first:last])
            if last == len(edges_s):
                return
            self._take(from_s)

    def _take(self, from_s: float) -> None:
        state = self.state
        reading = np.sqrt(state["squares"] / self.reading_s)
        state["squares"][:] = 0
        state["taken"] += 1
        state["valid"] += ~np.isnan(reading)
        state["outside"] += (reading < self._band[0]) | (reading > self._band[1])
        state["critical"] += (reading < self._outer_band[0]) | (reading > self._outer_band[1])
        for end, beyond in (("lowest", reading < state["lowest"]), ("highest", reading > state["highest"])):
            state[end][beyond], state[f"{end}_at_s"][beyond] = reading[beyond], from_s

    def percent(self, counts: Reals) -> Reals:
        return 100 * counts / np.maximum(self.state["valid"], 1)
