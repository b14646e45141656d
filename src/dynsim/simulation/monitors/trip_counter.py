"""Counting the devices that drop out, and noticing those that keep doing so."""

from typing import Any

import numpy as np

from dynsim.base.errors import SimulationError, listing, warn
from dynsim.base.times import NEVER, spoken
from dynsim.engine import System
from dynsim.modelling.status import Status
from dynsim.simulation.terminals import Locator

MOST_LISTED = 100
# So many drop-outs in a row, each this soon after the last and with no event between, are cycling.
CYCLES, CYCLE_S = 20, 5.0


class TripCounter:
    def __init__(self, system: System, locator: Locator, origin: str, quasi_static: bool) -> None:
        self._system, self._locator, self._origin, self._quasi_static = system, locator, origin, quasi_static
        # `recent` holds when each device last dropped out, and how often in a row.
        self.notes: dict[str, Any] = {
            "trips": 0,
            "first_trips": [],
            "cessations": 0,
            "tripped": {},
            "ceased": {},
            "cycling": [],
            "recent": {},
        }

    @property
    def figures(self) -> dict[str, Any]:
        waiting = self._waiting()
        return {name: self.notes[name] for name in ("trips", "first_trips", "cessations", "cycling")} | {
            "trips_by_device": self.notes["tripped"],
            "ceased_devices": len(self.notes["ceased"]),
            "waiting_devices": len(waiting),
            "first_waiting": [{"device": name} | self._locator.place(name) for name in waiting[:MOST_LISTED]],
        }

    def _waiting(self) -> list[str]:
        """The devices that are out of service now, and will return by themselves."""
        names: dict[str, None] = {}
        for group in (group for group in self._system.groups if group.equations.statuses):
            returning = [value for value in group.equations.statuses if group.equations.status(value).returns]
            out = np.isin(group.state("status"), returning) & (group.parameter("connected") != 0)
            names |= dict.fromkeys(
                group.names[instance] for instance in group.as_listed[out[group.as_listed]]
            )
        return list(names)

    def note_event(self) -> None:
        self.notes["recent"].clear()

    def note(self, target: str, status: Status) -> None:
        notes, time_s, what = self.notes, self._system.t, status.text
        if status.kind == "tripped":
            notes["trips"] += 1
            notes["tripped"][target] = notes["tripped"].get(target, 0) + 1
            if notes["trips"] <= MOST_LISTED:
                trip = {"time_s": time_s, "device": target, "cause": what}
                notes["first_trips"].append(trip | self._locator.place(target))
        elif status.kind == "ceased":
            notes["ceased"].setdefault(target, time_s)
            notes["cessations"] += 1
        else:
            return
        last_s, count = notes["recent"].get(target, (-NEVER, 0))
        count = count + 1 if time_s - last_s <= CYCLE_S else 1
        notes["recent"][target] = time_s, count
        if count == CYCLES and target not in notes["cycling"]:
            notes["cycling"].append(target)
            self._report(time_s, what)

    def _report(self, time_s: float, what: str) -> None:
        names = [name for name, (_, count) in self.notes["recent"].items() if count > CYCLES / 2]
        cause = (
            f"{self._origin}: at t = {spoken(time_s)} these keep dropping out ({what}) and coming back, "
            f"since their own power takes their voltage beyond its limit: {listing(names)}."
            f"{self._locator.sentence(names[0])}"
        )
        mend = "Limit their power (for PV, volt_watt = true), or change their protection (cessation = false)."
        if self._quasi_static:
            raise SimulationError(
                f"{cause} No steady state stands for that; the mode auto follows it. {mend}"
            )
        if len(self.notes["cycling"]) == 1:
            warn(f"{cause} The run is slow while they do. {mend}")
