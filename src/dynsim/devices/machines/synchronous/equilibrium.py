"""A generator's equilibrium with its terminal voltage and its island's frequency."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dynsim.devices.machines.synchronous import start_voltage
from dynsim.devices.machines.synchronous.exciters import Exciter, demanded
from dynsim.devices.machines.synchronous.governors import Governor
from dynsim.devices.machines.synchronous.keys import Keys
from dynsim.devices.machines.synchronous.rotors import Rotor
from dynsim.devices.machines.synchronous.sequence import CLOSED
from dynsim.modelling import angle, divide, magnitude, pi, sqrt, squared, updated
from dynsim.modelling.sequences import Sequences

MOST_CURRENT_PU = 16.0
LEAST_SPEED_PU = 0.1  # keeps a stopped machine's equations finite


class SetPoints(NamedTuple):
    """They follow from what is asked for at the run's start, and then stay."""

    field_set: float
    loss_set: float  # what the shaft gives beyond output_kw
    unreachable: float  # 1 where `steady` has found no equilibrium


def power_set(p: Any, loss_set: float) -> float:
    return p.output_pu * p.profile + loss_set


def speed_error(p: Keys, speed: float) -> float:
    return 1 + 2 * pi * p.f_offset_hz / p.omega_rad_s - speed


def voltage_error(p: Keys, v_pu: float, i_reactive: float) -> float:
    return p.v_reference_pu - v_pu - p.q_droop_pu * i_reactive


def volts_per_flux(p: Keys, speed: float) -> float:
    return speed if p.speed_voltage else 1.0


def damping_torque(p: Keys, speed: float) -> float:
    return p.damping_pu * (speed - 1) / speed


def braking_torque(p: Keys, v: Sequences) -> float:
    return p.r_braking_pu * squared(p.negative_admittance_pu * v[1])


def equilibria(rotor: Rotor, exciter: Exciter, governor: Governor) -> tuple[Callable[..., Any], ...]:
    """`steady`; `idling`, the state on open circuit; and `idle_field`, the field voltage there."""
    rotor_steady, q_reactance = rotor.steady, rotor.q_reactance
    field, exciter_steady = exciter.field, exciter.steady
    governor_steady, within_limits = governor.steady, governor.within_limits

    def carrying(p: Keys, v_pu: float, i: complex, speed: float) -> tuple[Any, float, complex]:
        """The rotor's state, the field voltage and the q axis, in the frame of the terminal voltage."""
        psi = (v_pu + p.impedance_pu * i) * (1 / volts_per_flux(p, speed))
        axis = psi + 1j * q_reactance(p, magnitude(psi)) * i
        into_rotor = 1j * divide(magnitude(axis), axis)
        windings, e_field = rotor_steady(p, psi * into_rotor, i * into_rotor)
        return windings, e_field, axis

    def idle_field(p: Keys, v_pu: float) -> float:
        return carrying(p, v_pu, 0j, 1.0)[1]

    def idling(x: Any, p: Keys, v_pu: float, delta: float, speed: float) -> Any:
        windings, e_field, _ = carrying(p, v_pu, 0j, speed)
        x = updated(x, windings, exciter_steady(p, e_field), governor_steady(p, 0.0, 0.0, speed)[0])
        return x._replace(delta=delta, speed=speed)

    def delivering(x: Any, p: Keys, v: Sequences, speed: float, i_reactive: float) -> tuple[complex, float]:
        """The current that takes the shaft's torque, and the set-point of the losses."""
        v_pu, error, r = max(magnitude(v[0]), 1e-9), speed_error(p, speed), p.r_stator_pu
        lossless = governor_steady(p, power_set(p, 0.0), error, speed)[1] - damping_torque(p, speed)
        gain = volts_per_flux(p, speed)
        loss = r * ((gain * lossless / v_pu) ** 2 + i_reactive**2) / gain + braking_torque(p, v)
        loss_set = loss if p.settling else x.loss_set
        torque = governor_steady(p, power_set(p, loss_set), error, speed)[1]
        left = gain * (torque - damping_torque(p, speed) - braking_torque(p, v)) - r * i_reactive**2
        return complex(2 * left / (v_pu + sqrt(max(v_pu**2 + 4 * r * left, 0.0))), -i_reactive), loss_set

    def excitation(x: Any, p: Keys, v_pu: float, i: complex, speed: float) -> tuple[float, float]:
        """By how much this current needs more field voltage than the exciter gives, and the set-point."""
        needed, error = carrying(p, v_pu, i, speed)[1], voltage_error(p, v_pu, -i.imag)
        asked = needed + start_voltage.wanted_current(x.start_voltage, p, v_pu) + i.imag
        chooses = p.settling & (p.starts_by_voltage | p.starts_by_kvar)
        demand = asked if chooses else demanded(p, x.field_set, error)
        field_set = needed - demanded(p, 0.0, error) if chooses else x.field_set
        return needed - field(exciter_steady(p, demand), demand), field_set

    def steady(t: float, x: Any, p: Keys, v: Sequences) -> Any:
        """By bisection on the reactive current, on the stable side of a load angle of 90 degrees."""
        v_pu = max(magnitude(v[0]), 1e-9)
        speed = max(1 + p.omega_shift_rad_s / p.omega_rad_s, LEAST_SPEED_PU)
        low, high = -v_pu / (p.x_source_pu + volts_per_flux(p, speed) * q_reactance(p, 0.0)), MOST_CURRENT_PU
        for _ in range(54):
            middle = (low + high) / 2
            too_much = excitation(x, p, v_pu, delivering(x, p, v, speed, middle)[0], speed)[0] > 0
            low, high = (low, middle) if too_much else (middle, high)
        i, loss_set = delivering(x, p, v, speed, low)
        lacking, field_set = excitation(x, p, v_pu, i, speed)
        windings, _, axis = carrying(p, v_pu, i, speed)
        engine, torque = governor_steady(p, power_set(p, loss_set), speed_error(p, speed), speed)
        in_range = (p.speed_limits_pu[0] <= speed) & (speed <= p.speed_limits_pu[1])
        found = (abs(lacking) < 1e-6) & within_limits(p, torque) & in_range
        settled = updated(
            x,
            windings,
            exciter_steady(p, demanded(p, field_set, voltage_error(p, v_pu, low))),
            engine,
            SetPoints(field_set, loss_set, 1.0 - found),
        )._replace(delta=angle(axis * v[0]), speed=speed)
        return settled if x.status == CLOSED else x._replace(unreachable=0.0)

    return steady, idling, idle_field
