"""A grid-following, bidirectional EV charger, averaged over the switching period. See docs/ev_charger.md."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from dynsim.devices.converter import (
    BLIND_PU,
    DC_LINK_HIGH_PU,
    DC_LINK_LOW_PU,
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
from dynsim.devices.parked_car import TOP_UP, Stay, charge_limit_s, is_parked
from dynsim.devices.ride_through import next_deadline_s
from dynsim.modelling import Equations, angle, between, clip, magnitude, pi

if TYPE_CHECKING:
    from dynsim.devices.charger_keys import Charger

I_BATTERY_MAX_PU = 1.5

RUNNING, FULL, EMPTY = 1.0, 2.0, 3.0
OFF, AWAY, TRIPPED, CEASED, TRIPPED_BY_VOLTAGE = 0.0, -1.0, -2.0, -3.0, -4.0
STATUSES = {
    RUNNING: "running",
    FULL: "stopped charging at soc_max",
    EMPTY: "stopped discharging at soc_min",
    OFF: "off",
    AWAY: "left",
    TRIPPED: "tripped: DC link outside 0.5 to 1.5 pu",
    CEASED: "ceased: voltage beyond its limit",
    TRIPPED_BY_VOLTAGE: "tripped: voltage beyond its limit",
}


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
    # Discrete: the status, the times at which the protection's timers run out, and a schedule's steps.
    status: float = 0.0
    deep_s: float = 0.0
    low_s: float = 0.0
    high_s: float = 0.0
    back_s: float = 0.0
    ramped_s: float = 0.0
    p_step: float = 0.0
    q_step: float = 0.0


class Signals(NamedTuple):
    f_hz: float
    vdc_pu: float
    p_ref_kw: float
    q_ref_kvar: float
    p_battery_kw: float
    v_battery_pu: float
    i_d_ref: float
    i_q_ref: float
    duty: float


class Blocks(NamedTuple):
    """The parts that a charger's keys choose."""

    law: Callable[..., tuple[float, float]]
    battery: Callable[..., tuple[float, float, float]]
    current_limits: Callable[..., tuple[float, float]]
    holding: Callable[..., float]
    protection: Callable[..., tuple[Any, bool, float]]
    stay: Stay
    plan: Callable[..., tuple[Any, float]]


