"""What dispatches a fleet of batteries, as OpenDSS's `StorageController` does. See docs/how-to/opendss.md."""

from typing import ClassVar, Literal, NamedTuple

from dynsim.devices.blocks.timers import has_run_out, next_daily, timer, when
from dynsim.devices.controls.sensing import PORTS, power_kva
from dynsim.modelling import Equations, Parameters, between, key
from dynsim.modelling.roles import Link

DELAY_S = 1.0  # assumed, between the orders of a dynamic run


class StorageControl(Parameters):
    # Given by the case.
    watched_phases: ClassVar[float]
    start_s: ClassVar[float]
    links: ClassVar[tuple[Link, ...]] = (
        Link("has_energy", max),
        Link("recovered", min),
        Link("room_kw", sum),
        Link("rate"),
        Link("order_kw"),
    )

    pick: Literal["first", "lowest", "highest", "mean"] = key("The phase whose power stands for all")
    high_kw: float = key("It shaves the power down to this")
    high_band_kw: float = key("The width of the band around it", ge=0)
    low_kw: float = key("It charges the power up to this")
    low_band_kw: float = key("The width of the band around it", ge=0)
    discharge_hour: float = key("It starts to discharge at this hour, unless negative")
    charge_hour: float = key("It starts to charge at this hour, unless negative")
    discharge_rate: float = key("By the clock, over each battery's rated power")
    charge_rate: float = key("By the clock, over each battery's rated power")
    most_kw: float = key("The order at which every battery gives its rated power")

    def equations(self) -> Equations:
        return STORAGE_CONTROL

    @property
    def picks(self) -> tuple[bool, ...]:
        return tuple(self.pick == one for one in ("first", "lowest", "highest"))


class State(NamedTuple):
    order_kw: float  # delivered
    rate: float
    exhausted: float  # 1 from the fleet's running empty until it has recovered
    act_s: float
    discharge_s: float
    charge_s: float
    # Of its fleet.
    has_energy: float
    recovered: float
    room_kw: float


class Signals(NamedTuple):
    reading_kw: float


def reading_kw(p: StorageControl, v: tuple[complex, ...]) -> float:
    first, lowest, highest = p.picks
    a, b, c = (v[0] * v[3].conjugate()).real, (v[1] * v[4].conjugate()).real, (v[2] * v[5].conjugate()).real
    watts = a if first else min(a, b, c) if lowest else max(a, b, c)
    return (
        1e-3 * watts * p.watched_phases if first or lowest or highest else power_kva(v[6:10], v[10:14]).real
    )


def by_the_clock(t: float, x: State, p: StorageControl) -> State:
    """A timed charge lasts until the fleet is full, and gives way to shaving."""
    rate = x.rate if (x.has_energy if x.rate > 0 else x.room_kw) else 0.0
    charges = has_run_out(t, x.charge_s) and x.room_kw > 0 and x.order_kw <= 0
    rate = -p.charge_rate if charges else rate
    rate = p.discharge_rate if has_run_out(t, x.discharge_s) and x.has_energy else rate
    return x._replace(
        rate=rate,
        exhausted=0.0 if charges or x.recovered else x.exhausted,
        discharge_s=next_daily(t, x.discharge_s, p.start_s, p.discharge_hour),
        charge_s=next_daily(t, x.charge_s, p.start_s, p.charge_hour),
    )


def by_the_targets(x: State, p: StorageControl, kw: float) -> State:
    charging_kw = max(-x.rate, 0.0) * x.room_kw + between(-x.order_kw, 0.0, x.room_kw)
    excess_kw, shortfall_kw = kw - charging_kw - p.high_kw, p.low_kw - kw
    if x.order_kw > 0 or (excess_kw > p.high_band_kw / 2 and not x.exhausted):
        if not x.has_energy:
            return x._replace(order_kw=0.0, exhausted=1.0)
        step_kw = excess_kw if abs(excess_kw) > p.high_band_kw / 2 else 0.0
        return x._replace(order_kw=between(max(x.order_kw, 0.0) + step_kw, 0.0, p.most_kw), rate=0.0)
    step_kw = shortfall_kw if abs(shortfall_kw) > p.low_band_kw / 2 else 0.0
    fills = x.room_kw > 0 and x.rate == 0
    return x._replace(order_kw=between(x.order_kw - step_kw, -p.most_kw, 0.0) if fills else 0.0)


def switch(t: float, x: State, p: StorageControl, v: tuple[complex, ...]) -> State:
    if not p.connected or not (x.has_energy or x.room_kw):  # its fleet has not reported yet
        return x
    x = by_the_clock(t, x, p)
    wanted = by_the_targets(x, p, reading_kw(p, v))
    changes = wanted.order_kw != x.order_kw or wanted.exhausted != x.exhausted
    if p.in_equilibrium or p.settling or has_run_out(t, x.act_s):
        return wanted._replace(act_s=0.0)
    return x._replace(act_s=timer(t, x.act_s, changes, DELAY_S))


def due(t: float, x: State, p: StorageControl, v: tuple[complex, ...]) -> float:
    return min(when(x.act_s), when(x.discharge_s), when(x.charge_s))


def rates(t: float, x: State, p: StorageControl, v: tuple[complex, ...]) -> tuple[State, Signals]:
    return x, Signals(reading_kw(p, v))


STORAGE_CONTROL = Equations(
    State, Signals, rates, switch=switch, due=due, discrete=State._fields, ports=PORTS
)
