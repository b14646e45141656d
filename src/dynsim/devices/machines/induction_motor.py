"""An induction motor: rotor flux and speed, with an algebraic stator. See docs/induction_motor.md."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dynsim.modelling import NEVER, Duration, Equations, Parameters, Status, divide, key, pi, squared

OFF, RUNNING, STARTING, STALLED = 0.0, 1.0, 2.0, 3.0
STATUSES = {
    OFF: Status("off"),
    RUNNING: Status("on full voltage"),
    STARTING: Status("on reduced voltage"),
    STALLED: Status("stalled", "disturbed"),
}

Sequences = tuple[complex, complex]  # positive and negative


class Motor(Parameters):
    """A three-phase squirrel-cage induction motor with its load."""

    default_preset = "200hp_460v"
    short_name = "motor"
    usual_phases = 3

    rating_kva: float = key("The base of its per-unit states; it has no other effect", gt=0)
    r_stator_ohm: float = key("Stator resistance, of a phase of the equivalent wye", ge=0)
    r_rotor_ohm: float = key("Rotor resistance", gt=0)
    l_stator_mh: float = key("Stator leakage inductance", gt=0)
    l_rotor_mh: float = key("Rotor leakage inductance", gt=0)
    l_magnetising_mh: float = key("Magnetising inductance", gt=0)
    inertia_kg_m2: float = key("Of the motor and its load", gt=0)
    pole_pairs: float = key("Pairs of poles", ge=1)
    load_torque_nm: float = key("Load torque that is the same at every speed", 0.0)
    load_linear_nm: float = key("Load torque in proportion to speed, at synchronous speed", 0.0, ge=0)
    load_quadratic_nm: float = key("Load torque in proportion to its square, at synchronous speed", 0.0, ge=0)
    friction_nm_s: float = key("Viscous friction, in N m for each rad/s", 0.0, ge=0)
    start_v_pu: float = key("Tap of an autotransformer starter; 0.577 for star-delta", 1.0, gt=0, le=1)
    start_until_speed_pu: float = key("The starter gives full voltage at this speed", 0.9, gt=0, le=1)
    start_time: Duration | None = key("Or after this long, if that comes first", None)

    def equations(self) -> Equations:
        return MOTOR

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield self.phases == 3, "a motor needs three phases, as in bus = 'N1.1.2.3'"

    def reactance_pu(self, l_mh: float) -> float:
        return 1e-3 * self.omega_rad_s * l_mh / self.base_ohm

    @property
    def x_open_pu(self) -> float:
        return self.reactance_pu(self.l_stator_mh + self.l_magnetising_mh)

    @property
    def x_transient_pu(self) -> float:
        linked_mh = self.l_magnetising_mh**2 / (self.l_rotor_mh + self.l_magnetising_mh)
        return self.x_open_pu - self.reactance_pu(linked_mh)

    @property
    def r_stator_pu(self) -> float:
        return self.r_stator_ohm / self.base_ohm

    @property
    def t_open_s(self) -> float:
        return 1e-3 * (self.l_rotor_mh + self.l_magnetising_mh) / self.r_rotor_ohm

    @property
    def admittance_pu(self) -> complex:
        return 1 / (self.r_stator_pu + 1j * self.x_transient_pu)

    @property
    def synchronous_rad_s(self) -> float:
        return self.omega_rad_s / self.pole_pairs

    @property
    def base_nm(self) -> float:
        return 1e3 * self.rating_kva / self.synchronous_rad_s

    @property
    def pull_out_slip(self) -> float:
        stator = abs((self.r_stator_pu + 1j * self.x_open_pu) * self.admittance_pu)
        return stator / (self.omega_rad_s * self.t_open_s)

    @property
    def start_time_s(self) -> float:
        return NEVER if self.start_time is None else self.start_time


class State(NamedTuple):
    e_real: float  # the voltage behind the transient reactance
    e_imaginary: float
    speed: float  # over synchronous speed
    status: float
    started_s: float


class Signals(NamedTuple):
    speed_pu: float
    speed_rpm: float
    torque_nm: float
    load_nm: float


def tap(x: State, p: Motor) -> float:
    """The share of the terminal's voltage that reaches the stator."""
    on = p.connected and p.energised and x.status > 0
    return (p.start_v_pu if x.status == STARTING else 1.0) if on else 0.0


def rotor_impedance(p: Motor, slip: float) -> complex:
    """E / I once the flux has settled: with the stator's impedance, the equivalent circuit."""
    return divide(1j * (p.x_open_pu - p.x_transient_pu), complex(1, p.omega_rad_s * slip * p.t_open_s))


