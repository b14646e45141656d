"""Letting the controls come to rest with the devices at the start, and noticing when they never do."""

from typing import Any

import numpy as np

from dynsim.base.errors import listing, warn
from dynsim.base.times import NEVER, spoken
from dynsim.engine.system import System

MOST_ROUNDS = 300
HUNTING_REVERSALS = 4


def find_operating_point(system: System) -> None:
    """The controls with the shortest delay act first, as they would in time, but none has to wait."""
    controls = [group for group in system.groups if group.equations.timers]
    memory, drives = system.w.memory, system.branches.drives
    for group in system.groups:
        group.parameter("settling")[:] = 1.0
    system.start()

    seen: list[tuple[float, ...]] = []
    for _ in range(MOST_ROUNDS):
        timers = [group.state_places(name) for group in controls for name in group.equations.timers]
        running = [group.due_s for group in controls for _ in group.equations.timers]
        waits_s = [
            np.where(memory[places] == due_s, due_s, NEVER)
            for places, due_s in zip(timers, running, strict=True)
        ]
        first_s = min((wait_s.min() for wait_s in waits_s), default=NEVER)
        if first_s >= NEVER:
            break
        positions = tuple(memory[place] for _, place in drives.values())
        if seen.count(positions) > 1:  # a regulator that turns round stays where it is, once
            moving = np.ptp(seen[seen.index(positions) :], axis=0) > 0
            hunters = listing(name for name, moves in zip(drives, moving, strict=True) if moves)
            warn(
                f"Hunting at the start: {hunters} cannot come to rest. Widen the band, or part the settings."
            )
            break
        seen.append(positions)
        for places, wait_s in zip(timers, waits_s, strict=True):
            memory[places[wait_s == first_s]] = system.t - 1e-12  # a timer at 0 is not running
        system.resolve(at_start=True)
    else:
        warn(f"The controls have not come to rest after {MOST_ROUNDS} rounds; the run starts from there.")
    for group in system.groups:
        group.parameter("settling")[:] = 0.0


class HuntingMonitor:
    """A control hunts if it keeps turning back as soon as its timers let it."""

    def __init__(self, system: System) -> None:
        self._system = system
        # Of each control: how often it has moved, when and which way it last did, and its turns in a row.
        self.notes: dict[str, Any] = {"moves": {}, "hunting": []}

    @property
    def operations(self) -> dict[str, int]:
        return {name: moves[0] for name, moves in self.notes["moves"].items()}

    def note(self, name: str, change: float) -> None:
        system = self._system
        count, last_s, last_change, reversals = self.notes["moves"].get(name, (0, -NEVER, 0.0, 0))
        at_once = system.t - last_s <= 1.01 * (system.branches.drives[name][0].wait_s or 0) + 0.01
        reversals = reversals + (change * last_change < 0) if at_once else 0
        self.notes["moves"][name] = count + 1, system.t, change, reversals
        if reversals == HUNTING_REVERSALS and name not in self.notes["hunting"]:
            self.notes["hunting"].append(name)
            system.log(system.t, name, "hunting")
            warn(f"Hunting at t = {spoken(system.t)}: {name} keeps turning back. Widen its band.")
