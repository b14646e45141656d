"""Counting the devices that drop out, and noticing those that keep doing so."""

from typing import Any

from dynsim.base.errors import SimulationError, listing, warn
from dynsim.base.times import NEVER, spoken
from dynsim.engine.plant import CEASING

MOST_TRIPS_LISTED = 100
CYCLES, CYCLE_S = (
    20,
    5.0,
)  # so many drop-outs in a row, each this soon after the last and with no event between


class Tally:
    def __init__(self, origin: str, quasi_static: bool) -> None:
        self._origin, self._quasi_static = origin, quasi_static
        # `recent` holds when each device last dropped out, and how often in a row.
        self.notes: dict[str, Any] = {
            "trips": 0,
            "first_trips": [],
            "cessations": 0,
            "cycling": [],
            "recent": {},
        }

    @property
    def figures(self) -> dict[str, Any]:
        return {name: value for name, value in self.notes.items() if name != "recent"}

    def note_event(self) -> None:
        self.notes["recent"].clear()

    def note(self, time_s: float, target: str, what: str) -> None:
        notes = self.notes
        if what.startswith("tripped"):
            notes["trips"] += 1
            if notes["trips"] <= MOST_TRIPS_LISTED:
                notes["first_trips"].append({"time_s": time_s, "device": target, "cause": what})
        elif what.startswith(CEASING):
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
        devices = listing(name for name, (_, count) in self.notes["recent"].items() if count > CYCLES / 2)
        cause = (
            f"{self._origin}: at t = {spoken(time_s)} these keep dropping out ({what}) and coming back, "
            f"since their own power takes their voltage beyond its limit: {devices}."
        )
        mend = "Limit their power (for PV, volt_watt = true), or change their protection (cessation = false)."
        if self._quasi_static:
            raise SimulationError(
                f"{cause} No steady state stands for that; the mode auto follows it. {mend}"
            )
        if len(self.notes["cycling"]) == 1:
            warn(f"{cause} The run is slow while they do. {mend}")
