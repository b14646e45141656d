"""What the building's engineer wants to know of an island that chargers or generators carry."""

from typing import Any

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.base.times import NEVER
from dynsim.engine import DeviceGroup, System
from dynsim.modelling.roles import IslandSupply, IslandTransfer

_FAULT = "collapse: a fault in the island tripped the chargers"
CASCADE_S = 1.0  # beyond its time at the limit: a charger's loss this soon after another's follows from it


class UpsMonitor:
    """It follows a run's islands until the first of them ends. A checkpoint keeps its `notes`."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._groups: dict[DeviceGroup, IslandSupply] = {
            group: role for group in system.groups if isinstance(role := group.equations.role, IslandSupply)
        }
        self._islands: list[Indices] = []  # of each, the nodes of its chargers
        self.notes: dict[str, Any] = {}
        self.look()

    def note(self, group: DeviceGroup, name: str, status: float) -> None:
        """A device's status has changed."""
        notes, time_s, role = self.notes, self._system.t, group.equations.role
        if isinstance(role, IslandTransfer):
            if status == role.grid_lost and "supplied_s" not in notes:
                notes["lost_s"] = time_s
            if status == role.island_supplied:
                notes.setdefault("supplied_s", time_s)
        elif isinstance(role, IslandSupply) and status in role.endings:
            self._note_loss(group, group.instances_of[name].start, role, status)

    def _note_loss(self, group: DeviceGroup, instance: int, role: IslandSupply, status: float) -> None:
        system, (cause, as_prelude) = self._system, role.endings[status]
        last_s, prelude, faulted = self.notes.get("cascade", (-NEVER, "", False))
        overload_s = group.parameter(role.overload_time_key)[instance] if role.overload_time_key else 0.0
        if system.t - last_s > overload_s + CASCADE_S:
            prelude, faulted = as_prelude or "", False
        if as_prelude is None:
            faulted = faulted or bool(system.parts_of(group)[instance] in system.faulted_parts())
            cause = _FAULT if faulted else cause + prelude
        self.notes |= {"cascade": (system.t, prelude, faulted), "cause": cause}

    def look(self) -> None:
        """After the network's connections have changed."""
        system, before = self._system, self._islands
        self.find_islands()
        if self._islands:
            self.notes.setdefault("began_s", system.t)
        if any(not (system.live & ~system.backfed)[nodes].any() for nodes in before):
            self.notes.setdefault("ended", [system.t, self.notes.get("cause", "the last charger left")])
        elif before and not self._islands:
            self.notes.setdefault("ended", [system.t, "the grid returned"])

    def find_islands(self) -> None:
        system, forming = self._system, [np.zeros(0, int)]
        for group in self._groups:
            forming.append(group.wiring.node[system.islanded(group)[group.wiring.instance]])
        nodes = np.concatenate(forming)
        parts = system.node_part[nodes]
        self._islands = [nodes[parts == part] for part in np.unique(parts)]

    def measure_sharing(self) -> None:
        """Before anything switches, when the cars have had longest to settle."""
        if not self._groups:
            return
        parts = []
        for group, role in self._groups.items():
            if role.droop_shift is None:
                continue
            x, p = group.as_arguments()
            droop = group.equations.droop(self._system.t, x, p, 0j)
            columns = self._system.parts_of(group), p.instance_kva, droop, role.droop_shift(x, p)
            parts.append(np.array(columns)[:, group.switched_on & (x.status == role.sharing_status)])
        island, kva, droop, shift = np.concatenate([np.zeros((4, 0)), *parts], axis=1)
        if len(kva):
            _, island = np.unique(island, return_inverse=True)
            common = np.bincount(island, kva * shift / droop) / np.bincount(island, kva / droop)
            self.notes["sharing_error_percent"] = 100 * abs((shift - common[island]) / droop).max()

    def summary(self, ending: str) -> dict[str, Any] | None:
        notes = self.notes
        if "began_s" not in notes:
            return None
        self.measure_sharing()
        end_s, cause = notes.get("ended", (self._system.t, ending))
        energy: dict[str, float] = {}
        peaks = []
        for group, role in self._groups.items():
            kwh, peak_pu = group.state(role.energy_state), group.state(role.peak_state)
            for instance in group.as_listed.tolist():
                name = group.names[instance]
                energy[name] = energy.get(name, 0.0) + kwh[instance]
                peaks.append((peak_pu[instance], name))
        return {
            "without_supply_s": notes.get("supplied_s", self._system.t) - notes["lost_s"]
            if "lost_s" in notes
            else None,
            "autonomy_s": end_s - notes["began_s"],
            "ended_by": cause,
            "energy_kwh": energy,
            "sharing_error_percent": notes.get("sharing_error_percent", 0.0),
            "most_loaded": {"device": max(peaks)[1], "peak_percent": 100 * max(peaks)[0]},
        }
