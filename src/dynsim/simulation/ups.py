"""What the building's engineer wants to know of an island that chargers carry."""

from typing import Any

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.base.times import NEVER
from dynsim.devices import transfer_switch as transfer
from dynsim.devices import v2b_charger as v2b
from dynsim.engine.islands import islanded, islands_of
from dynsim.engine.plant import Plant
from dynsim.engine.units import Units

_DEPARTURES = {
    v2b.EMPTY: ("the last cars reached soc_min", ", after cars had reached soc_min"),
    v2b.AWAY: ("the last charger left", ", after cars had left"),
    v2b.OFF: ("the last charger was disconnected", ", after chargers were disconnected"),
}
_COLLAPSES = {
    v2b.OVERLOADED: "collapse: the load was beyond the chargers' capacity",
    v2b.TRIPPED: "collapse: the chargers' DC links gave way",
}
_FAULT = "collapse: a fault in the island tripped the chargers"
CASCADE_S = 1.0  # beyond t_limit_s: a charger's loss this soon after another's follows from it


class UpsAccount:
    """It follows a run's islands until the first of them ends. A checkpoint keeps its `notes`."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._groups = [units for units in plant.groups if units.equations.state is v2b.State]
        self._islands: list[Indices] = []  # of each, the nodes of its chargers
        self.notes: dict[str, Any] = {}
        self.look()

    def note(self, units: Units, name: str, status: float) -> None:
        """A device's status has changed."""
        notes, time_s = self.notes, self._plant.t
        if units.equations is transfer.TRANSFER_SWITCH:
            if status == transfer.FAILING and "supplied_s" not in notes:
                notes["lost_s"] = time_s
            if status == transfer.ISLANDED:
                notes.setdefault("supplied_s", time_s)
        elif units in self._groups and status <= 0:
            self._note_loss(units, units.seat[name].start, status)

    def _note_loss(self, units: Units, unit: int, status: float) -> None:
        plant = self._plant
        last_s, first, faulted = self.notes.get("cascade", (-NEVER, status, False))
        if plant.t - last_s > units.parameter("t_limit_s")[unit] + CASCADE_S:
            first, faulted = status, False
        faulted |= status in _COLLAPSES and islands_of(units, plant.grid)[unit] in plant.faulted_parts()
        self.notes["cascade"] = plant.t, first, bool(faulted)
        if status in _DEPARTURES:
            self.notes["cause"] = _DEPARTURES[status][0]
        else:
            after = _DEPARTURES[first][1] if first in _DEPARTURES else ""
            self.notes["cause"] = _FAULT if faulted else _COLLAPSES[status] + after

    def look(self) -> None:
        """After the network's connections have changed."""
        plant, before = self._plant, self._islands
        self.find_islands()
        if self._islands:
            self.notes.setdefault("began_s", plant.t)
        if any(not plant.grid.live[nodes].any() for nodes in before):
            self.notes.setdefault("ended", [plant.t, self.notes.get("cause", _DEPARTURES[v2b.AWAY][0])])
        elif before and not self._islands:
            self.notes.setdefault("ended", [plant.t, "the grid returned"])

    def find_islands(self) -> None:
        plant, forming = self._plant, [np.zeros(0, int)]
        for units in self._groups:
            forming.append(units.wiring.node[islanded(units, plant.groups, plant.grid)[units.wiring.unit]])
        nodes = np.concatenate(forming)
        parts = plant.grid.island[nodes]
        self._islands = [nodes[parts == part] for part in np.unique(parts)]

    def measure_sharing(self) -> None:
        """Before anything switches, when the cars have had longest to settle."""
        parts = []
        for units in self._groups:
            on = units.switched_on & (units.state("status") == v2b.FORMING)
            weight = units.parameter("beta") * np.where(
                units.parameter("weights_by_charge"), units.state("soc"), 1
            )
            columns = (
                islands_of(units, self._plant.grid),
                units.parameter("unit_kva"),
                weight,
                units.state("p_m"),
            )
            parts.append(np.array(columns)[:, on])
        island, kva, weight, p = np.concatenate([np.zeros((4, 0)), *parts], axis=1)
        if len(p):
            _, island = np.unique(island, return_inverse=True)
            common = np.bincount(island, kva * (1 - p)) / np.bincount(island, kva / weight)
            self.notes["sharing_error_percent"] = 100 * abs(1 - common[island] / weight - p).max()

    def summary(self, ending: str) -> dict[str, Any] | None:
        notes = self.notes
        if "began_s" not in notes:
            return None
        self.measure_sharing()
        end_s, cause = notes.get("ended", (self._plant.t, ending))
        energy: dict[str, float] = {}
        peaks = []
        for units in self._groups:
            kwh, peak_pu = units.state("delivered_kwh"), units.state("peak_pu")
            for unit in units.as_listed.tolist():
                name = units.names[unit]
                energy[name] = energy.get(name, 0.0) + kwh[unit]
                peaks.append((peak_pu[unit], name))
        return {
            "without_supply_s": notes.get("supplied_s", self._plant.t) - notes["lost_s"]
            if "lost_s" in notes
            else None,
            "autonomy_s": end_s - notes["began_s"],
            "ended_by": cause,
            "energy_kwh": energy,
            "sharing_error_percent": notes.get("sharing_error_percent", 0.0),
            "most_loaded": {"device": max(peaks)[1], "peak_percent": 100 * max(peaks)[0]},
        }
