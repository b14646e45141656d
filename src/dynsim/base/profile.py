"""A value that follows time."""

from dataclasses import dataclass

from dynsim.base.arrays import Reals


@dataclass(frozen=True, eq=False)
class Profile:
    """Points joined by straight lines, or each held until the next. Outside them the nearest one holds."""

    times_s: Reals  # rising
    values: Reals
    held: bool = False
    period_s: float = 0.0  # above zero, time wraps into 0…period
    on_clock: bool = False  # times count from midnight of the first day, not from the run's start
