"""Carrying out what transfer switches and shedding relays order."""

from collections.abc import Callable, Sequence
from typing import Any

from dynsim.case.supervisors import Supervisor
from dynsim.engine import System


class Supervision:
    def __init__(
        self, system: System, supervisors: Sequence[Supervisor], journal: Callable[[], list[Any]]
    ) -> None:
        self._system, self._supervisors, self._journal = system, supervisors, journal
        # The value of each one's state when it was last obeyed, and the loads that are shed.
        self.notes: dict[str, Any] = {"obeyed": [0.0] * len(supervisors), "shed": []}

    def __call__(self) -> None:
        system, obeyed, shed = self._system, self.notes["obeyed"], self.notes["shed"]
        for k, supervisor in enumerate(self._supervisors):
            control = supervisor.control
            value = system.state_of(control.type, control.names[0], supervisor.state)
            order = supervisor.orders.get(value) if value != obeyed[k] else None
            obeyed[k] = value
            if order is None:
                continue
            # What was off anyway is neither shed nor restored.
            names = [
                n for type, n, on in order.devices if (n in shed if on else system.is_connected(type, n))
            ]
            system.disturbed()
            self._journal().append([k, value, names])
            self.repeat(k, value, names)
            for name in names:
                system.log(system.t, name, "restored" if name in shed else "shed")
                (shed.remove if name in shed else shed.append)(name)
            for place in order.resets:
                system.set_state(*place, 0.0)

    def repeat(self, supervisor: int, value: float, names: list[str]) -> None:
        order = self._supervisors[supervisor].orders[value]
        for batch in order.batches:
            self._system.replace(batch, (), keep=order.kept_states)
        for type, name, connected in order.devices:
            if name in names:
                self._system.connect(type, name, connected)
