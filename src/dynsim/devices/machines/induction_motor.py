"""The device type `induction_motor`: its checks, and the equations that its keys choose."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dynsim.devices.machines.motor_keys import CIRCUIT_KEYS, Keys
from dynsim.devices.machines.motor_model import DOUBLE_CAGE, SINGLE_CAGE, motor_equations
from dynsim.devices.machines.replacing import keys_in_place_of
from dynsim.modelling import Equations

NOT_RESIZED = (
    "rating_kva is only a per-unit base, and does not resize the motor. For a motor of another size, give "
    "its nameplate, starting with rated_hp or rated_kw"
)


class Motor(Keys):
    """A three-phase squirrel-cage induction motor with its starter and its load."""

    default_preset = "200hp_460v"
    keys_without_preset = ("rated_hp", "rated_kw")
    short_name = "motor"
    usual_phases = 3
    replaces = "indmach012"
    keys_in_place_of = staticmethod(keys_in_place_of)

    def equations(self) -> Equations:
        return motor_equations(
            DOUBLE_CAGE if self.has_nameplate or self.r_rotor2_ohm is not None else SINGLE_CAGE
        )

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield self.phases == 3, "a motor needs three phases, as in bus = 'N1.1.2.3'"
        yield from self.starter_rules()
        for name in CIRCUIT_KEYS if self.has_nameplate else ():
            yield (
                getattr(self, name) is None,
                f"it has both a nameplate and {name}. Leave out the circuit's keys, and any preset with them",
            )
        yield from self.nameplate_rules()
        yield (
            (self.r_rotor2_ohm is None) == (self.l_rotor2_mh is None),
            "a second cage needs both r_rotor2_ohm and l_rotor2_mh",
        )
        yield self.has_nameplate or self.load_pu is None, "load_pu needs a nameplate. Give the load in N m"

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from self.starter_doubts()
        if self.has_nameplate:
            yield self.rating_kva is None, "rating_kva has no effect, since the nameplate gives its size"
            yield from self.nameplate_doubts()

    def doubts_of_preset(self, preset: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
        if not self.has_nameplate:
            own_circuit = sum(getattr(self, name) != preset.get(name) for name in CIRCUIT_KEYS) > 0
            yield own_circuit | (self.rating_kva == preset["rating_kva"]), NOT_RESIZED

    def derivations(self) -> Iterator[str]:
        if not self.has_nameplate:
            return
        misses = (
            f"{title} {100 * np.round(miss, 3).item() + 0:+.1f} %" for title, miss in self.misses().items()
        )
        yield f"double cage against its nameplate: {', '.join(misses)}"
        values = {
            name: pu / self.per_unit_of(name) for name, pu in zip(CIRCUIT_KEYS, self.circuit, strict=True)
        }
        values["friction_nm_s"] = self.fit.friction * self.base_nm / self.synchronous_rad_s
        yield f"fitted: {', '.join(f'{name} = {np.ravel(value)[0]:.4g}' for name, value in values.items())}"
        if self.inertia_kg_m2 is None:
            yield f"assumed: inertia_kg_m2 = {np.ravel(self.moment_kg_m2)[0]:.3g}"
