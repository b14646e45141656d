"""An induction motor's keys, and the per-unit parameters that follow from its circuit or its nameplate."""

from typing import Any, Literal

import numpy as np

from dynsim.devices.machines import nameplate, starter
from dynsim.devices.machines.equivalent_circuit import Circuit
from dynsim.modelling import key

CIRCUIT_KEYS = (  # in the order of a Circuit
    "r_stator_ohm",
    "l_stator_mh",
    "l_magnetising_mh",
    "r_rotor_ohm",
    "l_rotor_mh",
    "r_rotor2_ohm",
    "l_rotor2_mh",
)
USUAL_H_S = 0.5
_EXPONENTS = {"constant": 0, "linear": 1, "quadratic": 2}


class Keys(starter.Keys, nameplate.Keys):
    rating_kva: float | None = key(
        "Per-unit base of the states and currents; it does not change the size of the motor", None, gt=0
    )
    r_stator_ohm: float | None = key("Stator resistance, of a phase of the equivalent wye", None, ge=0)
    r_rotor_ohm: float | None = key("Rotor resistance", None, gt=0)
    l_stator_mh: float | None = key("Stator leakage inductance", None, gt=0)
    l_rotor_mh: float | None = key("Rotor leakage inductance", None, gt=0)
    l_magnetising_mh: float | None = key("Magnetising inductance", None, gt=0)
    r_rotor2_ohm: float | None = key("Resistance of a second cage, in parallel with the first", None, gt=0)
    l_rotor2_mh: float | None = key("Leakage inductance of the second cage", None, gt=0)
    inertia_kg_m2: float | None = key(
        "Inertia of the motor and its load; with a nameplate, by default that of H = 0.5 s", None, gt=0
    )
    load_pu: float | None = key(
        "With a nameplate: load torque at rated speed, in per unit of rated torque", None, ge=0
    )
    load_law: Literal["constant", "linear", "quadratic"] = key(
        "How the load torque load_pu depends on the speed", "quadratic"
    )
    load_torque_nm: float = key("Load torque that is the same at every speed", 0.0)
    load_linear_nm: float = key("Load torque in proportion to speed, at synchronous speed", 0.0, ge=0)
    load_quadratic_nm: float = key(
        "Load torque in proportion to speed squared, at synchronous speed", 0.0, ge=0
    )
    friction_nm_s: float = key("Viscous friction, in N m for each rad/s", 0.0, ge=0)

    @property
    def base_kva(self) -> Any:
        return self.input_kva if self.has_nameplate else self.rating_kva

    def per_unit_of(self, circuit_key: str) -> float:
        """One ohm, or one millihenry."""
        return (1e-3 * self.omega_rad_s if circuit_key.endswith("_mh") else 1.0) / self.base_ohm

    @property
    def circuit(self) -> Circuit:
        if self.has_nameplate:
            return self.fit.circuit
        given = {name: getattr(self, name) for name in CIRCUIT_KEYS}
        return Circuit(*(v if v is None else v * self.per_unit_of(name) for name, v in given.items()))

    @property
    def first_mode(self) -> tuple[float, float]:
        return self.circuit.modes[0]

    @property
    def second_mode(self) -> tuple[float, float]:
        return self.circuit.modes[1]

    @property
    def stator_pu(self) -> complex:
        """The impedance behind which the rotor's flux is a voltage."""
        circuit = self.circuit
        return circuit.r_stator + 1j * circuit.x_transient

    @property
    def admittance_pu(self) -> complex:
        return 1 / self.stator_pu

    @property
    def pull_out_slip(self) -> float:
        return self.circuit.pull_out_slip

    @property
    def base_nm(self) -> float:
        return 1e3 * self.base_kva / self.synchronous_rad_s

    @property
    def moment_kg_m2(self) -> float:
        if self.inertia_kg_m2 is not None:
            return self.inertia_kg_m2
        return 2 * USUAL_H_S * 1e3 * self.shaft_kw / np.square(self.synchronous_rad_s)

    @property
    def load_terms(self) -> tuple[float, ...]:
        """Per unit: the torques in proportion to 1, to the speed and to its square."""
        linear_nm = self.load_linear_nm + self.friction_nm_s * self.synchronous_rad_s
        terms = [nm / self.base_nm for nm in (self.load_torque_nm, linear_nm, self.load_quadratic_nm)]
        if self.has_nameplate:
            terms[1] = terms[1] + self.fit.friction
        if self.load_pu is not None:
            exponent = _EXPONENTS[self.load_law]
            rated = self.wanted.power / (1 - self.rated_slip) ** (exponent + 1)
            terms[exponent] = terms[exponent] + self.load_pu * rated
        return tuple(terms)
