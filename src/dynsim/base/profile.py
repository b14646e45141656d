"""A value that follows time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals


@dataclass(frozen=True, eq=False)
class Profile:
    """Points joined by straight lines, or each held until the next. Outside them the nearest one holds."""

    times_s: Reals  # rising
    values: Reals
    held: bool = False
    period_s: float = 0.0  # above zero, time wraps into 0…period
    on_clock: bool = False  # times count from midnight of the first day, not from the run's start

    def at(self, times_s: Reals) -> Reals:
        """Its values at times of its own count."""
        if self.period_s:
            times_s = times_s % self.period_s
        if self.held:
            return self.values[np.maximum(np.searchsorted(self.times_s, times_s, "right") - 1, 0)]
        return np.interp(times_s, self.times_s, self.values)


def peak_of(profiles: Any) -> Reals:
    """The greatest size of a profile's values, or of each in an array of them; 1 for None."""
    peaks = {one: abs(one.values).max() if one else 1.0 for one in set(np.ravel(profiles))}
    return np.array([peaks[one] for one in np.ravel(profiles)])
