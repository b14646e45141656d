"""The warnings that models ask for while a run goes."""

from typing import Any

import numpy as np

from dynsim.base.errors import warn
from dynsim.base.times import spoken
from dynsim.engine.diagnosis import fastest_state
from dynsim.engine.loading import share_of_limit, voltage_pu
from dynsim.engine.plant import JUMP_WIDTH_PU, Plant
from dynsim.simulation.terminals import Locator

DEEP_SAG_PU = 0.3
QUIET_S, OSCILLATING_PER_S = 3.0, 2.0  # no settling response is so fast for so long


class ModelWarnings:
    """Each is given once in a run, and logged once for each device."""

    def __init__(self, plant: Plant, locator: Locator, origin: str) -> None:
        self._plant, self._locator, self._origin = plant, locator, origin
        self._watched = [(units, state) for units in plant.groups for state in units.equations.warnings]
        self._jumping = [units for units in plant.groups if units.equations.jumps]
        self.notes: dict[str, Any] = {"devices": {}, "jumps": False, "deep": False}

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

    def check_synchronism(self) -> None:
        """After an event in quasi-static steps."""
        w = self._plant.w
        deep = [
            units.names[unit]
            for units in self._plant.groups
            if not units.equations.forms and not self.notes["deep"]
            for unit in np.flatnonzero((share_of_limit(w, units) > 0) & (voltage_pu(w, units) < DEEP_SAG_PU))
        ]
        if deep:
            self.notes["deep"] = True
            warn(
                f"{self._origin}: at t = {spoken(self._plant.t)} converters run under {DEEP_SAG_PU} pu, "
                f"where they may lose synchronism: {self._locator.listing(deep, 3)}. Equilibria cannot "
                "show that; the mode auto can."
            )

    def check_settled(self, quiet_s: float) -> None:
        """At the end of dynamic steps, in a run that no profile drives."""
        if quiet_s >= QUIET_S and (worst := fastest_state(self._plant)) and worst.size > OSCILLATING_PER_S:
            warn(
                f"{self._origin}: {self._locator.named(worst.device)} still oscillates at the end, "
                f"{spoken(quiet_s)} after anything switched. Check its gains against the strength of the "
                "network."
            )
