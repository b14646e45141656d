"""A grid-following, bidirectional EV charger, averaged over the switching period. See docs/ev_charger.md."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from dynsim.devices.converter import (
    BLIND_PU,
    DC_LINK_HIGH_PU,
    DC_LINK_LOW_PU,
    blocked_at_overcurrent,
    current_loop,
    dc_link,
    dc_link_loop,
    drawn_current,
    has_lost_control,
    in_frame,
    pll,
    reactive_loop,
    steady_i_d,
    steady_theta,
    steady_vdc,
    through_resistance,
)
from dynsim.devices.current_limits import Limiter, dc_link_anti_windup, low_voltage_share
from dynsim.devices.parked_car import TOP_UP, Stay, charge_limit_s, is_parked
from dynsim.devices.ride_through import next_deadline_s
from dynsim.devices.voltage_relay import VoltageRange, one_voltage, phase_and_line_voltages
from dynsim.modelling import Equations, Status, between, clip, magnitude, pi
from dynsim.modelling.sequences import SEQUENCE_NAMES, three_phase

if TYPE_CHECKING:
    from dynsim.devices.charger_keys import Charger

I_BATTERY_MAX_PU = 1.5
LEAST_SAG_SHARE = 0.05  # keeps the power loop closed at no voltage

RUNNING, FULL, EMPTY = 1.0, 2.0, 3.0
OFF, AWAY, TRIPPED, CEASED, TRIPPED_BY_VOLTAGE, TRIPPED_BY_CURRENT = 0.0, -1.0, -2.0, -3.0, -4.0, -5.0
STATUSES = {
    RUNNING: Status("running"),
    FULL: Status("stopped charging at soc_max"),
    EMPTY: Status("stopped discharging at soc_min"),
    OFF: Status("off"),
    AWAY: Status("left"),
    TRIPPED: Status("tripped: DC link outside 0.5 to 1.5 pu", "tripped"),
    CEASED: Status("ceased: voltage beyond its limit", "ceased", returns=True),
    TRIPPED_BY_VOLTAGE: Status("tripped: voltage beyond its limit", "tripped", returns=True),
    TRIPPED_BY_CURRENT: Status("tripped: overcurrent", "tripped"),
}
LOST_CONTROL = (
    "the voltage is beyond the modulation limit, so the bridge has lost control and i_max_pu may not hold. "
    "A real charger would trip on overcurrent: set overcurrent_trip = true, or raise dc_kv"
)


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
    lost_control: float = 0.0  # 1 once it has, if that does not trip it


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
    limiter: Limiter
    holding: Callable[..., float]
    protection: Callable[..., tuple[Any, bool, float]]
    stay: Stay
    plan: Callable[..., tuple[Any, float]]
    may_trip_on_overcurrent: bool
    watches_three_phases: bool


def first_port(v: tuple[complex, ...]) -> complex:
    return v[0]


def only_port(v: complex) -> complex:
    return v


def three_phase_range(v: tuple[complex, ...]) -> VoltageRange:
    return phase_and_line_voltages(three_phase(v))


@cache
def charger_equations(blocks: Blocks) -> Equations:
    law, battery, limiter, holding, protection, stay, plan, may_trip, watches_three = blocks
    current_limits, size_of, published = limiter
    positive, watched = (first_port, three_phase_range) if watches_three else (only_port, one_voltage)

    def references(t: float, x: State, p: "Charger") -> tuple[float, float]:
        p_ref, q_ref = law(stay(t, x.soc, p)[0], x, p)
        ramp = protection(t, x, p, VoltageRange(x.v_m, x.v_m), False)[2]
        share = holding(x.v_m, p) * ramp if x.status == RUNNING else 0.0
        return share * max(p_ref, p.p_min_pu), share * q_ref

    def link_conductance(x: State, p: "Charger") -> float:
        """A full or empty car's converter idles, with no loss."""
        return p.g_dc_pu if x.status == RUNNING else 0.0

    def available_current(p: "Charger", v_d: float) -> float:
        return p.i_max_pu if published else p.i_max_pu * low_voltage_share(v_d)

    def sag_share(x: State, p: "Charger") -> float:
        """Fed forward to the battery's current, which then need not wait for the power loop."""
        return 1.0 if published else max(holding(x.v_m, p), LEAST_SAG_SHARE)

    def dc_power_limits(x: State, p: "Charger", v_d: float, i_max: float) -> tuple[float, float]:
        """What the bridge passes at its limit, less the losses, so that a sag does not drain the DC link."""
        i_d_max = current_limits(i_max, 0.0, x.i_q)[0]
        passed = i_d_max * max(v_d, 0.0)
        spare = -p.r_ac_pu * (i_d_max**2 + x.i_q**2) - link_conductance(x, p)
        spare += 0.0 if published else p.kp_dc * (x.vdc_m - 1)  # at the limit the battery holds the link
        return spare - passed, spare + passed

    def battery_limits(x: State, p: "Charger", v_d: float) -> tuple[float, float]:
        ocv, r_battery, i_charge = battery(x.soc, p)
        least, most = dc_power_limits(x, p, v_d, available_current(p, v_d))
        per_pu = 1 / (ocv + (p.r_dc_pu + r_battery) * x.i_b)
        return max(least * per_pu, -I_BATTERY_MAX_PU), min(most * per_pu, I_BATTERY_MAX_PU, i_charge)

    def rates(t: float, x: State, p: "Charger", ports: Any) -> tuple[State, Signals]:
        v = positive(ports)
        v_pu, v_dq = magnitude(v), in_frame(x, v)
        v_d, v_q = v_dq.real, v_dq.imag
        p_ac, q_ac = v_d * x.i_d + v_q * x.i_q, v_q * x.i_d - v_d * x.i_q
        p_ref, q_ref = references(t, x, p)
        ocv, r_battery, _ = battery(x.soc, p)
        v_bat = ocv + r_battery * x.i_b

        d_theta, d_x_pll = pll(x, p, v_dq, v_pu)
        d_e_f = (p_ref - p_ac - x.e_f) / p.t_power_s
        i_b_min, i_b_max = battery_limits(x, p, v_d)
        i_b_wanted = sag_share(x, p) * x.i_b_ref
        i_b_ref = between(i_b_wanted, i_b_min, i_b_max)
        duty = x.x_duty + p.kp_bat * (i_b_ref - x.i_b)
        i_loss = link_conductance(x, p) * x.vdc

        i_d_wanted, dc_error = dc_link_loop(x, p, duty * x.i_b, i_loss, v_d)
        i_q_wanted, q_error = reactive_loop(x, p, q_ref)
        i_d_claimed = max(abs(i_d_wanted), abs(p_ref) / max(x.v_m, 1e-9))
        i_d_max, i_q_max = current_limits(available_current(p, v_d), i_d_claimed, i_q_wanted)
        i_d_ref, i_q_ref = clip(i_d_wanted, i_d_max), clip(i_q_wanted, i_q_max)
        d_i_d, d_u_d = current_loop(p, v_d + p.x_ac_pu * x.i_q, x.i_d, x.u_d, i_d_ref, x.vdc)
        d_i_q, d_u_q = current_loop(p, v_q - p.x_ac_pu * x.i_d, x.i_q, x.u_q, i_q_ref, x.vdc)

        p_error = x.e_f
        if not published:  # anti-windup
            p_error += i_b_ref - i_b_wanted
            dc_error += dc_link_anti_windup(i_d_ref, i_d_wanted)
            q_error -= i_q_ref - i_q_wanted

        return State(
            theta=d_theta,
            x_pll=d_x_pll,
            v_m=(v_pu - x.v_m) / p.t_meter_s,
            q_m=(q_ac - x.q_m) / p.t_meter_s,
            vdc_m=(x.vdc - x.vdc_m) / p.t_dc_meter_s,
            e_f=d_e_f,
            i_b_ref=p.ki_p * p_error + p.kp_p * d_e_f,
            x_duty=p.ki_bat * (i_b_ref - x.i_b),
            i_b=(duty * x.vdc - v_bat - p.r_dc_pu * x.i_b) / p.l_dc_s,
            vdc=dc_link(x, p, p_ac, duty * x.i_b + i_loss),
            x_d=p.ki_dc * dc_error,
            x_q=p.ki_q * q_error,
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

    def current(t: float, x: State, p: "Charger", ports: Any) -> complex:
        return drawn_current(t, x, p, 0j)

    def limit(x: State, before: State, p: "Charger", ports: Any) -> State:
        if may_trip and p.overcurrent_trip:
            x = blocked_at_overcurrent(x, p, size_of(x.i_d, x.i_q))
        if not published:
            return x._replace(x_d=clip(x.x_d, p.i_max_pu))
        i_b_min, i_b_max = battery_limits(before, p, in_frame(x, positive(ports)).real)
        return x._replace(
            i_b_ref=between(x.i_b_ref, min(i_b_min, before.i_b_ref), max(i_b_max, before.i_b_ref)),
            x_d=clip(x.x_d, p.i_max_pu),
            x_q=clip(x.x_q, p.i_max_pu),
        )

    def at_rest(x: State, p: "Charger", v: complex) -> State:
        """Locked to the voltage, with the DC link charged and no current."""
        return x._replace(
            theta=steady_theta(x, v), x_pll=p.omega_shift_rad_s, v_m=magnitude(v), q_m=0.0, vdc_m=1.0,
            e_f=0.0, i_b_ref=0.0, x_duty=battery(x.soc, p)[0], i_b=0.0, vdc=1.0, x_d=0.0, x_q=0.0,
            u_d=0.0, u_q=0.0, i_d=0.0, i_q=0.0,
        )  # fmt: skip

    def steady(t: float, x: State, p: "Charger", ports: Any) -> State:
        x = at_rest(x, p, positive(ports))
        v_pu = max(x.v_m, 1e-9)
        p_ref, q_ref = references(t, x, p)
        ocv, r_battery, i_charge = battery(x.soc, p)
        i_max, r_dc = p.i_max_pu * low_voltage_share(v_pu), p.r_dc_pu + r_battery
        i_d_wanted, i_q_wanted = p_ref / v_pu, -q_ref / v_pu
        i_d_max, i_q_max = current_limits(i_max, i_d_wanted, i_q_wanted)
        i_d, i_q = clip(i_d_wanted, i_d_max), clip(i_q_wanted, i_q_max)

        vdc = steady_vdc(p, v_pu, i_d, i_q)
        i_loss = link_conductance(x, p) * vdc
        p_dc = v_pu * i_d - p.r_ac_pu * (i_d**2 + i_q**2) - i_loss * vdc
        i_b_free = through_resistance(p_dc, ocv, r_dc)
        i_b = between(i_b_free, -I_BATTERY_MAX_PU, min(I_BATTERY_MAX_PU, i_charge))
        v_converter = ocv + r_dc * i_b
        i_d = i_d if i_b == i_b_free else steady_i_d(p, v_pu, v_converter * i_b + i_loss * vdc, i_q)

        p_error, q_error = p_ref - v_pu * i_d, q_ref + v_pu * i_q
        x_q_at_limit = clip(1e9 * q_ref, p.i_max_pu) if published else (1 - p.kp_q) * q_error - i_q
        return x._replace(
            q_m=-v_pu * i_q,
            vdc_m=vdc,
            e_f=p_error,
            i_b_ref=i_b if published else (i_b + p_error) / sag_share(x, p),
            x_duty=v_converter / vdc,
            i_b=i_b,
            vdc=vdc,
            x_d=-p.i_max_pu if vdc > 1 else i_d - v_converter * i_b / max(v_pu, BLIND_PU) - i_loss,
            x_q=-i_q if i_q == i_q_wanted else x_q_at_limit,
            u_d=p.r_ac_pu * i_d,
            u_q=p.r_ac_pu * i_q,
            i_d=i_d,
            i_q=i_q,
        )

    def switch(t: float, x: State, p: "Charger", ports: Any) -> State:
        v = positive(ports)
        t_stay, soc_on_arrival, _ = stay(t, x.soc, p)
        parked, was = is_parked(t_stay, p), x.status
        x = plan(t, x, p)[0]._replace(soc=soc_on_arrival if parked and was == AWAY else x.soc)
        p_ref, q_ref = law(t_stay, x, p)
        p_ref = max(p_ref, p.p_min_pu)
        x, out, _ = protection(t, x, p, watched(ports), was in (CEASED, TRIPPED_BY_VOLTAGE))
        lost = (was > 0) & (not p.settling) & has_lost_control(x, p, magnitude(v), size_of(x.i_d, x.i_q))
        status = RUNNING
        if (x.soc >= p.soc_max and p_ref > 0) or (was == FULL and p_ref >= 0 and x.soc > p.soc_max - TOP_UP):
            status = FULL
        if x.soc <= p.soc_min and p_ref < p.g_dc_pu + p.r_ac_pu * q_ref**2:  # the battery would feed a loss
            status = EMPTY
        if not p.energised:
            status = OFF
        if out:
            status = TRIPPED_BY_VOLTAGE if p.drop_is_a_trip else CEASED
        if was == TRIPPED or (was > 0 and not DC_LINK_LOW_PU <= x.vdc <= DC_LINK_HIGH_PU):
            status = TRIPPED
        if was == TRIPPED_BY_CURRENT or (lost and p.overcurrent_trip):
            status = TRIPPED_BY_CURRENT
        if not p.connected:
            status = OFF
        if not parked:
            status = AWAY
        x = x._replace(lost_control=1.0 if lost and not p.overcurrent_trip else x.lost_control)
        return (x if status > 0 and was > 0 else at_rest(x, p, v))._replace(status=status)

    def due(t: float, x: State, p: "Charger", ports: Any) -> float:
        soc_rate = battery(x.soc, p)[0] * x.i_b * p.soc_per_pu_s
        by_the_clock_s = min(stay(t, x.soc, p)[2], plan(t, x, p)[1])
        return min(
            by_the_clock_s, charge_limit_s(t, x.soc, soc_rate, x.status == FULL, p), next_deadline_s(x)
        )

    return Equations(
        State,
        Signals,
        rates,
        current,
        steady,
        switch,
        due,
        limit,
        slow=("soc",),
        discrete=tuple(State._field_defaults),
        statuses=STATUSES,
        angles=("theta",),
        ports=SEQUENCE_NAMES if watches_three else ("positive",),
        i_max_key="i_max_pu",
        warnings={"lost_control": LOST_CONTROL},
    )
