"""A synchronous generator: the rotor's voltage behind the stator's impedance.

See docs/models/synchronous_generator.md. Here currents and powers are delivered.
"""

from functools import cache
from typing import Any, NamedTuple

from dynsim.devices.blocks.frequency_meter import T_FREQUENCY_S, frequency_shift
from dynsim.devices.blocks.timers import when
from dynsim.devices.machines.synchronous import sequence, start_voltage
from dynsim.devices.machines.synchronous.equilibrium import (
    LEAST_SPEED_PU,
    SetPoints,
    braking_torque,
    damping_torque,
    equilibria,
    power_set,
    speed_error,
    voltage_error,
    volts_per_flux,
)
from dynsim.devices.machines.synchronous.exciters import EXCITERS, Exciter, demanded
from dynsim.devices.machines.synchronous.governors import GOVERNORS, Governor
from dynsim.devices.machines.synchronous.keys import Keys
from dynsim.devices.machines.synchronous.replacing import keys_in_place_of
from dynsim.devices.machines.synchronous.rotors import ROTORS, Rotor
from dynsim.devices.machines.synchronous.sequence import CLOSED, SYNCHRONISING, is_healthy
from dynsim.modelling import Equations, angle, composed, joined, magnitude, phasor, pi, updated
from dynsim.modelling.blocks import fields_of
from dynsim.modelling.roles import IslandSupply, StandbyRole
from dynsim.modelling.sequences import SEQUENCE_NAMES, Sequences

SLIPPING_RAD = 0.9 * pi
WARNINGS = {
    "slipped": "its rotor has slipped a pole, so it has lost synchronism",
    "start_missed": "it cannot reach v_start_pu or output_start_kvar at the start. Check them against the "
    "network's voltage and e_field_limits_pu",
}


class SynchronousGenerator(Keys):
    """A three-phase synchronous machine with its exciter, its engine and its breaker."""

    default_preset = "diesel_generic"
    short_name = "generator"
    usual_phases = 3
    role_on_standby = StandbyRole(run_key="run", offset_key="f_offset_hz")

    replaces = "generator"
    keys_in_place_of = staticmethod(keys_in_place_of)

    def equations(self) -> Equations:
        return generator_equations(ROTORS[self.rotor], EXCITERS[self.exciter], GOVERNORS[self.governor])


class Shaft(NamedTuple):
    delta: float  # angle of the q axis, rad
    speed: float


class Synchroscope(NamedTuple):
    phi: float  # follows the bus's angle while the set synchronises


class Totals(NamedTuple):
    delivered_kwh: float
    peak_pu: float  # the greatest apparent power so far


class Flags(NamedTuple):
    slipped: float
    no_equilibrium: float  # a change of this ends a quasi-static step


class Signals(NamedTuple):
    speed_pu: float
    f_hz: float
    rotor_angle_deg: float
    load_angle_deg: float
    e_field_pu: float
    torque_pu: float
    air_gap_torque_pu: float
    loading_percent: float


def out_of_rotor(x: Any) -> complex:
    return -1j * phasor(x.delta)


def load_angle(x: Any, v: complex) -> float:
    return angle(phasor(x.delta) * v.conjugate())


def slip_rad_s(x: Any, p: Keys, v: complex) -> float:
    """By how much it runs faster than the bus."""
    return p.omega_rad_s * (x.speed - 1) - frequency_shift(x.phi, v, T_FREQUENCY_S)


def is_running(status: float) -> bool:
    return (status == CLOSED) | (status == SYNCHRONISING)


def due(t: float, x: Any, p: Keys, v: Sequences) -> float:
    return when(x.at_speed_s)


def droop(t: float, x: Any, p: Any, v: Any) -> float:
    return p.droop_rad_s


