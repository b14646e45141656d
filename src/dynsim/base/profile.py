"""A value that follows time."""

from dataclasses import dataclass, fields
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
    delay_s: float = 0.0  # by which each point comes later

    def at(self, times_s: Reals) -> Reals:
        """Its values at times of its own count."""
        times_s = times_s - self.delay_s
        if self.period_s:
            times_s = times_s % self.period_s
        if self.held:
            return self.values[np.maximum(np.searchsorted(self.times_s, times_s, "right") - 1, 0)]
        return np.interp(times_s, self.times_s, self.values)


@dataclass(frozen=True, eq=False)
class Echo(Profile):
    """Another profile's points with a delay of its own. Thousands of echoes hold one copy of them."""

    __slots__ = ("times_s", "values")  # not among `vars`, so that they are written out once, as the source's

    source: Profile | None = None

    @classmethod
    def of(cls, source: Profile, delay_s: float) -> "Echo":
        return cls(
            source.times_s, source.values, source.held, source.period_s, source.on_clock, delay_s, source
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Echo, tuple(getattr(self, field.name) for field in fields(self))


def peak_of(profiles: Any) -> Reals:
    """The greatest size of a profile's values, or of each in an array of them; 1 for None."""
    values = {id(one.values): one.values for one in np.ravel(profiles) if one}
    peaks = {identity: abs(own).max() for identity, own in values.items()}
    return np.array([peaks[id(one.values)] if one else 1.0 for one in np.ravel(profiles)])
