"""Carrying out what transfer switches and shedding relays order."""

from collections.abc import Sequence

from dynsim.case.supervisors import Supervisor
from dynsim.engine.plant import Plant

_KEPT_BETWEEN_ROLES = ("soc",)


class Supervision:
    def __init__(self, plant: Plant, supervisors: Sequence[Supervisor]) -> None:
        self._plant, self._supervisors = plant, supervisors
        self.obeyed = [0.0] * len(supervisors)  # the value of each one's state when its order was last taken
        self.shed: set[str] = set()

    def __call__(self) -> None:
        plant = self._plant
        for k, supervisor in enumerate(self._supervisors):
            value = plant.w.memory[
                plant.place_of(supervisor.control.type, supervisor.control.names[0], supervisor.state)
            ]
            order = supervisor.orders.get(value) if value != self.obeyed[k] else None
            self.obeyed[k] = value
            if order is None:
                continue
            for batch in order.batches:
                plant.replace(batch, (), keep=_KEPT_BETWEEN_ROLES)
            for type, name, connected in order.devices:
                # What was off anyway is neither shed nor restored.
                if name in self.shed if connected else plant.is_connected(type, name):
                    self.shed ^= {name}
                    plant.connect(type, name, connected)
                    plant.log(plant.t, name, "restored" if connected else "shed")
            for place in order.resets:
                plant.w.memory[plant.place_of(*place)] = 0.0
