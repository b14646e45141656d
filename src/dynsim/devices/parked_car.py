"""What every charger knows of its car: the battery's charge, and when it is plugged in."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dynsim.base.times import DAY_S, HOUR_S
from dynsim.modelling import NEVER, Moment, Parameters, key


class ParkedCar(Parameters):
    battery_kwh: float = key("Capacity of the battery", gt=0)
    soc: float = key("Initial state of charge, 0 to 1", 0.5, ge=0, le=1)
    soc_min: float = key("It stops discharging here", ge=0, le=1)
    soc_max: float = key("It stops charging here", ge=0, le=1)
    arrival: Moment | None = key("When it is plugged in; by default the run's start", None)
    departure: Moment | None = key("When it leaves; by default never", None)

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield self.soc_min < self.soc_max, "soc_min must be below soc_max"
        yield self.arrival_s < self.departure_s, "departure must be later than arrival"

    @property
    def soc_per_pu_s(self) -> float:
        return self.base_kva / (HOUR_S * self.battery_kwh)

    @property
    def stay_s(self) -> tuple[Any, Any]:
        """Arrival and departure. A clock time before the start is tomorrow's, unless the stay spans it."""
        arrival = 0.0 if self.arrival is None else self.arrival
        if self.departure is None:
            return arrival + DAY_S * (arrival < 0), NEVER
        departure = self.departure + DAY_S * np.maximum(np.ceil((arrival - self.departure) / DAY_S), 0)
        over = departure <= 0
        return arrival + DAY_S * (over & (arrival < 0)), departure + DAY_S * over

    @property
    def arrival_s(self) -> float:
        return self.stay_s[0]

    @property
    def departure_s(self) -> float:
        return self.stay_s[1]


def is_parked(t: float, p: ParkedCar) -> bool:
    return (t >= p.arrival_s) & (t < p.departure_s)


def next_move_s(t: float, p: ParkedCar) -> float:
    return p.arrival_s if t < p.arrival_s else p.departure_s if t < p.departure_s else NEVER


def charge_limit_s(t: float, soc: float, soc_rate: float, p: ParkedCar) -> float:
    """When the charge has just passed the limit it is heading for, at its present rate."""
    wait_s = ((p.soc_max if soc_rate > 0 else p.soc_min) - soc) / soc_rate
    return t + wait_s + 1e-6 if 0 < wait_s < NEVER else NEVER
