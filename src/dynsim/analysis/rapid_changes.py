"""Rapid voltage changes, in the manner of IEC 61000-4-30."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from dynsim.base.arrays import Reals

DIP_PU, SWELL_PU = 0.9, 1.1


class RapidChanges:
    """The voltage is steady while all its values of the last second lie within a threshold of their mean."""

    def __init__(self, threshold_pu: float, frequency_hz: float, first_pu: float) -> None:
        self.found: list[dict[str, Any]] = []
        self._threshold_pu, self._per_s = threshold_pu, round(2 * frequency_hz)
        self._last_second = np.full(self._per_s, first_pu)
        self._count = 0  # of the values so far
        self._start: int | None = None  # of the change that is going on
        self._before = self._low = self._high = first_pu

    def add(self, v_pu: Reals) -> None:
        """The next RMS values, one for each half cycle."""
        n = self._per_s
        values = np.r_[self._last_second, v_pu]
        mean, high, low = (
            running(values, n, origin=(n - 1) // 2)[n:]
            for running in (uniform_filter1d, maximum_filter1d, minimum_filter1d)
        )
        spread = np.maximum(high - mean, mean - low)
        starts, ends = (
            np.flatnonzero(spread > self._threshold_pu),
            np.flatnonzero(spread <= self._threshold_pu / 2),
        )
        k = 0
        while k < len(v_pu):
            if self._start is None:
                if (k := _first(starts, k, len(v_pu))) == len(v_pu):
                    break
                self._start, self._before = self._count + k, values[k : k + n].mean()
                self._low = self._high = v_pu[k]
            end = _first(ends, self._start - self._count + n, len(v_pu))
            during = v_pu[k : end + 1]
            self._low, self._high = min(self._low, during.min()), max(self._high, during.max())
            if end < len(v_pu):
                self._finish(self._start, self._count + end - n + 1, mean[end])
            k = end + 1
        self._last_second, self._count = values[-n:], self._count + len(v_pu)

    def _finish(self, start: int, end: int, after_pu: float) -> None:
        self._start = None
        self.found.append(
            {
                "time_s": start / self._per_s,
                "duration_s": (end - start) / self._per_s,
                "greatest_percent": 100 * float(max(self._high - self._before, self._before - self._low)),
                "steady_percent": 100 * float(after_pu - self._before),
                "kind": "dip" if self._low < DIP_PU else "swell" if self._high > SWELL_PU else "change",
            }
        )


def _first(places: Any, least: int, otherwise: int) -> int:
    k = np.searchsorted(places, least)
    return int(places[k]) if k < len(places) else otherwise
