"""The keys of a synchronous generator: those of its blocks, its stator, its shaft and its set-points."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dynsim.devices.machines.synchronous import exciters, governors, rotors, sequence
from dynsim.modelling import Parameters, ProfileKey, key

LEAST_SELF_REGULATION = 0.05  # pu of torque for 1 pu of speed; it only scales the search for a frequency


class Machine(Parameters):
    rating_kva: float = key("Rated apparent power, which is the base of every per-unit key", gt=0)
    output_kw: float = key("Active power delivered at the nominal frequency", 0.0)
    profile: ProfileKey = key("Profile that multiplies output_kw", None)
    v_start_pu: float | None = key("Terminal voltage at the start of the run", None, gt=0, lt=2)
    output_start_kvar: float | None = key("Reactive power delivered at the start of the run", None)
    q_profile: ProfileKey = key(
        "Profile that multiplies output_start_kvar; only its value at the start counts", None
    )
    v_set_pu: float | None = key("Voltage set-point; by default v_start_pu, or 1", None, gt=0, lt=2)
    f_offset_hz: float = key(
        "Offset of the governor's frequency reference, which a transfer switch sets", 0.0
    )
    inertia_s: float = key("Inertia constant H of the machine and its engine", gt=0)
    damping_pu: float = key("Damping D", 0.0, ge=0)
    speed_voltage: bool = key(
        "Whether the internal voltage is the flux times the speed; use it in islands", False
    )
    r_stator_pu: float = key("Stator resistance", ge=0)
    r_negative_pu: float | None = key("Negative-sequence resistance; by default the stator's", None, ge=0)
    x_negative_pu: float | None = key("Negative-sequence reactance; by default the subtransient", None, gt=0)
    r_zero_pu: float = key("Zero-sequence resistance, including three times the earthing resistance", ge=0)
    x_zero_pu: float = key("Zero-sequence reactance, including three times the earthing reactance", gt=0)


class Keys(sequence.Keys, governors.Keys, exciters.Keys, rotors.Keys, Machine):
    def rules(self) -> Iterator[tuple[Any, str]]:
        yield self.phases == 3, "a synchronous generator needs three phases, as in bus = 'N1.1.2.3'"
        yield from super().rules()
        yield (
            not (self.starts_by_voltage and self.starts_by_kvar),
            "give v_start_pu or output_start_kvar, not both",
        )
        yield (
            self.rotor != "classical" or self.exciter == "none",
            'a classical rotor has a constant voltage, so it needs exciter = "none"',
        )
        yield (
            self.exciter != "none" or self.starts_by_voltage or self.starts_by_kvar,
            "without an exciter, give v_start_pu or output_start_kvar, from which the field voltage follows",
        )
        low, high = self.torque_limits_pu
        yield (
            (self.governor == "none") | ((low <= self.output_pu) & (self.output_pu <= high)),
            "output_kw over rating_kva lies outside torque_limits_pu. Power delivered is positive here",
        )
        yield (
            self.speed_limits_pu[0] < 1 < self.speed_limits_pu[1],
            "speed_limits_pu must lie on both sides of 1",
        )
        yield (
            self.sync_offset_hz < self.sync_f_hz,
            "sync_offset_hz must be below sync_f_hz, or it never closes",
        )

    @property
    def output_pu(self) -> float:
        return self.output_kw / self.rating_kva

    @property
    def starts_by_voltage(self) -> bool:
        return self.v_start_pu is not None

    @property
    def starts_by_kvar(self) -> bool:
        return self.output_start_kvar is not None

    @property
    def start_voltage_pu(self) -> float:
        return 1.0 if self.v_start_pu is None else self.v_start_pu

    @property
    def start_reactive_pu(self) -> float:
        return 0.0 if self.output_start_kvar is None else self.output_start_kvar / self.rating_kva

    @property
    def v_reference_pu(self) -> float:
        return self.start_voltage_pu if self.v_set_pu is None else self.v_set_pu

    @property
    def impedance_pu(self) -> complex:
        return self.r_stator_pu + 1j * self.x_source_pu

    @property
    def admittance_pu(self) -> complex:
        return 1 / self.impedance_pu

    @property
    def negative_admittance_pu(self) -> complex:
        resistance = self.r_stator_pu if self.r_negative_pu is None else self.r_negative_pu
        return 1 / (
            resistance + 1j * (self.x_source_pu if self.x_negative_pu is None else self.x_negative_pu)
        )

    @property
    def zero_admittance_pu(self) -> complex:
        return 1 / (self.r_zero_pu + 1j * self.x_zero_pu)

    @property
    def r_braking_pu(self) -> float:
        """The rotor's part of the negative-sequence resistance."""
        return np.maximum((1 / self.negative_admittance_pu).real - self.r_stator_pu, 0.0)

    @property
    def droop_rad_s(self) -> float:
        if self.governor == "none":
            return self.omega_rad_s / np.maximum(self.damping_pu + self.output_pu, LEAST_SELF_REGULATION)
        return self.omega_rad_s / (1 / self.speed_droop + self.damping_pu)
