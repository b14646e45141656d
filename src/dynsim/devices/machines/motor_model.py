"""An induction motor: rotor flux and speed, with an algebraic stator. See docs/models/induction_motor.md."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from dynsim.devices.blocks.timers import when
from dynsim.devices.machines import contactor, starter
from dynsim.devices.machines.motor_keys import Keys
from dynsim.devices.machines.starter import CHANGING_OVER, LIMITING, STALLED, STARTING, tap
from dynsim.modelling import Equations, Nothing, composed, divide, joined, pi, squared, updated
from dynsim.modelling.blocks import fields_of
from dynsim.modelling.sequences import least, phases_of

Sequences = tuple[complex, complex]  # positive and negative
Mode = tuple[float, ...]


class FirstFlux(NamedTuple):
    e_real: float  # with a single cage, the voltage behind the transient reactance
    e_imaginary: float


class SecondFlux(NamedTuple):
    e2_real: float  # what a double cage's faster mode adds to that voltage
    e2_imaginary: float


class Shaft(NamedTuple):
    speed: float  # over synchronous speed


class Signals(NamedTuple):
    speed_pu: float
    speed_rpm: float
    torque_nm: float
    load_nm: float


def mode_impedance(mode: Mode, slip: float) -> complex:
    """A mode's E / I once its flux has settled."""
    return divide(1j * mode[0], complex(1, slip * mode[1]))


def mode_rate(p: Keys, mode: Mode, e: complex, i: complex, slip: float) -> complex:
    return p.omega_rad_s * (-1j * slip * e - (e - 1j * mode[0] * i) * (1 / mode[1]))


class SecondMode(NamedTuple):
    """What a second cage adds to the equations."""

    state: Any
    voltage: Callable[..., complex]  # of the motor's state
    holding: Callable[..., Any]  # the state that holds a voltage, or its rate
    impedance: Callable[..., complex]
    rate: Callable[..., complex]


SINGLE_CAGE = SecondMode(
    Nothing, lambda x: 0j, lambda e: Nothing(), lambda p, slip: 0j, lambda p, e, i, slip: 0j
)
DOUBLE_CAGE = SecondMode(
    SecondFlux,
    lambda x: complex(x.e2_real, x.e2_imaginary),
    lambda e: SecondFlux(e.real, e.imag),
    lambda p, slip: mode_impedance(p.second_mode, slip),
    lambda p, e, i, slip: mode_rate(p, p.second_mode, e, i, slip),
)


def load_torque(p: Keys, speed: float) -> float:
    constant, linear, quadratic = p.load_terms
    return constant + (linear + quadratic * speed) * speed


def lowest_line_voltage(p: Keys, v: Sequences) -> float:
    # On their own base, a wye's line voltages have the negative sequence reversed.
    return least(phases_of((v[0], v[1] if p.in_delta else -v[1], 0j))) if p.energised else 0.0


def limit(x: Any, before: Any, p: Keys, v: Sequences) -> Any:
    return x._replace(speed=max(x.speed, 0.0))  # a stalled rotor does not turn backwards


def due(t: float, x: Any, p: Keys, v: Sequences) -> float:
    return min(starter.due(x.sequence, p), when(x.contactor_s))


