"""A grid-following, bidirectional EV charger, averaged over the switching period. See docs/ev_charger.md."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from dynsim.devices.charging_laws import LAWS
from dynsim.devices.converter import (
    BLIND_PU,
    DC_LINK_HIGH_PU,
    DC_LINK_LOW_PU,
    Converter,
    current_loop,
    dc_link,
    dc_link_loop,
    drawn_current,
    in_frame,
    pll,
    reactive_loop,
    steady_i_d,
    through_resistance,
)
from dynsim.devices.parked_car import ParkedCar, charge_limit_s, is_parked, next_move_s
from dynsim.modelling import Equations, angle, clip, key, magnitude, pi

I_BATTERY_MAX_PU = 1.5

OFF, AWAY, TRIPPED, RUNNING, FULL, EMPTY = 0.0, -1.0, -2.0, 1.0, 2.0, 3.0
STATUSES = {
    OFF: "off",
    AWAY: "left",
    TRIPPED: "tripped: DC link outside 0.5 to 1.5 pu",
    RUNNING: "running",
    FULL: "stopped charging at soc_max",
    EMPTY: "stopped discharging at soc_min",
}


class Charger(Converter, ParkedCar):
    """A grid-following, bidirectional EV charger."""

    default_preset = "level1"

    l_dc_s: float = key("Inductance of the DC/DC converter, as a time constant", gt=0)
    r_dc_pu: float = key("Resistance of the DC/DC converter", ge=0)
    t_power_s: float = key("Time constant of the power error's filter", gt=0)
    kp_p: float = key("Power loop, proportional gain", ge=0)
    ki_p: float = key("Power loop, integral gain", ge=0)
    kp_bat: float = key("Battery-current loop, proportional gain", ge=0)
    ki_bat: float = key("Battery-current loop, integral gain", ge=0)

    control: Literal["uncontrolled", "smart", "droop"] = key("The charging law", "uncontrolled")
    soc_target: float | None = key("Charge wanted at departure; by default soc_max", None, ge=0, le=1)
    v_charge_pu: float = key("smart: above this voltage it charges faster than it must", gt=0, lt=2)
    v_discharge_pu: float = key("smart: below this voltage it slows, then discharges", gt=0, lt=2)
    alpha_charge: float = key("smart: steepness above v_charge_pu", ge=0)
    alpha_discharge: float = key("smart: steepness below v_discharge_pu", ge=0)
    droop_v_pu: tuple[float, ...] = key("droop: voltages of the curve", (0.88, 0.92, 0.96), min_length=2)
    droop_p_pu: tuple[float, ...] = key("droop: power at each of them", (-1.0, 0.0, 1.0), min_length=2)

    def equations(self) -> Equations:
        return charger_equations(LAWS[self.control])

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield self.v_discharge_pu <= self.v_charge_pu, "v_discharge_pu must not be above v_charge_pu"
        yield len(self.droop_v_pu) == len(self.droop_p_pu), "droop_v_pu and droop_p_pu must be equally long"
        yield all(low < high for low, high in pairwise(self.droop_v_pu)), "droop_v_pu must rise"

    @property
    def soc_wanted(self) -> float:
        return self.soc_max if self.soc_target is None else self.soc_target


class State(NamedTuple):
    theta: float  # the PLL's angle, rad
    x_pll: float  # its integrator, rad/s
    v_m: float  # meters
    q_m: float
    vdc_m: float
    e_f: float  # filtered power error
    i_b_ref: float  # battery current asked for, before its limit
    x_duty: float  # integrator of the DC/DC converter's duty cycle
    i_b: float
    vdc: float
    x_d: float  # integrator of the DC-link loop
    x_q: float  # integrator of the reactive-power loop
    u_d: float  # integrators of the current loops
    u_q: float
    i_d: float
    i_q: float
    soc: float
    status: float


class Signals(NamedTuple):
    f_hz: float
    vdc_pu: float
    p_ref_kw: float
    q_ref_kvar: float
    p_battery_kw: float
    i_d_ref: float
    i_q_ref: float
    duty: float


def battery_current_limit(p: Charger, v_d: float) -> float:
    """It falls with the voltage, so that a deep sag does not drain the DC link."""
    return min(I_BATTERY_MAX_PU, p.i_max_pu * max(v_d, 0.0))


def limit(x: State, before: State, p: Charger, v: complex) -> State:
    i_b_max = battery_current_limit(p, in_frame(before, v).real)
    return x._replace(
        i_b_ref=clip(x.i_b_ref, max(i_b_max, abs(before.i_b_ref))),
        x_d=clip(x.x_d, p.i_max_pu),
        x_q=clip(x.x_q, p.i_max_pu),
    )


def at_rest(x: State, p: Charger, v: complex) -> State:
    """Locked to the voltage, with the DC link charged and no current."""
    return State(
        theta=angle(v), x_pll=p.omega_shift_rad_s, v_m=magnitude(v), q_m=0.0, vdc_m=1.0, e_f=0.0,
        i_b_ref=0.0, x_duty=1.0, i_b=0.0, vdc=1.0, x_d=0.0, x_q=0.0, u_d=0.0, u_q=0.0, i_d=0.0, i_q=0.0,
        soc=x.soc, status=x.status,
    )  # fmt: skip


def due(t: float, x: State, p: Charger, v: complex) -> float:
    return min(next_move_s(t, p), charge_limit_s(t, x.soc, x.i_b * p.soc_per_pu_s, p))


@cache
def charger_equations(law: Callable[..., tuple[float, float]]) -> Equations:
    def references(t: float, x: State, p: Charger) -> tuple[float, float]:
        p_ref, q_ref = law(t, x, p)
        return (p_ref, q_ref) if x.status == RUNNING else (0.0, 0.0)

    def rates(t: float, x: State, p: Charger, v: complex) -> tuple[State, Signals]:
        v_pu, v_dq = magnitude(v), in_frame(x, v)
        v_d, v_q = v_dq.real, v_dq.imag
        p_ac, q_ac = v_d * x.i_d + v_q * x.i_q, v_q * x.i_d - v_d * x.i_q
        p_ref, q_ref = references(t, x, p)
        v_bat = 1.0

        d_theta, d_x_pll = pll(x, p, v_dq, v_pu)
        d_e_f = (p_ref - p_ac - x.e_f) / p.t_power_s
        i_b_error = clip(x.i_b_ref, battery_current_limit(p, v_d)) - x.i_b
        duty = x.x_duty + p.kp_bat * i_b_error

        i_d_ref, d_x_d = dc_link_loop(x, p, duty * x.i_b, v_d)
        i_q_ref, d_x_q = reactive_loop(x, p, q_ref)
        i_d_ref, i_q_ref = clip(i_d_ref, p.i_max_pu), clip(i_q_ref, p.i_max_pu)
        d_i_d, d_u_d = current_loop(p, v_d + p.x_ac_pu * x.i_q, x.i_d, x.u_d, i_d_ref, x.vdc)
        d_i_q, d_u_q = current_loop(p, v_q - p.x_ac_pu * x.i_d, x.i_q, x.u_q, i_q_ref, x.vdc)

        return State(
            theta=d_theta,
            x_pll=d_x_pll,
            v_m=(v_pu - x.v_m) / p.t_meter_s,
            q_m=(q_ac - x.q_m) / p.t_meter_s,
            vdc_m=(x.vdc - x.vdc_m) / p.t_dc_meter_s,
            e_f=d_e_f,
            i_b_ref=p.ki_p * x.e_f + p.kp_p * d_e_f,
            x_duty=p.ki_bat * i_b_error,
            i_b=(duty * x.vdc - v_bat - p.r_dc_pu * x.i_b) / p.l_dc_s,
            vdc=dc_link(x, p, p_ac, duty * x.i_b),
            x_d=d_x_d,
            x_q=d_x_q,
            u_d=d_u_d,
            u_q=d_u_q,
            i_d=d_i_d,
            i_q=d_i_q,
            soc=v_bat * x.i_b * p.soc_per_pu_s,
            status=0.0,
        ), Signals(
            f_hz=(p.omega_rad_s + d_theta) / (2 * pi),
            vdc_pu=x.vdc,
            p_ref_kw=p_ref * p.rating_kva,
            q_ref_kvar=q_ref * p.rating_kva,
            p_battery_kw=v_bat * x.i_b * p.rating_kva,
            i_d_ref=i_d_ref,
            i_q_ref=i_q_ref,
            duty=duty,
        )

    def steady(t: float, x: State, p: Charger, v: complex) -> State:
        rest = at_rest(x, p, v)
        v_pu = max(rest.v_m, 1e-9)
        p_ref, q_ref = references(t, rest, p)
        i_q = -clip(q_ref / v_pu, p.i_max_pu)
        p_dc_wanted = p_ref - p.r_ac_pu * ((p_ref / v_pu) ** 2 + i_q**2) - p.g_dc_pu
        i_b = clip(through_resistance(p_dc_wanted, 1.0, p.r_dc_pu), battery_current_limit(p, v_pu))
        duty = 1.0 + p.r_dc_pu * i_b
        i_d = steady_i_d(p, v, duty * i_b, i_q)
        return rest._replace(
            q_m=-v_pu * i_q,
            e_f=p_ref - v_pu * i_d,
            i_b_ref=i_b,
            x_duty=duty,
            i_b=i_b,
            x_d=i_d - duty * i_b / max(v_pu, BLIND_PU) - p.g_dc_pu,
            x_q=-i_q,
            u_d=p.r_ac_pu * i_d,
            u_q=p.r_ac_pu * i_q,
            i_d=i_d,
            i_q=i_q,
        )

    def switch(t: float, x: State, p: Charger, v: complex) -> State:
        p_ref, _ = law(t, x, p)
        status = RUNNING
        if (x.soc >= p.soc_max and p_ref > 0) or (
            x.status == FULL and p_ref >= 0 and x.soc > p.soc_max - 1e-3
        ):
            status = FULL
        if x.soc <= p.soc_min and p_ref < 0:
            status = EMPTY
        if not p.energised:
            status = OFF
        if x.status == TRIPPED or (not DC_LINK_LOW_PU <= x.vdc <= DC_LINK_HIGH_PU and x.status > 0):
            status = TRIPPED
        if not p.connected:
            status = OFF
        if not is_parked(t, p):
            status = AWAY
        return (x if status > 0 and x.status > 0 else at_rest(x, p, v))._replace(status=status)

    return Equations(
        State,
        Signals,
        rates,
        drawn_current,
        steady,
        switch,
        due,
        limit,
        slow=("soc",),
        discrete=("status",),
        statuses=STATUSES,
        angles=("theta",),
    )
