"""What the building's engineer wants to know of an island that chargers carry."""

from typing import Any

import numpy as np

from dynsim.devices import transfer_switch as transfer
from dynsim.devices import v2b_charger as v2b
from dynsim.engine.islands import islands_of
from dynsim.engine.plant import Plant

_LOST, _SUPPLIED, _BACK = (
    transfer.STATUSES[s] for s in (transfer.FAILING, transfer.ISLANDED, transfer.ON_GRID)
)
_ENDINGS = {
    v2b.STATUSES[v2b.EMPTY]: "the last cars reached soc_min",
    v2b.STATUSES[v2b.OVERLOADED]: "collapse: the load was beyond the chargers' capacity",
    v2b.STATUSES[v2b.TRIPPED]: "collapse: the chargers' DC links gave way",
}


class UpsAccount:
    """It follows the first island of a run. Its `notes` are plain data, which a checkpoint keeps."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._groups = [units for units in plant.groups if units.equations.state is v2b.State]
        self.notes: dict[str, Any] = {}
        self.look()

    def note(self, time_s: float, target: str, what: str) -> None:
        notes = self.notes
        if what == _LOST and "supplied_s" not in notes:
            notes["lost_s"] = time_s
        if what == _SUPPLIED:
            notes.setdefault("supplied_s", time_s)
        if what == _BACK and "began_s" in notes:
            notes.setdefault("ended", [time_s, "the grid returned"])
        if what in v2b.STATUSES.values():
            notes["last_change"] = what

    def look(self) -> None:
        """After anything has switched."""
        forming = any(units.switched_on.any() for units in self._groups)
        if forming:
            self.notes.setdefault("began_s", self._plant.t)
        elif "began_s" in self.notes:
            cause = _ENDINGS.get(self.notes.get("last_change", ""), "the last charger left")
            self.notes.setdefault("ended", [self._plant.t, cause])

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
