"""A home's air conditioner, by WECC's performance model ("motor D"). See docs/models/air_conditioner.md."""

import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dynsim.devices.blocks.frequency_meter import frequency_shift, steady_phi
from dynsim.devices.blocks.timers import has_run_out, timer, when
from dynsim.devices.machines import contactor
from dynsim.modelling import (
    NEVER,
    Duration,
    Equations,
    Nothing,
    Parameters,
    Status,
    between,
    key,
    magnitude,
    power,
    squared,
)

KNEE_PU = 0.86
T_FREQUENCY_S = 0.05
SETTLED_HEAT = 0.01

OFF, RUNNING, STALLED, DROPPED_OUT, OVERHEATED = 0.0, 1.0, 2.0, -1.0, -2.0
STATUSES = {
    OFF: Status("off"),
    RUNNING: Status("running"),
    STALLED: Status("stalled", "disturbed"),
    DROPPED_OUT: Status("ceased: its contactor dropped out", "ceased", returns=True),
    OVERHEATED: Status("tripped: thermal overload", "tripped", returns=True),
}
READY, TURNING, LOCKED = 0.0, 1.0, 2.0  # the compressor

Range = tuple[float, float]


class AirConditioner(Parameters):
    """A single-phase compressor that stalls in a sag, heats, and trips."""

    default_preset = "central_240v"
    short_name = "ac"

    kw: float = key("Running active power, which is also the per-unit base", gt=0)
    power_factor: float = key("Running power factor at rated voltage", 0.97, gt=0.5, le=1)
    stall_v_pu: float = key("Voltage below which the compressor stalls", 0.6, ge=0, lt=1)
    stall_time: Duration = key("Time below stall_v_pu before the compressor stalls", 0.033)
    r_stall_pu: float = key("Resistance of the stalled motor", 0.114, gt=0, le=0.5)
    x_stall_pu: float = key("Reactance of the stalled motor", 0.104, gt=0, le=0.5)
    t_thermal_s: float = key("Time constant of the thermal overload relay", 15.0, gt=0)
    trip_heat_pu: Range = key("Range of the thermal state at which the overload relay trips", (0.7, 1.9))
    dropout_v_pu: Range = key("Range of the contactor's dropout voltage", (0.4, 0.5))
    pickup_v_pu: Range = key("Range of the contactor's pickup voltage", (0.55, 0.65))
    contactor_time: Duration = key("Time that the contactor takes to drop out or to close", 0.02)
    restart_share: float = key("The share of units that can restart from a stall", 0.2, ge=0, le=1)
    restart_v_pu: float = key("Voltage above which a stalled unit of restart_share restarts", 0.95, gt=0)
    restart_time: Duration = key("Time above restart_v_pu before a stalled unit restarts", 0.3)
    rest_time: Duration = key("After this long without current, a stalled or tripped unit can start", 300.0)
    threshold_seed: int = key("Seed for drawing each unit's thresholds from the ranges", 0, ge=0)

    def equations(self) -> Equations:
        return AIR_CONDITIONER

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield self.phases == 1, "an air conditioner has one phase, as in bus = 'R5.1.2' or 'house.2'"
        for name in ("trip_heat_pu", "dropout_v_pu", "pickup_v_pu"):
            low, high = getattr(self, name)
            yield 0 <= low <= high, f"{name} is a range: give its least value first, and none under 0"
        yield self.pickup_v_pu[0] >= self.dropout_v_pu[1], "pickup_v_pu must lie above dropout_v_pu"
        yield self.restart_v_pu > self.stall_v_pu, "restart_v_pu must be above stall_v_pu"
        yield (
            self.trip_heat_pu[0] > self.r_stall_pu / self.power_factor**2,
            "trip_heat_pu must lie above the heat of normal running, r_stall_pu / power_factor²",
        )

    def drawn(self, purpose: str, within: Range) -> Any:
        """From each unit's name, so that its thresholds do not depend on the other units."""
        texts = (f"{self.threshold_seed} {purpose} {name.casefold()}" for name in self.names)
        lots = [int.from_bytes(hashlib.sha256(text.encode()).digest()[:4]) / 2**32 for text in texts]
        return within[0] + (within[1] - within[0]) * np.array(lots)

    @property
    def trip_heat(self) -> float:
        return self.drawn("heat", self.trip_heat_pu)

    @property
    def dropout(self) -> tuple[float, float]:
        return self.drawn("contactor", self.dropout_v_pu), self.contactor_time

    @property
    def pickup(self) -> tuple[float, float]:
        return self.drawn("contactor", self.pickup_v_pu), self.contactor_time

    @property
    def can_restart(self) -> bool:
        return self.drawn("restart", (0, 1)) < self.restart_share

    @property
    def base_kva(self) -> float:
        return self.kw

    @property
    def q_rated_pu(self) -> float:
        return np.tan(np.arccos(self.power_factor))

    @property
    def admittance_pu(self) -> complex:
        return 1 - 1j * self.q_rated_pu

    @property
    def stalled_pu(self) -> complex:
        """An admittance."""
        return 1 / (self.r_stall_pu + 1j * self.x_stall_pu)


