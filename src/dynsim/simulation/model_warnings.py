"""The warnings that models ask for while a run goes."""

from typing import Any

import numpy as np

from dynsim.base.errors import warn
from dynsim.base.times import spoken
from dynsim.engine.plant import JUMP_WIDTH_PU, Plant
from dynsim.simulation.terminals import Locator


class ModelWarnings:
    """Each is given once in a run, and logged once for each device."""

    def __init__(self, plant: Plant, locator: Locator, origin: str) -> None:
        self._plant, self._locator, self._origin = plant, locator, origin
        self._watched = [(units, state) for units in plant.groups for state in units.equations.warnings]
        self._jumping = [units for units in plant.groups if units.equations.jumps]
        self.notes: dict[str, Any] = {"devices": {}, "jumps": False}

    def look(self) -> None:
        """After anything has switched."""
        plant, opening = self._plant, f"{self._origin}: at t = {spoken(self._plant.t)}"
        for units, state in self._watched:
            known = self.notes["devices"].get(state, {})
            names = [units.names[unit] for unit in np.flatnonzero(units.state(state))]
            if not (names := [name for name in names if name not in known]):
                continue
            if not known:
                warn(f"{opening}, {self._locator.listing(names, 3)}: {units.equations.warnings[state]}.")
            for name in names:
                plant.log(plant.t, name, state.replace("_", " "))
            self.notes["devices"][state] = known | dict.fromkeys(names, plant.t)
        for units in self._jumping:
            if not self.notes["jumps"] and units.parameter("jump_width_pu")[0]:
                self.notes["jumps"] = True
                warn(
                    f"{opening} the network has no solution, since the power of a {units.type} jumps "
                    f"{units.equations.jumps}. From here on each jump is a ramp {JUMP_WIDTH_PU} pu wide."
                )