@cache
def motor_equations(second: SecondMode) -> Equations:
    second_state, second_voltage, second_holding, second_impedance, second_rate = second
    State = composed(
        first=FirstFlux, second=second_state, shaft=Shaft, sequence=starter.State, contactor=contactor.State
    )

    def internal_voltage(x: Any) -> complex:
        return complex(x.e_real, x.e_imaginary) + second_voltage(x)

    def with_flux(x: Any, e_1: complex, e_2: complex) -> Any:
        return updated(x, FirstFlux(e_1.real, e_1.imag), second_holding(e_2))

    def settled(p: Keys, v: complex, slip: float, x_series: float) -> tuple[complex, float]:
        """Current and torque of the equivalent circuit."""
        rotor = mode_impedance(p.first_mode, slip) + second_impedance(p, slip)
        i = divide(v, p.stator_pu + 1j * x_series + rotor)
        return i, rotor.real * squared(i)

    def stator_currents(t: float, x: Any, p: Keys, v: Sequences) -> tuple[complex, complex, float]:
        """Of the two sequences, and the torque with which the negative one brakes."""
        share = tap(x.sequence, p)
        drop = share * v[0] - internal_voltage(x) if share > 0 else 0j
        x_series = starter.series_reactance(t, x.sequence, p, drop, p.stator_pu)
        negative, braking = settled(p, share * v[1], 1 + x.speed, x_series)
        return divide(drop, p.stator_pu + 1j * x_series), negative, braking

    def rates(t: float, x: Any, p: Keys, v: Sequences) -> tuple[Any, Signals]:
        i, _, braking = stator_currents(t, x, p, v)
        d_e_1 = mode_rate(p, p.first_mode, complex(x.e_real, x.e_imaginary), i, 1 - x.speed)
        d_e_2 = second_rate(p, second_voltage(x), i, 1 - x.speed)
        torque, load = (internal_voltage(x) * i.conjugate()).real - braking, load_torque(p, x.speed)
        d_speed = (torque - load) * p.base_nm / (p.moment_kg_m2 * p.synchronous_rad_s)
        return with_flux(joined(State, Shaft(d_speed)), d_e_1, d_e_2), Signals(
            speed_pu=x.speed,
            speed_rpm=x.speed * p.synchronous_rad_s * 30 / pi,
            torque_nm=torque * p.base_nm,
            load_nm=load * p.base_nm,
        )

    def current(t: float, x: Any, p: Keys, v: Sequences) -> Sequences:
        positive, negative, _ = stator_currents(t, x, p, v)
        share = tap(x.sequence, p)
        return share * positive - p.admittance_pu * v[0], share * negative - p.admittance_pu * v[1]

    def thevenin(t: float, x: Any, p: Keys, v: Sequences) -> tuple[complex, complex, complex]:
        """As the terminal sees it, through the starter."""
        share = tap(x.sequence, p)
        x_series = starter.series_reactance(t, x.sequence, p, share * v[0] - internal_voltage(x), p.stator_pu)
        emf = internal_voltage(x) * (1 / share if share > 0 else 1.0)
        return emf, divide(share**2 + 0j, p.stator_pu + 1j * x_series), 0j

    def spare_torque(p: Keys, v: Sequences, share: float, speed: float) -> float:
        slip = 1 + p.omega_shift_rad_s / p.omega_rad_s - speed
        torque = settled(p, v[0], slip, 0.0)[1] - settled(p, v[1], 1 + speed, 0.0)[1]
        return share**2 * torque - load_torque(p, speed)

    def steady(t: float, x: Any, p: Keys, v: Sequences) -> Any:
        """By bisection on the stable side of the pull-out torque; failing that, on the other."""
        share, field = tap(x.sequence, p), 1 + p.omega_shift_rad_s / p.omega_rad_s
        pull_out = max(field - p.pull_out_slip, 0.0)
        holds = spare_torque(p, v, share, pull_out) > 0
        slow, fast = (pull_out, field + p.pull_out_slip) if holds else (0.0, pull_out)
        for _ in range(54):
            middle = (slow + fast) / 2
            slow, fast = (middle, fast) if spare_torque(p, v, share, middle) > 0 else (slow, middle)
        speed = 0.0 if x.status == STALLED else slow
        slip = field - speed
        i = settled(p, share * v[0], slip, 0.0)[0]
        e_1, e_2 = mode_impedance(p.first_mode, slip) * i, second_impedance(p, slip) * i
        return with_flux(x._replace(speed=speed), e_1, e_2)

    def switch(t: float, x: Any, p: Keys, v: Sequences) -> Any:
        coil = contactor.switched(t, x.contactor, lowest_line_voltage(p, v), p.dropout, p.pickup)
        held = p.connected and not p.settling
        coil = contactor.State(coil.dropped_out if held else 0.0, coil.contactor_s if held else 0.0)
        limited = starter.series_reactance(t, x.sequence, p, v[0] - internal_voltage(x), p.stator_pu) > 0
        up_to_speed = x.speed >= p.start_until_speed_pu and not limited
        at_rest = x.speed == 0 or (x.status == STALLED and x.speed < 0.02)
        stuck = at_rest and spare_torque(p, v, 1.0, 0.0) <= 0
        sequence = starter.switched(t, x.sequence, p, up_to_speed, stuck, coil.dropped_out > 0)
        leaves_star = p.is_star_delta and x.status == STARTING and sequence.status != STARTING
        turn = starter.STAR_TO_DELTA if leaves_star else 1 + 0j
        x = with_flux(x, turn * complex(x.e_real, x.e_imaginary), turn * second_voltage(x))
        return updated(x, sequence, coil)

    return Equations(
        State,
        Signals,
        rates,
        current,
        steady,
        switch,
        due,
        limit,
        discrete=fields_of(starter.State, contactor.State),
        statuses=starter.STATUSES,
        phasors=tuple(block._fields for block in (FirstFlux, second_state) if block._fields),
        ports=("positive", "negative"),
        transient=(LIMITING, CHANGING_OVER),
        coasts=True,
        thevenin=thevenin,
        algebraic=True,
    )
