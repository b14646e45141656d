"""The branches by which a group of devices meets the instantaneous network.

An instance has a leg on each of Clarke's axes: α alone on one phase; α, β and perhaps zero on three. A leg's
voltage is per unit, and its current per unit times `scale`.
"""

from typing import Literal

import numpy as np

from dynsim.base.arrays import Indices, Phasors, Reals
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.storage.waves import NONE
from dynsim.engine.waves.elements import Circuit
from dynsim.modelling.sequences import SEQUENCE_NAMES

ALPHA, BETA, ZERO = range(3)
ROOT_2 = np.sqrt(2)
# An axis's phasor, from the two sequences that it follows.
_FROM_SEQUENCES = np.array([[1, 1], [-1j, 1j], [1, 0]])

Kind = Literal["machine", "converter", "supply", "load"]
KINDS: tuple[Kind, ...] = ("machine", "converter", "supply", "load")


def kind_of(group: DeviceGroup) -> Kind:
    equations = group.equations
    if equations.sets_frequency:
        return "supply"
    if equations.on_waves:
        return "machine" if equations.on_waves in ("voltage", "flux") else equations.on_waves  # type: ignore[return-value]
    if group.has_admittance and (equations.forms or (equations.coasts and equations.phasors)):
        return "machine"
    moves = set(equations.continuous) - set(equations.slow)
    return "converter" if moves and equations.current and not group.follows_voltage else "load"


class Legs:
    def __init__(self, group: DeviceGroup) -> None:
        self.group, self.kind, self.draws = group, kind_of(group), group.equations.current is not None
        wiring, ports, everyone = group.wiring, group.equations.ports, np.arange(group.count)
        self.sense = wiring.sense.copy()
        self.slots = np.transpose(
            [
                group.slots(everyone, ports.index(s)) if s in ports else everyone * 0 + NONE
                for s in SEQUENCE_NAMES
            ]
        )
        positive = wiring.port == ports.index("positive")
        three = np.bincount(wiring.instance, positive * abs(wiring.sense.imag), group.count) > 0
        self._wire = np.flatnonzero(positive)[np.unique(wiring.instance[positive], return_index=True)[1]]
        self.slots[~three, 1:] = NONE
        has_zero = three & (self.slots[:, ZERO] != NONE)
        self.instance, self.axis = np.nonzero(np.transpose([np.ones(group.count, bool), three, has_zero]))
        self.of_instance = np.full((group.count, 3), NONE)
        self.of_instance[self.instance, self.axis] = np.arange(len(self.axis))
        self._doubled = 1.0 + (three[self.instance] & (self.axis != ZERO))

        zero = wiring.port == (ports.index("zero") if "zero" in ports else NONE)
        legs = self.of_instance[wiring.instance].T
        weights = np.array(
            [wiring.sense.real * positive, wiring.sense.imag * positive, wiring.sense.real * zero]
        )
        axis, wire = np.nonzero((legs != NONE) & (abs(weights) > 1e-9 * abs(wiring.sense)))
        weight = weights[axis, wire] * self._doubled[legs[axis, wire]]
        self.circuit = Circuit(
            np.zeros(len(self.axis), complex), legs[axis, wire], wiring.node[wire], weight, weight
        )
        # Beside its source and conductance, a leg may have an inductor or a capacitor as a second branch.
        self.has_shunts = self.kind == "load" or (self.kind == "converter" and group.has_admittance)
        self.snubber_pu = np.zeros(group.count, complex)

    @property
    def scale(self) -> Reals:
        wiring = self.group.wiring
        return abs(wiring.draw[self._wire] / wiring.sense[self._wire])[self.instance] / self._doubled

    def followed(self) -> tuple[Indices, Phasors]:
        """[leg, 2]: the slots that each leg follows, and their weights in its phasor."""
        slots = self.slots[self.instance[:, None], np.array([[0, 1], [0, 1], [2, 2]])[self.axis]]
        return np.maximum(slots, 0), _FROM_SEQUENCES[self.axis] * (slots != NONE)

    def measured(self) -> tuple[Indices, Phasors, Phasors]:
        """The same slots, with the weight of each leg's current in their fundamentals and in their waves."""
        slots, weights = self.followed()
        weights = weights.conj() / (self.scale * self._doubled)[:, None]
        return slots, weights, weights * self._doubled[:, None] * [1, 0]
