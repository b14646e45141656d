"""Letting the controls come to rest with the devices at the start, and noticing when they never do."""

from typing import Any

import numpy as np

from dynsim.base.errors import listing, warn
from dynsim.base.times import NEVER, spoken
from dynsim.engine.plant import Plant

MOST_ROUNDS = 300
HUNTING_REVERSALS = 4


def find_operating_point(plant: Plant) -> None:
    """The controls with the shortest delay act first, as they would in time, but none has to wait."""
    controls = [units for units in plant.groups if units.equations.timers]
    memory, drives = plant.w.memory, plant.branches.drives
    for units in plant.groups:
        units.parameter("settling")[:] = 1.0
    plant.start()

    seen: list[tuple[float, ...]] = []
    for _ in range(MOST_ROUNDS):
        timers = [units.state_places(name) for units in controls for name in units.equations.timers]
        running = [units.due_s for units in controls for _ in units.equations.timers]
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
            memory[places[wait_s == first_s]] = plant.t
        plant.resolve(settle=True)
    else:
        warn(f"The controls have not come to rest after {MOST_ROUNDS} rounds; the run starts from there.")
    for units in plant.groups:
        units.parameter("settling")[:] = 0.0


class HuntingWatch:
    """A control hunts if it keeps turning back as soon as its timers let it."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        # Of each control: how often it has moved, when and which way it last did, and its turns in a row.
        self.notes: dict[str, Any] = {"moves": {}, "hunting": []}

    @property
    def operations(self) -> dict[str, int]:
        return {name: moves[0] for name, moves in self.notes["moves"].items()}

    def note(self, name: str, change: float) -> None:
        plant = self._plant
        count, last_s, last_change, reversals = self.notes["moves"].get(name, (0, -NEVER, 0.0, 0))
        at_once = plant.t - last_s <= 1.01 * (plant.branches.drives[name][0].wait_s or 0) + 0.01
        reversals = reversals + (change * last_change < 0) if at_once else 0
        self.notes["moves"][name] = count + 1, plant.t, change, reversals
        if reversals == HUNTING_REVERSALS and name not in self.notes["hunting"]:
            self.notes["hunting"].append(name)
            plant.log(plant.t, name, "hunting")
            warn(f"Hunting at t = {spoken(plant.t)}: {name} keeps turning back. Widen its band.")
