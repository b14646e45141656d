"""Carrying out what transfer switches, shedding relays and storage controllers order."""

from collections.abc import Callable
from typing import Any

from dynsim.case.scenario import Scenario
from dynsim.case.wiring.controls import Dispatcher
from dynsim.engine import System


class Supervision:
    def __init__(self, system: System, scenario: Scenario, journal: Callable[[], list[Any]]) -> None:
        self._system, self._journal = system, journal
        self._supervisors, self._dispatchers = scenario.supervisors, scenario.dispatchers
        # The value of each one's state when it was last obeyed, and the loads that are shed.
        self.notes: dict[str, Any] = {"obeyed": [0.0] * len(self._supervisors), "shed": []}

    def __call__(self) -> None:
        system, obeyed, shed = self._system, self.notes["obeyed"], self.notes["shed"]
        for dispatcher in self._dispatchers:
            self._share_states(dispatcher)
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

    def _share_states(self, dispatcher: Dispatcher) -> None:
        system, control = self._system, (dispatcher.control.type, dispatcher.control.names[0])
        for state, gather in dispatcher.control.keys.links:
            if gather:
                theirs = [system.state_of(*device, state) for device in dispatcher.devices]
                system.set_state(*control, state, gather(theirs))
            for device in () if gather else dispatcher.devices:
                system.set_state(*device, state, system.state_of(*control, state))

    def repeat(self, supervisor: int, value: float, names: list[str]) -> None:
        order = self._supervisors[supervisor].orders[value]
        for batch in order.batches:
            self._system.replace(batch, (), keep=order.kept_states)
        for type, name, connected in order.devices:
            if name in names:
                self._system.connect(type, name, connected)