def settled(p: Motor, v: complex, slip: float) -> tuple[complex, float]:
    """Current and torque of the equivalent circuit."""
    rotor = rotor_impedance(p, slip)
    i = divide(v, complex(p.r_stator_pu, p.x_transient_pu) + rotor)
    return i, rotor.real * squared(i)


def stator_current(x: State, p: Motor, v: complex) -> complex:
    return (tap(x, p) * v - complex(x.e_real, x.e_imaginary)) * p.admittance_pu if tap(x, p) > 0 else 0j


def load_torque(p: Motor, speed: float) -> float:
    linear_nm = p.load_linear_nm + p.friction_nm_s * p.synchronous_rad_s
    return (p.load_torque_nm + linear_nm * speed + p.load_quadratic_nm * speed**2) / p.base_nm


def rates(t: float, x: State, p: Motor, v: Sequences) -> tuple[State, Signals]:
    e, slip = complex(x.e_real, x.e_imaginary), 1 - x.speed
    i = stator_current(x, p, v[0])
    d_e = -1j * p.omega_rad_s * slip * e - (e - 1j * (p.x_open_pu - p.x_transient_pu) * i) * (1 / p.t_open_s)
    torque = (e * i.conjugate()).real - settled(p, tap(x, p) * v[1], 2 - slip)[1]
    load = load_torque(p, x.speed)
    d_speed = (torque - load) * p.base_nm / (p.inertia_kg_m2 * p.synchronous_rad_s)
    return State(d_e.real, d_e.imag, d_speed, 0.0, 0.0), Signals(
        speed_pu=x.speed,
        speed_rpm=x.speed * p.synchronous_rad_s * 30 / pi,
        torque_nm=torque * p.base_nm,
        load_nm=load * p.base_nm,
    )


def current(t: float, x: State, p: Motor, v: Sequences) -> Sequences:
    positive, negative = stator_current(x, p, v[0]), settled(p, tap(x, p) * v[1], 1 + x.speed)[0]
    return tap(x, p) * positive - p.admittance_pu * v[0], tap(x, p) * negative - p.admittance_pu * v[1]


def limit(x: State, before: State, p: Motor, v: Sequences) -> State:
    return x._replace(speed=max(x.speed, 0.0))  # a stalled rotor does not turn backwards


def spare_torque(p: Motor, v: Sequences, share: float, speed: float) -> float:
    slip = 1 + p.omega_shift_rad_s / p.omega_rad_s - speed
    return share**2 * (settled(p, v[0], slip)[1] - settled(p, v[1], 1 + speed)[1]) - load_torque(p, speed)


def steady(t: float, x: State, p: Motor, v: Sequences) -> State:
    """By bisection on the stable side of the pull-out torque; failing that, on the other."""
    share, field = tap(x, p), 1 + p.omega_shift_rad_s / p.omega_rad_s
    pull_out = max(field - p.pull_out_slip, 0.0)
    slow, fast = (
        (pull_out, field + p.pull_out_slip) if spare_torque(p, v, share, pull_out) > 0 else (0.0, pull_out)
    )
    for _ in range(54):
        middle = (slow + fast) / 2
        slow, fast = (middle, fast) if spare_torque(p, v, share, middle) > 0 else (slow, middle)
    speed = 0.0 if x.status == STALLED else slow
    e = rotor_impedance(p, field - speed) * settled(p, share * v[0], field - speed)[0]
    return x._replace(e_real=e.real, e_imaginary=e.imag, speed=speed)


def switch(t: float, x: State, p: Motor, v: Sequences) -> State:
    if not (p.connected and p.energised):
        return x._replace(status=OFF)
    if x.status == OFF and p.settling:
        return x._replace(status=RUNNING)
    if x.status == OFF and p.start_v_pu < 1:
        return x._replace(status=STARTING, started_s=t)
    if x.status == STARTING and x.speed < p.start_until_speed_pu and t < x.started_s + p.start_time_s:
        return x
    stuck = (x.speed == 0 or (x.status == STALLED and x.speed < 0.02)) and spare_torque(p, v, 1.0, 0.0) <= 0
    return x._replace(status=STALLED if stuck else RUNNING)


def due(t: float, x: State, p: Motor, v: Sequences) -> float:
    return x.started_s + p.start_time_s if x.status == STARTING else NEVER


MOTOR = Equations(
    State,
    Signals,
    rates,
    current,
    steady,
    switch,
    due,
    limit,
    discrete=("status", "started_s"),
    statuses=STATUSES,
    phasors=(("e_real", "e_imaginary"),),
    ports=("positive", "negative"),
    coasts=True,
    algebraic=True,
)
