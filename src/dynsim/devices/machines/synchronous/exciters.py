"""Exciters: SEXS, or a constant field voltage.

`field_set` is the field voltage at no `error` of the terminal voltage, so Vref = v_set + field_set / K.
"""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal, NamedTuple

from dynsim.devices.machines.synchronous.filters import lead_lag
from dynsim.modelling import Nothing, Parameters, between, key


class Keys(Parameters):
    wide_keys: ClassVar = ("e_field_limits_pu",)

    exciter: Literal["sexs", "none"] = key("Excitation system; with `none` the field voltage is constant")
    k_exciter: float = key("sexs: gain K", gt=0)
    t_exciter_lead_s: float = key("sexs: lead time constant TA", ge=0)
    t_exciter_lag_s: float = key("sexs: lag time constant TB", ge=0)
    t_exciter_s: float = key("sexs: time constant TE", gt=0)
    e_field_limits_pu: tuple[float, float] = key("sexs: least and greatest field voltage")
    q_droop_pu: float = key("sexs: fall of voltage for 1 pu of reactive current delivered", 0.0, ge=0, lt=1)

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        low, high = self.e_field_limits_pu
        yield low < 1 < high, "e_field_limits_pu must lie on both sides of 1, the field voltage at no load"
        yield (
            (self.t_exciter_lag_s > 0) | (self.t_exciter_lead_s == 0),
            "t_exciter_lead_s needs a t_exciter_lag_s above 0",
        )

    @property
    def voltage_gain(self) -> float:
        return self.k_exciter if self.exciter == "sexs" else 0.0


class Exciter(NamedTuple):
    state: Any
    field: Callable[..., float]  # of (x, field_set)
    rates: Callable[..., Any]  # of (x, p, demand)
    steady: Callable[..., Any]  # of (p, demand)
    limit: Callable[..., Any]  # of (x, p)


def demanded(p: Keys, field_set: float, error: float) -> float:
    """The field voltage that the regulator asks for, before its limits."""
    return field_set + p.voltage_gain * error


class Sexs(NamedTuple):
    x_exciter: float  # of the lead and lag
    e_field: float


def sexs_field(x: Sexs, field_set: float) -> float:
    return x.e_field


def sexs_rates(x: Sexs, p: Keys, demand: float) -> Sexs:
    rate, led = lead_lag(x.x_exciter, demand, p.t_exciter_lead_s, p.t_exciter_lag_s)
    return Sexs(rate, (led - x.e_field) / p.t_exciter_s)


def sexs_limit(x: Sexs, p: Keys) -> Sexs:
    return Sexs(x.x_exciter, between(x.e_field, p.e_field_limits_pu[0], p.e_field_limits_pu[1]))


def sexs_steady(p: Keys, demand: float) -> Sexs:
    return sexs_limit(Sexs(demand, demand), p)


def constant_field(x: Nothing, field_set: float) -> float:
    return field_set


def no_rates(x: Nothing, p: Keys, demand: float) -> Nothing:
    return x


def no_state(p: Keys, demand: float) -> Nothing:
    return Nothing()


def no_limit(x: Nothing, p: Keys) -> Nothing:
    return x


EXCITERS = {
    "sexs": Exciter(Sexs, sexs_field, sexs_rates, sexs_steady, sexs_limit),
    "none": Exciter(Nothing, constant_field, no_rates, no_state, no_limit),
}
