"""IEEE 1547 trips, momentary cessation and entering service. See docs/models/pv_inverter.md."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from dynsim.devices.blocks.timers import has_run_out, timer, when
from dynsim.devices.blocks.voltage_relay import VoltageRange, is_within, overvoltage, undervoltage
from dynsim.modelling import NEVER, Duration, Parameters, Status, key, pi

Stages = tuple[tuple[float, Duration], ...]  # each a threshold, and how long it may be passed
Band = tuple[float, float]


class Category(NamedTuple):
    over_voltage: Stages
    under_voltage: Stages
    cease_v_pu: Band
    cease_delay_s: float


CATEGORIES = {
    "I": Category(((1.1, 2.0), (1.2, 0.16)), ((0.70, 2.0), (0.45, 0.16)), (0.5, 1.2), 0.16),
    "II": Category(((1.1, 2.0), (1.2, 0.16)), ((0.70, 10.0), (0.45, 0.16)), (0.3, 1.2), 0.16),
    "III": Category(((1.1, 13.0), (1.2, 0.16)), ((0.88, 21.0), (0.50, 2.0)), (0.5, 1.1), 0.0),
}
STANDARD_HZ = 60.0  # the frequencies below scale with the network's
OVER_FREQUENCY = ((61.2, 300.0), (62.0, 0.16))
UNDER_FREQUENCY = ((58.5, 300.0), (56.5, 0.16))
ENTER_HZ = (59.5, 60.1)

RUNNING, CEASED, OFF, WAITING = 1.0, 2.0, 0.0, -1.0
DC_TRIP, OVER_V_TRIP, UNDER_V_TRIP, OVER_F_TRIP, UNDER_F_TRIP = -2.0, -3.0, -4.0, -5.0, -6.0
OVERCURRENT_TRIP = -7.0
STATUSES = {
    RUNNING: Status("running"),
    CEASED: Status("momentary cessation", "ceased", returns=True),
    OFF: Status("off"),
    WAITING: Status("waiting to enter service", returns=True),
    DC_TRIP: Status("tripped: DC link outside 0.5 to 1.5 pu", "tripped", returns=True),
    OVER_V_TRIP: Status("tripped: overvoltage", "tripped", returns=True),
    UNDER_V_TRIP: Status("tripped: undervoltage", "tripped", returns=True),
    OVER_F_TRIP: Status("tripped: overfrequency", "tripped", returns=True),
    UNDER_F_TRIP: Status("tripped: underfrequency", "tripped", returns=True),
    OVERCURRENT_TRIP: Status("tripped: overcurrent", "tripped", returns=True),
}


def stages(what: str, unit: str, default: str) -> Any:
    return key(
        f"{what} trip settings: up to two pairs [threshold in {unit}, time in s]; by default {default}",
        None,
        max_length=2,
    )


def two_stages(given: Stages | None, usual: Stages, scale: float = 1.0) -> tuple[float, ...]:
    """Threshold, time, threshold, time. A stage that is left out takes for ever."""
    chosen = [(scale * threshold, time_s) for threshold, time_s in usual] if given is None else list(given)
    first, second, *_ = (*chosen, (0.0, NEVER), (0.0, NEVER))
    return (*first, *second)


class Keys(Parameters):
    trips: bool = key("Whether voltage trips, frequency trips and momentary cessation are enabled", True)
    category: Literal["I", "II", "III"] = key(
        "IEEE 1547 category that sets the default voltage trips and cessation", "III"
    )
    over_voltage_trips: Stages | None = stages("Overvoltage", "pu", "those of the category")
    under_voltage_trips: Stages | None = stages("Undervoltage", "pu", "those of the category")
    over_frequency_trips: Stages | None = stages("Overfrequency", "Hz", "those of IEEE 1547")
    under_frequency_trips: Stages | None = stages("Underfrequency", "Hz", "those of IEEE 1547")
    cessation: bool | None = key(
        "Momentary cessation: true for that of category III, false for none; by default the category's", None
    )
    cease_v_pu: Band | None = key(
        "Cessation applies at or below the first voltage and above the second; by default the category's",
        None,
    )
    cease_delay_s: Duration | None = key(
        "Time outside cease_v_pu before the inverter ceases; by default the category's", None
    )
    resume_delay_s: Duration = key("Time within cease_v_pu before the inverter resumes", 0.1, gt=0)
    enter_v_pu: Band = key("Voltage range for entering service", (0.917, 1.05))
    enter_f_hz: Band | None = key("Frequency range for entering service; by default that of IEEE 1547", None)
    enter_delay_s: Duration = key(
        "Time within enter_v_pu and enter_f_hz before the inverter enters service", 300.0, ge=0
    )
    enter_ramp_s: Duration = key("Duration of the enter-service ramp from zero to rated power", 300.0, ge=0)

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        for name in ("cease_v_pu", "enter_v_pu", "enter_f_hz"):
            band = getattr(self, name)
            yield band is None or band[0] < band[1], f"{name} must rise"
        for name in ("over_voltage", "under_voltage", "over_frequency", "under_frequency"):
            given = getattr(self, f"{name}_trips") or ()
            yield all(min(stage) >= 0 for stage in given), f"{name}_trips must not be negative"

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        stages = (*(self.over_voltage_trips or ()), *(self.under_voltage_trips or ()))
        yield all(v_pu <= 3 for v_pu, _ in stages), "a voltage trip is over 3. It is per unit, not in volts"

    @property
    def nominal_hz(self) -> float:
        return self.omega_rad_s / (2 * pi)

    @property
    def over_v_stages(self) -> tuple[float, ...]:
        return two_stages(self.over_voltage_trips, CATEGORIES[self.category].over_voltage)

    @property
    def under_v_stages(self) -> tuple[float, ...]:
        return two_stages(self.under_voltage_trips, CATEGORIES[self.category].under_voltage)

    @property
    def over_f_stages(self) -> tuple[float, ...]:
        return two_stages(self.over_frequency_trips, OVER_FREQUENCY, self.nominal_hz / STANDARD_HZ)

    @property
    def under_f_stages(self) -> tuple[float, ...]:
        return two_stages(self.under_frequency_trips, UNDER_FREQUENCY, self.nominal_hz / STANDARD_HZ)

    @property
    def enter_band_hz(self) -> tuple[float, ...]:
        return self.enter_f_hz or tuple(f_hz * self.nominal_hz / STANDARD_HZ for f_hz in ENTER_HZ)

    @property
    def ceases(self) -> bool:
        return self.trips & (True if self.cessation is None else self.cessation)

    @property
    def ceases_as(self) -> Category:
        return CATEGORIES[self.category if self.cessation is None else "III"]

    @property
    def cease_band_pu(self) -> Band:
        return self.cease_v_pu or self.ceases_as.cease_v_pu

    @property
    def t_cease_s(self) -> float:
        return self.ceases_as.cease_delay_s if self.cease_delay_s is None else self.cease_delay_s


class State(NamedTuple):
    status: float
    entered_s: float  # when it last entered service
    over_v1_s: float  # the timers of the stages
    over_v2_s: float
    under_v1_s: float
    under_v2_s: float
    over_f1_s: float
    over_f2_s: float
    under_f1_s: float
    under_f2_s: float
    cease_s: float  # when a momentary cessation will begin
    resume_s: float  # when it will end
    enter_s: float  # when it will enter service


def with_timers(t: float, x: State, p: Keys, v: VoltageRange, f_hz: float, outside: bool) -> State:
    armed = p.trips & (x.status > 0) & (not p.settling)
    over_v, under_v, over_f, under_f = p.over_v_stages, p.under_v_stages, p.over_f_stages, p.under_f_stages
    may_enter = is_within(v, p.enter_v_pu) & (p.enter_band_hz[0] <= f_hz) & (f_hz <= p.enter_band_hz[1])
    return x._replace(
        over_v1_s=overvoltage(t, x.over_v1_s, armed, v, over_v[:2]),
        over_v2_s=overvoltage(t, x.over_v2_s, armed, v, over_v[2:]),
        under_v1_s=undervoltage(t, x.under_v1_s, armed, v, under_v[:2]),
        under_v2_s=undervoltage(t, x.under_v2_s, armed, v, under_v[2:]),
        over_f1_s=timer(t, x.over_f1_s, armed & (f_hz > over_f[0]), over_f[1]),
        over_f2_s=timer(t, x.over_f2_s, armed & (f_hz > over_f[2]), over_f[3]),
        under_f1_s=timer(t, x.under_f1_s, armed & (f_hz < under_f[0]), under_f[1]),
        under_f2_s=timer(t, x.under_f2_s, armed & (f_hz < under_f[2]), under_f[3]),
        cease_s=timer(t, x.cease_s, armed & (x.status == RUNNING) & outside, p.t_cease_s),
        resume_s=timer(t, x.resume_s, (x.status == CEASED) & (not outside), p.resume_delay_s),
        enter_s=timer(t, x.enter_s, (x.status < 0) & may_enter, p.enter_delay_s),
    )


def protected(t: float, x: State, p: Keys, v: VoltageRange, f_hz: float, converter_trip: float) -> State:
    """The state with its timers and status brought up to date. `converter_trip` is a status, or 0."""
    outside = p.ceases & ((v.low <= p.cease_band_pu[0]) | (v.high > p.cease_band_pu[1])) | (not p.energised)
    x = with_timers(t, x, p, v, f_hz, outside)

    # Later lines overrule earlier ones.
    status = WAITING if x.status == OFF else x.status
    status = RUNNING if has_run_out(t, x.enter_s) | has_run_out(t, x.resume_s) else status
    status = CEASED if has_run_out(t, x.cease_s) else status
    status = UNDER_F_TRIP if has_run_out(t, x.under_f1_s) | has_run_out(t, x.under_f2_s) else status
    status = OVER_F_TRIP if has_run_out(t, x.over_f1_s) | has_run_out(t, x.over_f2_s) else status
    status = UNDER_V_TRIP if has_run_out(t, x.under_v1_s) | has_run_out(t, x.under_v2_s) else status
    status = OVER_V_TRIP if has_run_out(t, x.over_v1_s) | has_run_out(t, x.over_v2_s) else status
    status = converter_trip if (x.status == RUNNING) & (status == RUNNING) & (converter_trip < 0) else status
    status = RUNNING if p.settling else status
    # On a dead section it rides through, as in any sag, until it trips.
    rides_through = p.trips & (x.status != OFF) & (not p.settling)
    status = CEASED if (status == RUNNING) & (not p.energised) else status
    status = status if p.connected & (p.energised | rides_through) else OFF

    entered_s = t if has_run_out(t, x.enter_s) else x.entered_s
    return x._replace(status=status, entered_s=-NEVER if p.settling else entered_s)


def due(x: State) -> float:
    voltage_s = min(when(x.over_v1_s), when(x.over_v2_s), when(x.under_v1_s), when(x.under_v2_s))
    frequency_s = min(when(x.over_f1_s), when(x.over_f2_s), when(x.under_f1_s), when(x.under_f2_s))
    return min(voltage_s, frequency_s, when(x.cease_s), when(x.resume_s), when(x.enter_s))


def entry_ramp(t: float, x: State, p: Keys) -> float:
    """The most power that it may deliver so soon after entering service."""
    elapsed_s = t - x.entered_s
    return elapsed_s / p.enter_ramp_s if elapsed_s < p.enter_ramp_s else 1.0
