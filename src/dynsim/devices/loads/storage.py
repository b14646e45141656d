"""A feeder's own battery, dispatched as OpenDSS's `Storage` is. See docs/how-to/opendss.md."""

from typing import Any, Literal, NamedTuple

from dynsim.base.times import HOUR_S
from dynsim.devices.blocks.timers import has_run_out, next_daily, when
from dynsim.devices.loads.inverter import PORTS, T_VOLTAGE_S, Inverter, current_for, mean_voltage, output
from dynsim.modelling import NEVER, Equations, Nothing, ProfileKey, between, clip, key

SLACK = 1e-9  # of the charge, so that rounding cannot hide a limit when it is due


class Storage(Inverter):
    start_s: float = key("The clock at time 0", 0.0)
    rated_kw: float = key("The most power, either way", gt=0)
    battery_kwh: float = key("Its capacity", gt=0)
    soc: float = key("Initial state of charge, 0 to 1", ge=0)
    soc_min: float = key("Its reserve", ge=0)
    charge_efficiency: float = key("0 to 1", gt=0)
    discharge_efficiency: float = key("0 to 1", gt=0)
    idling_kw: float = key("Its own consumption", ge=0)
    dispatch: Literal["power", "triggers", "controller"] = key(
        "What sets its power; 'power' is kw times profile", "power"
    )
    level: ProfileKey = key("triggers: the load level or price that it watches", None)
    discharge_level: float = key("triggers: it discharges above this; 0 for never", 0.0)
    charge_level: float = key("triggers: it charges below this; 0 for never", 0.0)
    charge_hour: float = key("triggers: it also starts to charge at this hour, if positive", -1.0)
    discharge_rate: float = key("triggers: over rated_kw", 1.0)
    charge_rate: float = key("triggers: over rated_kw", 1.0)
    share: float = key("controller: its part of the power that is ordered", 1.0)
    soc_reset: float = key("controller: the charge at which it counts as recovered", 0.8)

    def equations(self) -> Equations:
        return STORAGE

    @property
    def follows_power(self) -> bool:
        return self.dispatch == "power"

    @property
    def has_triggers(self) -> bool:
        return self.dispatch == "triggers"


class State(NamedTuple):
    v_m: float
    soc: float
    rate: float  # delivered, over rated_kw: set by its triggers, or by a controller's clock
    order_kw: float  # a controller's, to its whole fleet
    charge_s: float  # when charge_hour next comes
    has_energy: float  # 1 above its reserve
    recovered: float
    room_kw: float  # rated_kw, until it is full


def dispatched(x: State, p: Any) -> float:
    """The power that it is to deliver, per unit; 0 while it idles."""
    kw = -p.kw * p.profile if p.follows_power else x.rate * p.rated_kw + p.share * x.order_kw
    return between(kw, -x.room_kw, x.has_energy * p.rated_kw) / p.rating_kva


def power(x: State, p: Storage) -> complex:
    asked = dispatched(x, p)
    return output(p, asked if asked != 0 else -p.idling_kw / p.rating_kva, x.v_m)


def soc_rate(x: State, p: Storage) -> float:
    """While it idles, the network covers its consumption."""
    asked, from_battery_kw = dispatched(x, p), power(x, p).real * p.rating_kva + p.idling_kw
    kw = from_battery_kw / p.discharge_efficiency if asked > 0 else from_battery_kw * p.charge_efficiency
    return -kw / (p.battery_kwh * HOUR_S) if asked != 0 and p.connected and p.energised else 0.0


def triggered_rate(t: float, x: State, p: Any) -> float:
    above = p.discharge_level != 0 and p.level > p.discharge_level
    below = p.charge_level != 0 and p.level < p.charge_level
    rate = x.rate if x.charge_s else clip(-p.kw / p.rated_kw, 1.0)
    if rate < 0 and x.room_kw and (p.charge_level == 0 or p.level <= p.charge_level):
        return rate
    if has_run_out(t, x.charge_s) and x.room_kw and p.charge_level == 0:
        return -p.charge_rate
    if rate > 0 and x.has_energy and (p.discharge_level == 0 or p.level >= p.discharge_level):
        return rate
    return p.discharge_rate if above and x.has_energy else -p.charge_rate if below and x.room_kw else 0.0


def switch(t: float, x: State, p: Storage, v: tuple[complex, ...]) -> State:
    x = x._replace(
        has_energy=1.0 if x.soc > p.soc_min + SLACK else 0.0,
        recovered=1.0 if x.soc >= p.soc_reset else 0.0,
        room_kw=p.rated_kw if x.soc < 1 - SLACK else 0.0,
    )
    if not p.has_triggers:
        return x
    charge_s = next_daily(t, x.charge_s, p.start_s, p.charge_hour if p.charge_hour > 0 else -1.0)
    return x._replace(rate=triggered_rate(t, x, p), charge_s=charge_s)


def due(t: float, x: State, p: Storage, v: tuple[complex, ...]) -> float:
    rate = soc_rate(x, p)
    bound_s = t + ((1.0 if rate > 0 else p.soc_min) - x.soc) / rate if rate != 0 else NEVER
    return min(bound_s, when(x.charge_s))


def current(t: float, x: State, p: Storage, v: tuple[complex, ...]) -> complex:
    return current_for(p, power(x, p), v[0])


def rates(t: float, x: State, p: Storage, v: tuple[complex, ...]) -> tuple[State, Nothing]:
    return x._replace(v_m=(mean_voltage(p, v) - x.v_m) / T_VOLTAGE_S, soc=soc_rate(x, p)), Nothing()


def steady(t: float, x: State, p: Storage, v: tuple[complex, ...]) -> State:
    return x._replace(v_m=mean_voltage(p, v), soc=p.soc if p.settling else x.soc)


def limit(x: State, before: State, p: Storage, v: tuple[complex, ...]) -> State:
    return x._replace(soc=between(x.soc, min(p.soc_min, before.soc), max(1.0, before.soc)))


STORAGE = Equations(
    State,
    rates=rates,
    current=current,
    steady=steady,
    switch=switch,
    due=due,
    limit=limit,
    slow=("soc",),
    discrete=State._fields[2:],
    ports=PORTS,
    algebraic=True,
)