class State(NamedTuple):
    phi: float  # of its frequency meter
    heat: float
    status: float
    compressor: float
    compressor_s: float  # the timer of its stall, or of its restart
    rest_s: float
    dropped_out: float
    contactor_s: float


def admittance(x: State, p: AirConditioner, v: complex) -> complex:
    u, shift = magnitude(v), frequency_shift(x.phi, v, T_FREQUENCY_S) / p.omega_rad_s
    under, over = max(KNEE_PU - u, 1e-12), max(u - KNEE_PU, 0.0)
    p_pu = (1 + 12 * power(under, 3.2)) * (1 + shift)
    q_pu = (p.q_rated_pu + 6 * (over**2 - (1 - KNEE_PU) ** 2) + 11 * power(under, 2.5)) * (1 - 3.3 * shift)
    per_square = 1 / max(u * u, 1e-12)
    running = complex(min(p_pu * per_square, p.stalled_pu.real), max(-q_pu * per_square, p.stalled_pu.imag))
    return p.stalled_pu if x.status == STALLED else running


def heating(x: State, p: AirConditioner, v: complex) -> float:
    """The heat that this current would bring in the end."""
    on = p.connected and p.energised and x.status > 0
    return squared(admittance(x, p, v) * v) * p.r_stall_pu if on else 0.0


def rates(t: float, x: State, p: AirConditioner, v: complex) -> tuple[State, Nothing]:
    d_heat = (heating(x, p, v) - x.heat) / p.t_thermal_s
    return State(frequency_shift(x.phi, v, T_FREQUENCY_S), d_heat, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), Nothing()


def current(t: float, x: State, p: AirConditioner, v: complex) -> complex:
    return (admittance(x, p, v) - p.admittance_pu) * v


def limit(x: State, before: State, p: AirConditioner, v: complex) -> State:
    """A quasi-static step may be far longer than the thermal time constant, and must not overshoot."""
    final = heating(x, p, v)
    bounded = between(x.heat, min(before.heat, final), max(before.heat, final))
    return x._replace(heat=bounded if p.in_equilibrium else x.heat)


def steady(t: float, x: State, p: AirConditioner, v: complex) -> State:
    x = x._replace(phi=steady_phi(v, p.omega_shift_rad_s, T_FREQUENCY_S))
    return x._replace(heat=heating(x, p, v) if p.settling else x.heat)


def switch(t: float, x: State, p: AirConditioner, v: complex) -> State:
    u, armed = magnitude(v) if p.energised else 0.0, p.connected and not p.settling
    coil = contactor.switched(t, contactor.State(x.dropped_out, x.contactor_s), u, p.dropout, p.pickup)
    dropped_out, contactor_s = (coil.dropped_out, coil.contactor_s) if armed else (0.0, 0.0)

    locked, at_motor = x.compressor == LOCKED, u if x.status > 0 else 0.0
    stalls, frees = x.compressor == TURNING and at_motor < p.stall_v_pu, at_motor > p.restart_v_pu
    changing = armed and (p.can_restart and frees if locked else stalls)
    compressor_s = timer(t, x.compressor_s, changing, p.restart_time if locked else p.stall_time)
    rest_s = timer(t, x.rest_s, x.status <= 0 and x.compressor != READY, p.rest_time)
    changes, rested = has_run_out(t, compressor_s), has_run_out(t, rest_s) or not p.connected
    compressor = READY if rested else (TURNING if locked else LOCKED) if changes else x.compressor

    # Later lines overrule earlier ones.
    status = STALLED if compressor == LOCKED else RUNNING
    if not p.energised:
        status = OFF
    if dropped_out:
        status = DROPPED_OUT
    if (armed and x.heat >= p.trip_heat) or (x.status == OVERHEATED and not rested):
        status = OVERHEATED
    if not p.connected:
        status = OFF
    compressor = TURNING if status == RUNNING else compressor
    compressor_s, rest_s = 0.0 if changes else compressor_s, 0.0 if rested else rest_s
    return State(x.phi, x.heat, status, compressor, compressor_s, rest_s, dropped_out, contactor_s)


def due(t: float, x: State, p: AirConditioner, v: complex) -> float:
    """Quasi-static steps stay short while the heat moves, and close in on the trip."""
    rise = heating(x, p, v) - x.heat
    share = between((p.trip_heat - x.heat) / rise, 1e-4, 0.05) if rise > 0 else 0.25
    by_heat_s = t + share * p.t_thermal_s if p.in_equilibrium and abs(rise) > SETTLED_HEAT else NEVER
    return min(when(x.compressor_s), when(x.rest_s), when(x.contactor_s), by_heat_s)


AIR_CONDITIONER = Equations(
    State,
    Nothing,
    rates,
    current,
    steady,
    switch,
    due,
    limit,
    slow=("heat",),
    discrete=State._fields[2:],
    statuses=STATUSES,
    angles=("phi",),
    coasts=True,  # it cools while it is off
    algebraic=True,
)
