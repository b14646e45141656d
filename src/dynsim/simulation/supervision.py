"""Carrying out what transfer switches and shedding relays order."""

from collections.abc import Callable, Sequence
from typing import Any

from dynsim.case.supervisors import Supervisor
from dynsim.engine.plant import Plant

_KEPT_BETWEEN_ROLES = ("soc",)


class Supervision:
    def __init__(
        self, plant: Plant, supervisors: Sequence[Supervisor], journal: Callable[[], list[Any]]
    ) -> None:
        self._plant, self._supervisors, self._journal = plant, supervisors, journal
        # The value of each one's state when it was last obeyed, and the loads that are shed.
        self.notes: dict[str, Any] = {"obeyed": [0.0] * len(supervisors), "shed": []}

    def __call__(self) -> None:
        plant, obeyed, shed = self._plant, self.notes["obeyed"], self.notes["shed"]
        for k, supervisor in enumerate(self._supervisors):
            control = supervisor.control
            value = plant.w.memory[plant.place_of(control.type, control.names[0], supervisor.state)]
            order = supervisor.orders.get(value) if value != obeyed[k] else None
            obeyed[k] = value
            if order is None:
                continue
            # What was off anyway is neither shed nor restored.
            names = [n for type, n, on in order.devices if (n in shed if on else plant.is_connected(type, n))]
            plant.disturbed()
            self._journal().append([k, value, names])
            self.repeat(k, value, names)
            for name in names:
                plant.log(plant.t, name, "restored" if name in shed else "shed")
                (shed.remove if name in shed else shed.append)(name)
            for place in order.resets:
                plant.w.memory[plant.place_of(*place)] = 0.0

    def repeat(self, supervisor: int, value: float, names: list[str]) -> None:
        order = self._supervisors[supervisor].orders[value]
        for batch in order.batches:
            self._plant.replace(batch, (), keep=_KEPT_BETWEEN_ROLES)
        for type, name, connected in order.devices:
            if name in names:
                self._plant.connect(type, name, connected)
