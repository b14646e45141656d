"""The start sequence: the engine runs up, the set synchronises, and its breaker closes."""

from typing import NamedTuple

from dynsim.devices.blocks.frequency_meter import LIVE_PU
from dynsim.devices.blocks.timers import has_run_out, timer
from dynsim.modelling import Duration, Parameters, Status, angle, key, magnitude, pi
from dynsim.modelling.roles import Ending
from dynsim.modelling.sequences import Sequences, greatest, least, phases_of

HEALTHY_PU = 0.8  # it synchronises only with a bus whose phases are all above this

CLOSED, OFF, STARTING, SYNCHRONISING, TRIPPED = 1.0, 0.0, -1.0, -2.0, -3.0
STATUSES = {
    CLOSED: Status("breaker closed"),
    OFF: Status("off"),
    STARTING: Status("starting"),
    SYNCHRONISING: Status("at speed"),
    TRIPPED: Status("tripped: speed outside its limits", "tripped"),
}
ENDINGS = {
    OFF: Ending("the last generator was stopped", ", after a generator was stopped"),
    TRIPPED: Ending("collapse: a generator's speed left its limits", ", after a generator had tripped"),
}


class Keys(Parameters):
    run: bool = key("Run command, which a transfer switch sets for its generators", True)
    t_start: Duration = key("Time from the run command until the generator has its speed and voltage", 10.0)
    start_lag_deg: float = key(
        "Angle by which the generator lags a live bus at the end of t_start", 90.0, ge=0, le=360
    )
    sync_offset_hz: float = key("Slip frequency above the bus's frequency during synchronisation", 0.1, gt=0)
    sync_angle_deg: float = key("Greatest angle across the breaker at closing", 5.0, gt=0, le=180)
    sync_f_hz: float = key("Greatest difference of frequency at closing", 0.2, gt=0)
    sync_v_pu: float = key("Greatest difference of voltage at closing", 0.05, gt=0)
    speed_limits_pu: tuple[float, float] = key("Underspeed and overspeed trip thresholds", (0.5, 1.5))


class State(NamedTuple):
    status: float
    at_speed_s: float


def is_dead(v: Sequences) -> bool:
    return greatest(phases_of(v)) < LIVE_PU


def is_healthy(v: Sequences) -> bool:
    return least(phases_of(v)) > HEALTHY_PU


def may_close(p: Keys, v: Sequences, e: complex, slip_rad_s: float) -> bool:
    """Onto a dead bus, or in step. Equilibria have no angle to wait for."""
    in_step = (
        (abs(angle(e * v[0].conjugate())) <= p.sync_angle_deg * pi / 180)
        & (abs(slip_rad_s) <= 2 * pi * p.sync_f_hz)
        & (abs(magnitude(e) - magnitude(v[0])) <= p.sync_v_pu)
    )
    return is_dead(v) | (is_healthy(v) & (in_step | p.in_equilibrium))


def switch(t: float, x: State, p: Keys, speed: float, closes: bool) -> State:
    status = x.status
    if x.status == OFF:
        status = CLOSED if p.settling else STARTING
    if x.status == STARTING and has_run_out(t, x.at_speed_s):
        status = SYNCHRONISING
    if x.status == SYNCHRONISING and closes:
        status = CLOSED
    outside = (speed < p.speed_limits_pu[0]) | (speed > p.speed_limits_pu[1])
    if x.status == CLOSED and outside and not p.settling:
        status = TRIPPED
    if not (p.connected and p.run):
        status = OFF
    return State(status, timer(t, x.at_speed_s, status == STARTING, p.t_start))
