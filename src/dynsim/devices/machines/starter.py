"""A motor's starter and contactor: their keys, the statuses of a start, and what they do to the supply."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from dynsim.modelling import NEVER, Duration, Parameters, Status, between, key, sqrt, squared

OFF, RUNNING, STARTING, STALLED, LIMITING = 0.0, 1.0, 2.0, 3.0, 4.0
CHANGING_OVER, DROPPED_OUT, RECLOSING = -1.0, -2.0, -3.0
STATUSES = {
    OFF: Status("off"),
    RUNNING: Status("on full voltage"),
    STARTING: Status("on reduced voltage"),
    STALLED: Status("stalled", "disturbed"),
    LIMITING: Status("on the soft starter"),
    CHANGING_OVER: Status("open, between reduced and full voltage"),
    DROPPED_OUT: Status("tripped: its contactor dropped out", "tripped"),
    RECLOSING: Status("its contactor closes", "disturbed"),  # lasts no time, but opens a dynamic window
}
STAR_DELTA_OPEN_S = 0.05
STAR_TO_DELTA = complex(sqrt(3) / 2, 0.5)  # the windings' voltage falls back by 30°, so the flux leads it


class Keys(Parameters):
    starter: Literal["direct", "star_delta", "autotransformer", "soft"] | None = key(
        "Starting method; by default direct, or autotransformer if start_v_pu is below 1", None
    )
    start_v_pu: float = key("Voltage tap of an autotransformer starter", 1.0, gt=0, le=1)
    start_until_speed_pu: float = key("The starter gives full voltage at this speed", 0.9, gt=0, le=1)
    start_time: Duration | None = key("The starter gives full voltage after this long at the latest", None)
    start_open_time: Duration | None = key(
        "The pause between reduced and full voltage; by default 50 ms for star_delta, otherwise none", None
    )
    start_limit_pu: float | None = key(
        "Current limit of a soft starter, in per unit of rated current", None, gt=0
    )
    start_ramp: Duration | None = key("The time in which a soft starter's limit rises from 0", None)
    dropout_v_pu: float = key(
        "Voltage below which the contactor drops out; with 0 it never does", 0.0, ge=0, lt=1
    )
    dropout_time: Duration = key("Time below dropout_v_pu before the contactor drops out", 0.02)
    pickup_v_pu: float = key("The contactor can close again above this voltage", 0.85, gt=0)
    restart_after: Duration | None = key(
        "The contactor closes after this long above pickup_v_pu; by default it stays open", None
    )

    def starter_rules(self) -> Iterator[tuple[Any, str]]:
        if self.starter == "autotransformer":
            yield self.start_v_pu < 1, "an autotransformer starter needs its tap, as in start_v_pu = 0.65"
        if self.is_soft:
            yield (
                self.start_limit_pu is not None,
                "a soft starter needs its limit, as in start_limit_pu = 3.5",
            )
        yield self.pickup_v_pu > self.dropout_v_pu, "pickup_v_pu must be above dropout_v_pu"

    def starter_doubts(self) -> Iterator[tuple[Any, str]]:
        if self.starter not in (None, "autotransformer"):
            yield self.start_v_pu == 1, f"start_v_pu has no effect with starter = '{self.starter}'"
        for name in () if self.is_soft else ("start_limit_pu", "start_ramp"):
            yield getattr(self, name) is None, f"{name} has no effect without starter = 'soft'"
        if self.restart_after is not None:
            yield self.dropout_v_pu > 0, "restart_after has no effect without dropout_v_pu"

    @property
    def is_soft(self) -> bool:
        return self.starter == "soft"

    @property
    def is_star_delta(self) -> bool:
        return self.starter == "star_delta"

    @property
    def start_tap(self) -> float:
        if self.starter in (None, "autotransformer"):
            return self.start_v_pu
        return 1 / sqrt(3) if self.is_star_delta else 1.0

    @property
    def start_time_s(self) -> float:
        return NEVER if self.start_time is None else self.start_time

    @property
    def open_s(self) -> float:
        return (
            STAR_DELTA_OPEN_S * self.is_star_delta if self.start_open_time is None else self.start_open_time
        )

    @property
    def soft_limit(self) -> tuple[float, float]:
        """The current, and the time that it takes to rise."""
        limit_pu = 1.0 if self.start_limit_pu is None else self.start_limit_pu
        return limit_pu, 0.0 if self.start_ramp is None else self.start_ramp

    @property
    def dropout(self) -> tuple[float, float]:
        return self.dropout_v_pu, self.dropout_time

    @property
    def pickup(self) -> tuple[float, float]:
        return self.pickup_v_pu, NEVER if self.restart_after is None else self.restart_after


class State(NamedTuple):
    status: float
    started_s: float  # when the start began, or its pause


def tap(x: State, p: Keys) -> float:
    """The share of the terminal's voltage that reaches the stator."""
    on = p.connected and p.energised and x.status > 0
    return (p.start_tap if x.status == STARTING else 1.0) if on else 0.0


def series_reactance(t: float, x: State, p: Keys, drop: complex, stator: complex) -> float:
    """What holds the current `drop / stator` at a soft starter's limit.

    Thyristors take no power and delay the current, so at the fundamental frequency they are a reactance.
    """
    limit_pu, ramp_s = p.soft_limit
    limit_pu *= between((t - x.started_s) / ramp_s, 1e-3, 1.0) if ramp_s > 0 else 1.0
    needed = sqrt(max(squared(drop) / limit_pu**2 - stator.real**2, 0.0)) - stator.imag
    return max(needed, 0.0) if x.status == LIMITING else 0.0


def due(x: State, p: Keys) -> float:
    if x.status == CHANGING_OVER:
        return x.started_s + p.open_s
    return x.started_s + p.start_time_s if x.status in (STARTING, LIMITING) else NEVER


def switched(t: float, x: State, p: Keys, up_to_speed: bool, stuck: bool, dropped_out: bool) -> State:
    """The next stage of a start. Equilibria pass over the stages that have none."""
    was, waits, timed = x.status, t < due(x, p), not p.in_equilibrium
    begins = was in (OFF, RECLOSING)

    # Later lines overrule earlier ones.
    status = STALLED if stuck else RUNNING
    if was == STARTING and p.open_s > 0 and timed:
        status = CHANGING_OVER
    if was == CHANGING_OVER and waits and timed:
        status = was
    if (was == STARTING or (was == LIMITING and timed)) and waits and not up_to_speed:
        status = was
    if begins and p.start_tap < 1:
        status = STARTING
    if begins and p.is_soft and timed:
        status = LIMITING
    if begins and p.settling:
        status = RUNNING
    if was == DROPPED_OUT:
        status = RECLOSING
    if not (p.connected and p.energised):
        status = OFF
    if dropped_out:
        status = DROPPED_OUT
    restarts_clock = status != was and status in (STARTING, LIMITING, CHANGING_OVER)
    return State(status, t if restarts_clock else x.started_s)