@cache
def charger_equations(blocks: Blocks) -> Equations:
    law, battery, current_limits, holding, protection, stay, plan = blocks

    def references(t: float, x: State, p: "Charger") -> tuple[float, float]:
        p_ref, q_ref = law(stay(t, x.soc, p)[0], x, p)
        share = holding(x.v_m, p) * protection(t, x, p, x.v_m, False)[2] if x.status == RUNNING else 0.0
        return share * max(p_ref, p.p_min_pu), share * q_ref

    def battery_limits(x: State, p: "Charger", v_d: float) -> tuple[float, float]:
        """They fall with the voltage, so that a deep sag does not drain the DC link."""
        ocv, _, i_charge = battery(x.soc, p)
        most = min(I_BATTERY_MAX_PU, current_limits(p, 0.0, x.i_q)[0] * max(v_d, 0.0) / ocv)
        return -most, min(most, i_charge)

    def rates(t: float, x: State, p: "Charger", v: complex) -> tuple[State, Signals]:
        v_pu, v_dq = magnitude(v), in_frame(x, v)
        v_d, v_q = v_dq.real, v_dq.imag
        p_ac, q_ac = v_d * x.i_d + v_q * x.i_q, v_q * x.i_d - v_d * x.i_q
        p_ref, q_ref = references(t, x, p)
        ocv, r_battery, _ = battery(x.soc, p)
        v_bat = ocv + r_battery * x.i_b

        d_theta, d_x_pll = pll(x, p, v_dq, v_pu)
        d_e_f = (p_ref - p_ac - x.e_f) / p.t_power_s
        i_b_min, i_b_max = battery_limits(x, p, v_d)
        i_b_error = between(x.i_b_ref, i_b_min, i_b_max) - x.i_b
        duty = x.x_duty + p.kp_bat * i_b_error

        i_d_ref, d_x_d = dc_link_loop(x, p, duty * x.i_b, v_d)
        i_q_ref, d_x_q = reactive_loop(x, p, q_ref)
        i_d_max, i_q_max = current_limits(p, i_d_ref, i_q_ref)
        i_d_ref, i_q_ref = clip(i_d_ref, i_d_max), clip(i_q_ref, i_q_max)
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
            soc=ocv * x.i_b * p.soc_per_pu_s,
        ), Signals(
            f_hz=(p.omega_rad_s + d_theta) / (2 * pi),
            vdc_pu=x.vdc,
            p_ref_kw=p_ref * p.rating_kva,
            q_ref_kvar=q_ref * p.rating_kva,
            p_battery_kw=v_bat * x.i_b * p.rating_kva,
            v_battery_pu=v_bat,
            i_d_ref=i_d_ref,
            i_q_ref=i_q_ref,
            duty=duty,
        )

    def limit(x: State, before: State, p: "Charger", v: complex) -> State:
        i_b_min, i_b_max = battery_limits(before, p, in_frame(x, v).real)
        return x._replace(
            i_b_ref=between(x.i_b_ref, min(i_b_min, before.i_b_ref), max(i_b_max, before.i_b_ref)),
            x_d=clip(x.x_d, p.i_max_pu),
            x_q=clip(x.x_q, p.i_max_pu),
        )

    def at_rest(x: State, p: "Charger", v: complex) -> State:
        """Locked to the voltage, with the DC link charged and no current."""
        return x._replace(
            theta=angle(v), x_pll=p.omega_shift_rad_s, v_m=magnitude(v), q_m=0.0, vdc_m=1.0, e_f=0.0,
            i_b_ref=0.0, x_duty=battery(x.soc, p)[0], i_b=0.0, vdc=1.0, x_d=0.0, x_q=0.0, u_d=0.0, u_q=0.0,
            i_d=0.0, i_q=0.0,
        )  # fmt: skip

    def steady(t: float, x: State, p: "Charger", v: complex) -> State:
        x = at_rest(x, p, v)
        v_pu = max(x.v_m, 1e-9)
        p_ref, q_ref = references(t, x, p)
        ocv, r_battery, _ = battery(x.soc, p)
        i_d_wanted, i_q_wanted = p_ref / v_pu, -q_ref / v_pu
        i_q = clip(i_q_wanted, current_limits(p, i_d_wanted, i_q_wanted)[1])

        p_dc_wanted = p_ref - p.r_ac_pu * (i_d_wanted**2 + i_q**2) - p.g_dc_pu
        i_b_min, i_b_max = battery_limits(x._replace(i_q=i_q), p, v_pu)
        i_b = between(through_resistance(p_dc_wanted, ocv, p.r_dc_pu + r_battery), i_b_min, i_b_max)
        duty = ocv + (p.r_dc_pu + r_battery) * i_b
        i_d = steady_i_d(p, v, duty * i_b, i_q)
        return x._replace(
            q_m=-v_pu * i_q,
            e_f=p_ref - v_pu * i_d,
            i_b_ref=i_b,
            x_duty=duty,
            i_b=i_b,
            x_d=i_d - duty * i_b / max(v_pu, BLIND_PU) - p.g_dc_pu,
            x_q=-i_q if i_q == i_q_wanted else clip(1e9 * q_ref, p.i_max_pu),
            u_d=p.r_ac_pu * i_d,
            u_q=p.r_ac_pu * i_q,
            i_d=i_d,
            i_q=i_q,
        )

    def switch(t: float, x: State, p: "Charger", v: complex) -> State:
        t_stay, soc_on_arrival, _ = stay(t, x.soc, p)
        parked, was = is_parked(t_stay, p), x.status
        x = plan(t, x, p)[0]._replace(soc=soc_on_arrival if parked and was == AWAY else x.soc)
        p_ref = max(law(t_stay, x, p)[0], p.p_min_pu)
        x, out, _ = protection(t, x, p, magnitude(v), was <= CEASED)
        status = RUNNING
        if (x.soc >= p.soc_max and p_ref > 0) or (was == FULL and p_ref >= 0 and x.soc > p.soc_max - TOP_UP):
            status = FULL
        if x.soc <= p.soc_min and p_ref < 0:
            status = EMPTY
        if not p.energised:
            status = OFF
        if out:
            status = TRIPPED_BY_VOLTAGE if p.drop_is_a_trip else CEASED
        if was == TRIPPED or (was > 0 and not DC_LINK_LOW_PU <= x.vdc <= DC_LINK_HIGH_PU):
            status = TRIPPED
        if not p.connected:
            status = OFF
        if not parked:
            status = AWAY
        return (x if status > 0 and was > 0 else at_rest(x, p, v))._replace(status=status)

    def due(t: float, x: State, p: "Charger", v: complex) -> float:
        soc_rate = battery(x.soc, p)[0] * x.i_b * p.soc_per_pu_s
        by_the_clock_s = min(stay(t, x.soc, p)[2], plan(t, x, p)[1])
        return min(
            by_the_clock_s, charge_limit_s(t, x.soc, soc_rate, x.status == FULL, p), next_deadline_s(x)
        )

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
        discrete=tuple(State._field_defaults),
        statuses=STATUSES,
        angles=("theta",),
    )
