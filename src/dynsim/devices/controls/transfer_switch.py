"""A transfer switch: it islands a building when the grid fails, and recloses in step.

See docs/how-to/islands.md.
"""

from typing import ClassVar, NamedTuple

from dynsim.devices.blocks.frequency_meter import LIVE_PU, T_FREQUENCY_S, frequency_shift, steady_phi
from dynsim.devices.blocks.timers import has_run_out, started, when
from dynsim.modelling import Duration, Equations, Parameters, Status, angle, key, magnitude, pi
from dynsim.modelling.roles import IslandTransfer

ON_GRID, FAILING, OPEN, STARTING, ISLANDED, WAITING, SYNCHRONISING = 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0
STATUSES = {
    ON_GRID: "on the grid",
    FAILING: "grid lost",
    OPEN: "opened",
    STARTING: "chargers told to form",
    ISLANDED: "island supplied",
    WAITING: "grid back",
    SYNCHRONISING: "synchronising",
}


class TransferSwitch(Parameters):
    # Filled in by the simulation, of the side that its last ports are on.
    far_omega_shift_rad_s: ClassVar[float]
    far_side_faulted: ClassVar[bool]

    v_fail_pu: float = key("Voltage below which the grid counts as failed", 0.8, gt=0)
    t_fail: Duration = key("Time below `v_fail_pu` before the switch opens", 0.05)
    t_start: Duration = key("Time from opening until the chargers form the island", 0.02)
    v_good_pu: float = key("Lowest voltage at which the grid or the island counts as healthy", 0.92, gt=0)
    t_return: Duration = key("Time for which the grid must be healthy before synchronisation begins", 5.0)
    sync_offset_hz: float = key("Slip frequency that the island's sources add during synchronisation", 0.1)
    sync_angle_deg: float = key("Largest angle difference for reclosing", 10.0, gt=0, le=180)
    sync_f_hz: float = key("Largest frequency difference for reclosing", 0.3, gt=0)
    sync_v_pu: float = key("Largest voltage difference for reclosing", 0.1, gt=0)

    def equations(self) -> Equations:
        return TRANSFER_SWITCH


class State(NamedTuple):
    phi: float  # follows the angle across the switch
    status: float = 0.0
    closed: float = 0.0
    until_s: float = 0.0


class Signals(NamedTuple):
    v_grid_pu: float
    v_island_pu: float
    angle_deg: float  # by which the island leads
    slip_hz: float


Sides = tuple[complex, ...]  # three phases of the grid, then of the island; a single phase stands thrice


def lowest(phases: Sides) -> float:
    return min(magnitude(phases[0]), magnitude(phases[1]), magnitude(phases[2]))


def across(v: Sides) -> complex:
    return v[3] * v[0].conjugate()


def rates(t: float, x: State, p: TransferSwitch, v: Sides) -> tuple[State, Signals]:
    slip = frequency_shift(x.phi, across(v), T_FREQUENCY_S)
    return State(slip), Signals(lowest(v[:3]), lowest(v[3:]), angle(across(v)) * 180 / pi, slip / (2 * pi))


def steady(t: float, x: State, p: TransferSwitch, v: Sides) -> State:
    return x._replace(phi=steady_phi(across(v), p.far_omega_shift_rad_s - p.omega_shift_rad_s, T_FREQUENCY_S))


def matched(grid: complex, island: complex, p: TransferSwitch) -> bool:
    """Equilibria have no angle to wait for."""
    in_phase = p.in_equilibrium or abs(angle(island * grid.conjugate())) <= p.sync_angle_deg * pi / 180
    return in_phase and abs(magnitude(island) - magnitude(grid)) <= p.sync_v_pu


def may_close(x: State, p: TransferSwitch, v: Sides) -> bool:
    """In step, or onto a bus that has neither a voltage source nor a fault."""
    in_step = dead = low = 0
    for k in range(3):
        in_step += matched(v[k], v[3 + k], p)
        dead += v[3 + k] == 0
        low += magnitude(v[3 + k]) < LIVE_PU  # beside a live phase, a dead one has an induced voltage
    slow = abs(frequency_shift(x.phi, across(v), T_FREQUENCY_S)) <= 2 * pi * p.sync_f_hz
    if low == 0:
        return slow and in_step == 3
    return not p.far_side_faulted and (dead == 3 or (slow and in_step > 0 and in_step + low >= 3))


def next_state(t: float, x: State, p: TransferSwitch, v: Sides) -> State:
    grid_pu, status, timed_out = lowest(v[:3]), x.status, has_run_out(t, x.until_s) or p.settling
    if status == 0:
        return x._replace(status=ON_GRID if x.closed else OPEN, until_s=started(t, 0.0))
    if status == ON_GRID and grid_pu < p.v_fail_pu and p.connected:
        return x._replace(status=FAILING, until_s=started(t, p.t_fail))
    if status == FAILING and grid_pu >= p.v_fail_pu:
        return x._replace(status=ON_GRID)
    if status == FAILING and timed_out:
        return x._replace(status=OPEN, closed=0.0, until_s=started(t, p.t_start))
    if status == OPEN and timed_out:
        return x._replace(status=STARTING)
    if status == STARTING and lowest(v[3:]) >= p.v_good_pu:
        return x._replace(status=ISLANDED)
    if status in (STARTING, ISLANDED) and grid_pu >= p.v_good_pu and p.connected:
        return x._replace(status=WAITING, until_s=started(t, p.t_return), phi=angle(across(v)))
    if status >= WAITING and grid_pu < p.v_good_pu:
        return x._replace(status=STARTING)
    if status == WAITING and has_run_out(t, x.until_s):
        return x._replace(status=SYNCHRONISING)
    if status == SYNCHRONISING and may_close(x, p, v):
        return x._replace(status=ON_GRID, closed=1.0)
    return x


def switch(t: float, x: State, p: TransferSwitch, v: Sides) -> State:
    after = next_state(t, x, p, v)
    return after._replace(until_s=after.until_s if after.status in (FAILING, OPEN, WAITING) else 0.0)


def due(t: float, x: State, p: TransferSwitch, v: Sides) -> float:
    return when(x.until_s)


TRANSFER_SWITCH = Equations(
    State,
    Signals,
    rates,
    steady=steady,
    switch=switch,
    due=due,
    discrete=("status", "closed", "until_s"),
    statuses={value: Status(text) for value, text in STATUSES.items()},
    ports=("grid",) * 3 + ("island",) * 3,
    transient=(WAITING, SYNCHRONISING),
    role=IslandTransfer(
        grid_lost=FAILING,
        island_supplied=ISLANDED,
        orders={ON_GRID: "follow", STARTING: "form", SYNCHRONISING: "synchronise"},
        closed_state="closed",
        offset_key="sync_offset_hz",
    ),
)
