"""What switches a capacitor bank's steps: by voltage, current, kvar or time. See docs/models/controls.md."""

from typing import ClassVar, Literal, NamedTuple

from dynsim.base.times import DAY_S, HOUR_S
from dynsim.devices.blocks.timers import has_run_out, started, when
from dynsim.devices.controls.sensing import PORTS, Control, Three, mean, picked, power_kva
from dynsim.modelling import NEVER, Equations, key, magnitude

VOLTAGE, CURRENT, KVAR, TIME = 0.0, 1.0, 2.0, 3.0


class BankControl(Control):
    steps_max: ClassVar[float]  # given by the case: how many steps the bank has

    steps: float = key("Number of capacitor steps that are switched in", ge=0)
    watches: Literal["voltage", "current", "kvar", "time"] = key("Quantity that controls the switching")
    on: float = key("Threshold for switching a step in: secondary volts or amperes, kvar, or the hour")
    off: float = key("Threshold for switching a step out, in the same unit as on")
    ct_ratio: float = key("Ratio of the current transformer", gt=0)
    v_min_volts: float = key("Voltage override: a step is switched in below this voltage", ge=0)
    v_max_volts: float = key("Voltage override: a step is switched out above this voltage", ge=0)
    on_delay_s: float = key("Delay before a step is switched in", ge=0)
    off_delay_s: float = key("Delay before a step is switched out", ge=0)
    dead_time_s: float = key("Time after switching out before a step may be switched in again", ge=0)

    def equations(self) -> Equations:
        return BANK_CONTROL

    @property
    def watching(self) -> float:
        return {"voltage": VOLTAGE, "current": CURRENT, "kvar": KVAR, "time": TIME}[self.watches]


class State(NamedTuple):
    steps: float
    heading: float  # 1 if it is about to close a step, −1 to open one
    act_s: float  # when it will
    discharged_s: float  # when the dead time ends


class Signals(NamedTuple):
    reading: float  # what it watches, in the unit of `on` and `off`


def size(p: BankControl, phases: Three) -> float:
    if p.picks[1]:
        return mean(p, magnitude(phases[0]), magnitude(phases[1]), magnitude(phases[2]))
    return magnitude(picked(p, phases, phases))


def reading(t: float, p: BankControl, v: tuple[complex, ...]) -> float:
    if p.watching == TIME:
        return (p.start_s + t) % DAY_S / HOUR_S
    if p.watching == KVAR:
        return power_kva(v[6:10], v[10:14]).imag
    return size(p, v[3:6]) / p.ct_ratio if p.watching == CURRENT else size(p, v[0:3]) / p.pt_ratio


def wanted(t: float, p: BankControl, v: tuple[complex, ...]) -> float:
    """1 for more steps, −1 for fewer."""
    now, volts = reading(t, p, v), size(p, v[0:3]) / p.pt_ratio
    if volts == 0 or not p.connected:
        return 0.0
    if volts < p.v_min_volts or volts > p.v_max_volts:
        return 1.0 if volts < p.v_min_volts else -1.0
    if p.watching == TIME:
        return 1.0 if (now - p.on + 1e-10) % 24 < (p.off - p.on) % 24 else -1.0
    sign = -1.0 if p.watching == VOLTAGE else 1.0
    return 1.0 if sign * (now - p.on) > 0 else -1.0 if sign * (now - p.off) < 0 else 0.0


def switch(t: float, x: State, p: BankControl, v: tuple[complex, ...]) -> State:
    heading = wanted(t, p, v)
    heading = heading if 0 <= x.steps + heading <= p.steps_max else 0.0
    if heading != x.heading:
        closes_s, opens_s = started(max(t, x.discharged_s), p.on_delay_s), started(t, p.off_delay_s)
        return x._replace(heading=heading, act_s=closes_s if heading > 0 else opens_s if heading < 0 else 0.0)
    if heading == 0 or not has_run_out(t, x.act_s):
        return x._replace(act_s=x.act_s if heading else 0.0)
    discharged_s = t + p.dead_time_s if heading < 0 and not p.settling else x.discharged_s
    return x._replace(steps=x.steps + heading, heading=0.0, act_s=0.0, discharged_s=discharged_s)


def due(t: float, x: State, p: BankControl, v: tuple[complex, ...]) -> float:
    hour = (p.start_s + t) % DAY_S / HOUR_S + 1e-10
    next_edge_s = t + HOUR_S * (min((p.on - hour) % 24, (p.off - hour) % 24) + 1e-10)
    return min(when(x.act_s), next_edge_s if p.watching == TIME else NEVER)


def rates(t: float, x: State, p: BankControl, v: tuple[complex, ...]) -> tuple[State, Signals]:
    return x, Signals(reading(t, p, v))


BANK_CONTROL = Equations(
    State, Signals, rates, switch=switch, due=due, discrete=State._fields, timers=("act_s",), ports=PORTS
)
