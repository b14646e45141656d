"""The warnings that models ask for while a run goes."""

from typing import Any

import numpy as np

from dynsim.base.errors import warn
from dynsim.base.times import spoken
from dynsim.engine import JUMP_WIDTH_PU, System, fastest_state
from dynsim.simulation.terminals import Locator

DEEP_SAG_PU = 0.3
QUIET_S, OSCILLATING_PER_S = 3.0, 2.0  # no settling response is so fast for so long


class ModelWarnings:
    """Each is given once in a run, and logged once for each device."""

    def __init__(self, system: System, locator: Locator, origin: str) -> None:
        self._system, self._locator, self._origin = system, locator, origin
        self._watched = [(group, state) for group in system.groups for state in group.equations.warnings]
        self._jumping = [group for group in system.groups if group.equations.jumps]
        self.notes: dict[str, Any] = {"devices": {}, "jumps": False, "deep": False, "chatter": False}

    @property
    def _opening(self) -> str:
        return f"{self._origin}: at t = {spoken(self._system.t)}"

    def look(self) -> None:
        """After anything has switched."""
        system = self._system
        for group, state in self._watched:
            known = self.notes["devices"].get(state, {})
            names = [group.names[instance] for instance in group.state(state).nonzero()[0].tolist()]
            if not (names := [name for name in names if name not in known]):
                continue
            if not known:
                warn(
                    f"{self._opening}, {self._locator.listing(names, 3)}: {group.equations.warnings[state]}."
                )
            for name in names:
                system.log(system.t, name, state.replace("_", " "))
            self.notes["devices"][state] = known | dict.fromkeys(names, system.t)
        if system.waves and system.on_waves and not self.notes.get("alternating"):
            self.notes["alternating"] = converter = system.waves.devices.alternating()
            if converter:
                warn(
                    f"{self._opening} the voltage of {self._locator.named(converter)} has alternated from "
                    "step to step, so what follows is not to be trusted. Shorten run.emt_step, or set "
                    "c_filter_uf."
                )
        for group in self._jumping:
            if not self.notes["jumps"] and group.parameter("jump_width_pu")[0]:
                self.notes["jumps"] = True
                warn(
                    f"{self._opening} the network has no solution, since the power of a {group.type} jumps "
                    f"{group.equations.jumps}. From here on each jump is a ramp {JUMP_WIDTH_PU} pu wide."
                )

    def note_chatter(self, name: str) -> None:
        if not self.notes["chatter"]:
            self.notes["chatter"] = True
            warn(
                f"{self._opening} {self._locator.named(name)} switches back "
                "and forth without end, since each switching undoes its own cause. The run goes on with "
                "either state, so its power is not to be trusted. Give the switching a delay or a dead band."
            )

    def check_synchronism(self) -> None:
        """After an event in quasi-static steps."""
        deep = [
            group.names[instance]
            for group in self._system.groups
            if not group.equations.forms and not self.notes["deep"]
            for instance in np.flatnonzero((group.share_of_limit > 0) & (group.v_pu < DEEP_SAG_PU))
        ]
        if deep:
            self.notes["deep"] = True
            warn(
                f"{self._opening} converters run under {DEEP_SAG_PU} pu, "
                f"where they may lose synchronism: {self._locator.listing(deep, 3)}. Equilibria cannot "
                "show that; the mode auto can."
            )

    def check_settled(self, quiet_s: float) -> None:
        """At the end of dynamic steps, in a run that no profile drives."""
        if quiet_s >= QUIET_S and (worst := fastest_state(self._system)) and worst.size > OSCILLATING_PER_S:
            warn(
                f"{self._origin}: {self._locator.named(worst.device)} still oscillates at the end, "
                f"{spoken(quiet_s)} after anything switched. Check its gains against the strength of the "
                "network."
            )