@cache
def generator_equations(rotor: Rotor, exciter: Exciter, governor: Governor) -> Equations:
    State = composed(
        shaft=Shaft,
        windings=rotor.state,
        regulator=exciter.state,
        engine=governor.state,
        synchroscope=Synchroscope,
        set_points=SetPoints,
        totals=Totals,
        sequence=sequence.State,
        start_voltage=start_voltage.State,
        flags=Flags,
    )
    flux, rotor_rates = rotor.flux, rotor.rates
    field, exciter_rates, exciter_limit = exciter.field, exciter.rates, exciter.limit
    governor_rates, governor_limit = governor.rates, governor.limit
    steady, idling, idle_field = equilibria(rotor, exciter, governor)

    def source(x: Any, p: Keys) -> complex:
        """The voltage behind the stator's impedance."""
        return (
            flux(x.windings, p, field(x.regulator, x.field_set))
            * volts_per_flux(p, x.speed)
            * out_of_rotor(x)
        )

    def delivered(x: Any, p: Keys, v: complex) -> complex:
        return p.admittance_pu * (source(x, p) - v) * (x.status == CLOSED)

    def rates(t: float, x: Any, p: Keys, v: Sequences) -> tuple[Any, Signals]:
        closed, speed = x.status == CLOSED, max(x.speed, LEAST_SPEED_PU)
        e_field, i, v_pu = field(x.regulator, x.field_set), delivered(x, p, v[0]), magnitude(v[0])
        psi, i_dq = flux(x.windings, p, e_field), i * out_of_rotor(x).conjugate()
        power = v[0] * i.conjugate()
        air_gap = (psi * i_dq.conjugate()).real + braking_torque(p, v) * closed

        # With its breaker open, the synchroniser has the regulator and the governor follow the bus.
        v_open = v_pu if is_healthy(v) else p.v_reference_pu
        on_load = demanded(p, x.field_set, voltage_error(p, v_pu, power.imag / max(v_pu, 1e-9)))
        demand = on_load if closed else demanded(p, idle_field(p, v_open), v_open - magnitude(source(x, p)))
        to_slip = (2 * pi * p.sync_offset_hz - slip_rad_s(x, p, v[0])) / p.omega_rad_s
        error = speed_error(p, speed) if closed else to_slip
        d_engine, torque = governor_rates(x.engine, p, power_set(p, x.loss_set), error, speed, closed)

        running = joined(
            State,
            Shaft(
                delta=p.omega_rad_s * (speed - 1),
                speed=(torque - damping_torque(p, speed) - air_gap) / (2 * p.inertia_s),
            ),
            rotor_rates(x.windings, p, e_field, psi, i_dq),
            exciter_rates(x.regulator, p, demand),
            d_engine,
            Synchroscope(0.0 if closed else frequency_shift(x.phi, v[0], T_FREQUENCY_S)),
            Totals(power.real * p.rating_kva / 3600, 0.0),
        )
        return running if is_running(x.status) else joined(State), Signals(
            speed_pu=x.speed,
            f_hz=x.speed * p.omega_rad_s / (2 * pi),
            rotor_angle_deg=angle(phasor(x.delta)) * 180 / pi,
            load_angle_deg=load_angle(x, v[0]) * 180 / pi * is_running(x.status),
            e_field_pu=e_field * is_running(x.status),
            torque_pu=torque,
            air_gap_torque_pu=air_gap,
            loading_percent=100 * magnitude(power),
        )

    def current(t: float, x: Any, p: Keys, v: Sequences) -> Sequences:
        y = p.admittance_pu
        return -y * source(x, p), (p.negative_admittance_pu - y) * v[1], (p.zero_admittance_pu - y) * v[2]

    def limit(x: Any, before: Any, p: Keys, v: Sequences) -> Any:
        peak_pu = max(before.peak_pu, magnitude(v[0] * delivered(before, p, v[0])))
        x = updated(x, exciter_limit(x.regulator, p), governor_limit(x.engine, p))
        return x._replace(peak_pu=peak_pu) if is_running(x.status) else before

    def at_speed(x: Any, p: Keys, v: Sequences) -> Any:
        """Idling, ready to synchronise with a live bus or to close onto a dead one."""
        live = is_healthy(v) & (not p.settling)
        delta = angle(v[0]) - p.start_lag_deg * pi / 180 if live else pi / 6 * p.in_delta
        speed = 1 + 2 * pi * p.sync_offset_hz / p.omega_rad_s * live
        x = idling(x, p, magnitude(v[0]) if live else p.v_reference_pu, delta, speed)
        field_set = x.field_set if x.field_set != 0 else idle_field(p, p.v_reference_pu)
        return x._replace(phi=angle(v[0]), field_set=field_set)

    def stopped(x: Any, p: Keys) -> Any:
        set_points = SetPoints(0.0, 0.0, 0.0) if p.settling else x.set_points
        return joined(State, set_points, x.totals, x.sequence, x.flags)

    def switch(t: float, x: Any, p: Keys, v: Sequences) -> Any:
        was, power = x.status, v[0] * delivered(x, p, v[0]).conjugate()
        closes = sequence.may_close(p, v, source(x, p), slip_rad_s(x, p, v[0]))
        slips = (was == CLOSED) & is_healthy(v) & (abs(load_angle(x, v[0])) > SLIPPING_RAD) & (not p.settling)
        trimmed = start_voltage.switch(x.start_voltage, p, magnitude(v[0]), power.imag)
        x = updated(
            x,
            sequence.switch(t, x.sequence, p, x.speed, closes),
            trimmed if p.settling and was == CLOSED else x.start_voltage,
            Flags(max(x.slipped, 1.0 * slips), x.unreachable),
        )
        # A set that closes in a quasi-static step takes its place at once.
        matched = idling(x, p, magnitude(v[0]), angle(v[0]), 1.0)
        x = (
            matched
            if was == SYNCHRONISING and x.status == CLOSED and p.in_equilibrium and is_healthy(v)
            else x
        )
        return (x if is_running(was) else at_speed(x, p, v)) if is_running(x.status) else stopped(x, p)

    return Equations(
        State,
        Signals,
        rates,
        current,
        steady,
        switch,
        due,
        limit,
        slow=fields_of(SetPoints, Totals),
        discrete=fields_of(sequence.State, start_voltage.State, Flags),
        statuses=sequence.STATUSES,
        angles=("delta",),
        ports=SEQUENCE_NAMES,
        forms=True,
        droop=droop,
        transient=(SYNCHRONISING,),
        coasts=True,
        algebraic=True,
        role=IslandSupply("delivered_kwh", "peak_pu", None, None, None, sequence.ENDINGS),
        warnings=WARNINGS,
        unreachable_state="unreachable",
    )
