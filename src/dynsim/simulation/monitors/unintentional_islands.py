"""Logging the sections that lose their source but stay alive, and how each ends."""

from typing import Any

import numpy as np

from dynsim.base.errors import listing, warn
from dynsim.base.times import spoken
from dynsim.engine import System
from dynsim.network.circuit import Network

MOST_LISTED = 100
TRUSTED_PU = 1.5


class IslandMonitor:
    def __init__(self, system: System, network: Network, origin: str) -> None:
        self._system, self._network, self._origin = system, network, origin
        self.notes: dict[str, Any] = {"islands": [], "count": 0, "warned": False, "overvoltage": False}
        self.begin()

    def begin(self) -> None:
        self._backfed = self._system.backfed

    def _buses(self, nodes: np.ndarray) -> str:
        network = self._network
        buses = np.unique(network.node_bus[nodes[: len(network.node_bus)]])
        return listing((network.buses[bus] for bus in buses), 3)

    def note(self, volts_before: np.ndarray) -> None:
        """After the network has been solved again, with the voltages that it had."""
        system, islands = self._system, self.notes["islands"]
        was, now = self._backfed, system.backfed
        self._backfed = now
        if (began := now & ~was).any():
            system.log(system.t, self._buses(began), "islanded: no source, but its devices keep it alive")
            self.notes["count"] += 1
            if len(islands) < MOST_LISTED:
                island = {"buses": self._buses(began), "node": int(began.argmax()), "from_s": system.t}
                islands.append(island | {"to_s": None, "reclosed_deg": None})
        self._check_voltage(np.flatnonzero((now & system.is_solved)[: len(self._network.node_bus)]))
        angle_deg = None
        if (closed := was & ~now & system.live).any():
            nodes = np.flatnonzero(closed & system.is_solved)
            turn = (system.node_volts(nodes) * volts_before[nodes].conj()).sum()
            angle_deg = abs(float(np.degrees(np.angle(turn))))
            system.log(system.t, self._buses(closed), f"reclosed onto a live island: {angle_deg:.0f} degrees")
        for island in islands:
            if island["to_s"] is None and not now[island["node"]]:
                island |= {"to_s": system.t, "reclosed_deg": angle_deg if closed[island["node"]] else None}

    def _check_voltage(self, nodes: np.ndarray) -> None:
        system, network = self._system, self._network
        if self.notes["overvoltage"]:
            return
        base_volts = network.base_volts[network.node_bus[nodes]]
        v_pu = abs(system.node_volts(nodes)) / np.where(base_volts > 0, base_volts, np.inf)
        if v_pu.max(initial=0.0) > TRUSTED_PU:
            self.notes["overvoltage"] = True
            warn(
                f"{self._origin}: at t = {spoken(system.t)} an island reaches {v_pu.max():.2f} pu, on bus "
                f"{network.buses[network.node_bus[nodes[v_pu.argmax()]]]}. No arrester or saturation limits "
                "that here, and converters may lose synchronism. Do not rely on the island's voltages, or on "
                "the times of its trips."
            )

    def note_collapse(self, nodes: np.ndarray) -> None:
        system, buses = self._system, self._buses(nodes)
        system.log(system.t, buses, "island collapses: its load cannot take its converters' current")
        if not self.notes["warned"]:
            self.notes["warned"] = True
            warn(
                f"{self._origin}: at t = {spoken(system.t)} the island of {buses} has too little load, or "
                "only loads of constant power, to take its converters' current. It is taken as dead from "
                "then on. The brief overvoltage of that load rejection is not shown."
            )

    @property
    def figures(self) -> dict[str, Any]:
        islands = [{k: v for k, v in one.items() if k != "node"} for one in self.notes["islands"]]
        return {"unintentional_islands": {"count": self.notes["count"], "first": islands}} if islands else {}
