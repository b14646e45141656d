"""A relay of definite-time stages: voltage, frequency, reverse power and negative sequence."""

from collections import namedtuple
from typing import Any, ClassVar, NamedTuple

from dynsim.devices.blocks.frequency_meter import T_FREQUENCY_S, frequency_shift, steady_phi
from dynsim.devices.blocks.timers import has_run_out, timer, when
from dynsim.devices.protection import breaker
from dynsim.modelling import NEVER, Equations, composed, joined, key, magnitude, pi, updated
from dynsim.modelling.sequences import A

STAGES = 3
BLOCKED_PU = 0.5  # under this voltage the frequency is not judged
_STAGED = ("undervoltage", "overvoltage", "underfrequency", "overfrequency")
_SINGLE = ("reverse power", "negative-sequence voltage", "negative-sequence current")
FUNCTIONS = (*(name for name in _STAGED for _ in range(STAGES)), *_SINGLE)  # of each timer
Stages = tuple[tuple[float, float], ...]
Ports = tuple[complex, ...]  # three voltages in pu, of which fewer phases repeat, and three currents


class LimitRelay(breaker.ReclosingKeys):
    senses_voltage: ClassVar[bool] = True
    causes: ClassVar[dict[float, str]] = dict(enumerate(FUNCTIONS, 1))
    sensed_phases: ClassVar[int]  # given by the case

    undervoltage: Stages = key("Up to three stages of [pu, seconds], on the lowest phase", ())
    overvoltage: Stages = key("Up to three stages of [pu, seconds], on the highest phase", ())
    underfrequency: Stages = key("Up to three stages [threshold in Hz, delay in s]", ())
    overfrequency: Stages = key("Up to three stages [threshold in Hz, delay in s]", ())
    reverse_power: Stages = key("One stage of [kW out of the terminal, seconds]", ())
    negative_voltage: Stages = key("One stage of [pu of negative sequence, seconds]", ())
    negative_current: Stages = key("One stage of [amperes of negative sequence, seconds]", ())

    def equations(self) -> Equations:
        return LIMIT_RELAY

    def rules(self) -> Any:
        yield from super().rules()
        for name, most, _ in _SETTINGS:
            stages = getattr(self, name)
            yield len(stages) <= most, f"{name} has {len(stages)} stages, but takes at most {most}"
            yield all(min(stage) >= 0 for stage in stages), f"{name} must not be negative"
        unbalance = self.negative_voltage or self.negative_current
        yield self.sensed_phases == 3 or not unbalance, "a negative sequence needs three phases"

    @property
    def limits(self) -> tuple[float, ...]:
        """Of each timer, the limit and the time. Lower limits are negated, and so are their readings."""
        return tuple(
            float(number)
            for name, most, sign in _SETTINGS
            for limit, time_s in (*getattr(self, name), *[(sign * NEVER, 0.0)] * most)[:most]
            for number in (sign * limit, time_s)
        )


_SETTINGS = (  # key, stages, and 1 for an upper limit
    *((name, STAGES, -1 if name.startswith("under") else 1) for name in _STAGED),
    *((name, 1, 1) for name in ("reverse_power", "negative_voltage", "negative_current")),
)


class Meter(NamedTuple):
    phi: float
    live: float = 0.0


_named_tuple: Any = namedtuple  # whose fields are counted here
Timers = _named_tuple("Timers", [f"stage{k}_s" for k in range(1, len(FUNCTIONS) + 1)])
State = composed(meter=Meter, stages=Timers, contacts=breaker.State)


class Signals(NamedTuple):
    v_low_pu: float
    v_high_pu: float
    f_hz: float
    reverse_kw: float
    v_negative_pu: float
    i_negative_a: float


def negative(a: complex, b: complex, c: complex) -> float:
    return magnitude(a + A * A * b + A * c) / 3


def measured(x: Any, p: LimitRelay, v: Ports) -> Signals:
    a, b, c = magnitude(v[0]), magnitude(v[1]), magnitude(v[2])
    shift_rad_s = frequency_shift(x.phi, v[0], T_FREQUENCY_S) if x.live else 0.0
    into = v[0] * v[3].conjugate() + v[1] * v[4].conjugate() + v[2] * v[5].conjugate()
    return Signals(
        min(a, b, c),
        max(a, b, c),
        (p.omega_rad_s + shift_rad_s) / (2 * pi),
        -1e-3 * p.base_volts * into.real,
        negative(v[0], v[1], v[2]),
        negative(v[3], v[4], v[5]),
    )


def rates(t: float, x: Any, p: LimitRelay, v: Ports) -> tuple[Any, Signals]:
    return joined(State, Meter(frequency_shift(x.phi, v[0], T_FREQUENCY_S), 0.0)), measured(x, p, v)


def steady(t: float, x: Any, p: LimitRelay, v: Ports) -> Any:
    return x._replace(phi=steady_phi(v[0], p.omega_shift_rad_s, T_FREQUENCY_S))


def stage(t: float, x: Any, p: LimitRelay, k: int, value: float) -> float:
    return timer(t, x.stages[k], value > p.limits[2 * k] and p.connected, p.limits[2 * k + 1])


def staged(t: float, x: Any, p: LimitRelay, first: int, value: float) -> tuple[float, float, float]:
    return stage(t, x, p, first, value), stage(t, x, p, first + 1, value), stage(t, x, p, first + 2, value)


def switch(t: float, x: Any, p: LimitRelay, v: Ports) -> Any:
    """The stages go on timing while it is open, and it recloses only once none is."""
    now = measured(x, p, v)
    voltage = staged(t, x, p, 0, -now.v_low_pu) + staged(t, x, p, 3, now.v_high_pu)
    frequency = staged(t, x, p, 6, -now.f_hz) + staged(t, x, p, 9, now.f_hz)
    unbalance = stage(t, x, p, 13, now.v_negative_pu), stage(t, x, p, 14, now.i_negative_a)
    timers = voltage + frequency + (stage(t, x, p, 12, now.reverse_kw),) + unbalance
    timing, cause = False, 0.0
    for k in range(len(timers)):
        timing |= timers[k] != 0
        cause = k + 1.0 if has_run_out(t, timers[k]) else cause
    contacts = breaker.switch(t, x.contacts, p, 1.0 * (timing and x.closed > 0), cause, 0.0, not timing)
    live = 1.0 * (now.v_low_pu > BLOCKED_PU)
    phi = x.phi if live == x.live else steady_phi(v[0], p.omega_shift_rad_s, T_FREQUENCY_S)
    return updated(x, Meter(phi, live), Timers(*timers), contacts)


def due(t: float, x: Any, p: LimitRelay, v: Ports) -> float:
    due_s = breaker.due(x.contacts)
    for k in range(len(x.stages)):
        due_s = min(due_s, when(x.stages[k]) if x.stages[k] > t else NEVER)
    return due_s


LIMIT_RELAY = Equations(
    State,
    Signals,
    rates,
    steady=steady,
    switch=switch,
    due=due,
    discrete=("live", *Timers._fields, *breaker.State._fields),
    angles=("phi",),
    ports=("volts",) * 3 + ("amperes",) * 3,
    coasts=True,
)
