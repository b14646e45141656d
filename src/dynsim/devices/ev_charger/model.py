"""A grid-following, bidirectional EV charger, averaged over the switching period.

See docs/models/ev_charger.md.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from dynsim.devices.blocks import (
    ac_meters,
    battery,
    current_loop,
    dc_link,
    limiter,
    negative_sequence,
    pll,
    reactive_loop,
    ride_through,
)
from dynsim.devices.blocks.replaceable import Chosen
from dynsim.devices.blocks.session import TOP_UP, Session, charge_limit_s, is_parked
from dynsim.devices.blocks.voltage_relay import VoltageRange, one_voltage, phase_and_line_voltages
from dynsim.devices.ev_charger import dc_dc, power_loop, schedule
from dynsim.devices.ev_charger.energy_limit import EnergyLimit
from dynsim.devices.ev_charger.keys import Keys
from dynsim.devices.ev_charger.law import Law
from dynsim.modelling import (
    Equations,
    Nothing,
    Status,
    between,
    clip,
    composed,
    joined,
    magnitude,
    pi,
    updated,
)
from dynsim.modelling.blocks import fields_of
from dynsim.modelling.sequences import SEQUENCE_NAMES, three_phase

I_BATTERY_MAX_PU = 1.5
LEAST_FEED_PU = 0.01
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
SESSION_MET = Status("stopped charging at energy_kwh or soc_max")
LOST_CONTROL = (
    "the voltage is beyond the modulation limit, so the bridge has lost control and i_max_pu may not hold. "
    "A real charger would trip on overcurrent: set overcurrent_trip = true, or raise dc_kv"
)


class Operation(NamedTuple):
    status: float
    filled: float = 0.0  # from soc_max until the charge has fallen a little: it takes no power


def state_with(law_state: Any, energy_state: Any, chosen: Chosen, negative_state: Any = Nothing) -> Any:
    return composed(
        law=law_state,
        pll=chosen.pll.state,
        ac_meters=ac_meters.State,
        power_loop=power_loop.State,
        dc_dc=dc_dc.State,
        dc_link=dc_link.State,
        reactive_loop=reactive_loop.State,
        current_loop=chosen.current_loop.state,
        negative=negative_state,
        battery=battery.State,
        energy_limit=energy_state,
        operation=Operation,
        ride_through=ride_through.State,
        schedule=schedule.State,
        limiter=limiter.State,
    )


DISCRETE = fields_of(Operation, ride_through.State, schedule.State, limiter.State)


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

    law: Law
    cell: Callable[..., tuple[float, float, float]]
    limiter: limiter.Limiter
    holding: Callable[..., float]
    protection: Callable[..., tuple[ride_through.State, bool, float]]
    session: Session
    energy: EnergyLimit
    may_trip_on_overcurrent: bool
    watches_three_phases: bool
    chosen: Chosen
    negative: negative_sequence.Control


@cache
def charger_equations(blocks: Blocks) -> Equations:
    law, cell, limits, holding, protection, session, energy, may_trip, on_three, chosen, negative = blocks
    current_limits, size_of, published = limiter.limits_of(limits.limits, chosen.limiter), *limits[1:]
    pll_rates, pll_steady = chosen.pll.rates, chosen.pll.steady
    loop_rates, loop_steady = chosen.current_loop.rates, chosen.current_loop.steady
    negative_state, i_max_left, negative_power = negative
    meter_state, meter_rates, meter_on_arrival, soc_when_full, p_max_pu, energy_due = energy
    asked_for, law_state, law_rates, law_steady, law_switch, law_due, law_ports, follows_voltage = law
    State = state_with(law_state, meter_state, chosen, negative_state)
    own_ports = SEQUENCE_NAMES if on_three else ("positive",)
    port_names = (negative_sequence.PORTS if negative_state._fields else own_ports) + law_ports
    positive = (lambda ports: ports[0]) if len(port_names) > 1 else (lambda ports: ports)

    def watched_phases(ports: Any) -> VoltageRange:
        return phase_and_line_voltages(three_phase(ports))

    watched = watched_phases if on_three else lambda ports: one_voltage(positive(ports))

    def references(t: float, x: Any, p: Keys) -> tuple[float, float]:
        p_ref, q_ref = asked_for(session(t, x.soc, p)[0], x, p)
        ramp = protection(t, x.ride_through, p, VoltageRange(x.v_m, x.v_m), True, False)[2]
        share = holding(x.v_m, p) * ramp if x.status == RUNNING else 0.0
        return share * between(p_ref, p.p_min_pu, 0.0 if x.filled else p_max_pu(p)), share * q_ref

    def link_conductance(x: Any, p: Keys) -> float:
        """A full or empty car's converter idles, with no loss."""
        return p.g_dc_pu if x.status == RUNNING else 0.0

    def sag_share(x: Any, p: Keys) -> float:
        """Fed forward to the battery's current, which then need not wait for the power loop."""
        return 1.0 if published else max(holding(x.v_m, p), LEAST_SAG_SHARE)

    def battery_limits(x: Any, p: Keys, v_d: float, i_d_max: float, p_negative: float) -> tuple[float, float]:
        """What the bridge passes at its limit, less the losses, so that a sag does not drain the DC link."""
        ocv, r_battery, i_charge = cell(x.soc, p)
        v_passing = x.v_m if p.on_waves else v_d  # a notch in a wave says little of its power
        passed = i_d_max * max(v_passing, 0.0)
        spare = p_negative - current_loop.loss(p, i_d_max, x.i_q) - link_conductance(x, p)
        spare += 0.0 if published else dc_link.support(x.dc_link, p)
        per_pu = 1 / (ocv + (p.r_dc_pu + r_battery) * x.i_b)
        least, most = (spare - passed) * per_pu, (spare + passed) * per_pu
        return max(least, -I_BATTERY_MAX_PU), min(most, I_BATTERY_MAX_PU, i_charge)

    def cut_off(limited: float, wanted: float) -> float:
        return 0.0 if published else limited - wanted

    def rates(t: float, x: Any, p: Keys, ports: Any) -> tuple[Any, Signals]:
        v_pu, v_dq = magnitude(positive(ports)), pll.into_frame(x.pll, positive(ports))
        p_ac, q_ac = current_loop.terminal_power(x.current_loop, v_dq)
        p_ref, q_ref = references(t, x, p)
        i_max = p.i_max_pu if published else i_max_left(p, v_dq.real, ports)
        asked, p_negative = complex(p_ref, -q_ref) * (1 / max(x.v_m, 1e-9)), negative_power(x, p, ports)

        ocv, r_battery, _ = cell(x.soc, p)
        v_bat = ocv + r_battery * x.i_b
        i_d_room = current_limits(p, i_max, 0.0, x.i_q, asked)[0]
        i_b_min, i_b_max = battery_limits(x, p, v_dq.real, i_d_room, p_negative)
        i_b_wanted = sag_share(x, p) * x.i_b_ref
        i_b_ref = between(i_b_wanted, i_b_min, i_b_max)
        duty = dc_dc.duty(x.dc_dc, p, i_b_ref)

        i_dc, i_loss = duty * x.i_b, link_conductance(x, p) * x.vdc
        i_d_wanted = dc_link.i_d_wanted(x.dc_link, p, i_dc, i_loss, v_dq.real)
        i_q_wanted = reactive_loop.i_q_wanted(x.reactive_loop, p, q_ref - x.q_m)
        i_d_claimed = max(abs(i_d_wanted), abs(p_ref) / max(x.v_m, 1e-9))
        i_d_max, i_q_max = current_limits(p, i_max, i_d_claimed, i_q_wanted, asked)
        i_d_ref, i_q_ref = clip(i_d_wanted, i_d_max), clip(i_q_wanted, i_q_max)
        p_bridge = p_ac + p_negative - current_loop.loss(p, x.i_d, x.i_q)

        d_x = joined(
            State,
            law_rates(x.law, p, ports),
            pll_rates(x.pll, p, v_dq, v_pu),
            ac_meters.rates(x.ac_meters, p, v_pu, q_ac),
            power_loop.rates(x.power_loop, p, p_ref - p_ac, cut_off(i_b_ref, i_b_wanted)),
            dc_dc.rates(x.dc_dc, p, i_b_ref, x.vdc, v_bat),
            dc_link.rates(x.dc_link, p, p_bridge, i_dc + i_loss, cut_off(i_d_ref, i_d_wanted)),
            reactive_loop.rates(p, q_ref - x.q_m, cut_off(i_q_ref, i_q_wanted)),
            loop_rates(x.current_loop, p, v_dq, i_d_ref, i_q_ref, x.vdc),
            battery.State(soc=ocv * x.i_b * p.soc_per_pu_s),
            meter_rates(x, p, p_ac),
        )
        return d_x, Signals(
            f_hz=(p.omega_rad_s + d_x.theta) / (2 * pi),
            vdc_pu=x.vdc,
            p_ref_kw=p_ref * p.rating_kva,
            q_ref_kvar=q_ref * p.rating_kva,
            p_battery_kw=v_bat * x.i_b * p.rating_kva,
            v_battery_pu=v_bat,
            i_d_ref=i_d_ref,
            i_q_ref=i_q_ref,
            duty=duty,
        )

    def current(t: float, x: Any, p: Keys, ports: Any) -> complex:
        return pll.out_of_frame(x.pll, x.i_d, x.i_q)

    def limit(x: Any, before: Any, p: Keys, ports: Any) -> Any:
        if may_trip and p.overcurrent_trip:
            x = updated(x, limiter.blocked_at_overcurrent(x.current_loop, p, size_of(x.i_d, x.i_q)))
        if not published:
            return x._replace(x_d=clip(x.x_d, p.i_max_pu))
        v_d = pll.into_frame(x.pll, positive(ports)).real
        i_b_min, i_b_max = battery_limits(before, p, v_d, p.i_max_pu, 0.0)
        return x._replace(
            i_b_ref=between(x.i_b_ref, min(i_b_min, before.i_b_ref), max(i_b_max, before.i_b_ref)),
            x_d=clip(x.x_d, p.i_max_pu),
            x_q=clip(x.x_q, p.i_max_pu),
        )

    def at_rest(x: Any, p: Keys, v: complex) -> Any:
        """Locked to the voltage, with the DC link charged and no current."""
        return updated(
            x,
            pll_steady(x.pll, p, v),
            ac_meters.State(v_m=magnitude(v), q_m=0.0),
            power_loop.State(e_f=0.0, i_b_ref=0.0),
            dc_dc.State(x_duty=cell(x.soc, p)[0], i_b=0.0),
            dc_link.State(vdc=1.0, vdc_m=1.0, x_d=0.0),
            reactive_loop.State(x_q=0.0),
            loop_steady(p, 0.0, 0.0),
        )

    def steady(t: float, x: Any, p: Keys, ports: Any) -> Any:
        x = at_rest(updated(x, law_steady(x.law, p, ports)), p, positive(ports))
        v_pu = max(x.v_m, 1e-9)
        p_ref, q_ref = references(t, x, p)
        i_d_wanted, i_q_wanted = p_ref / v_pu, -q_ref / v_pu
        asked, p_negative = complex(i_d_wanted, i_q_wanted), negative_power(x, p, ports)
        i_d_max, i_q_max = current_limits(p, i_max_left(p, v_pu, ports), i_d_wanted, i_q_wanted, asked)
        i_d, i_q = clip(i_d_wanted, i_d_max), clip(i_q_wanted, i_q_max)

        ocv, r_battery, i_charge = cell(x.soc, p)
        vdc = current_loop.steady_vdc(p, v_pu, i_d, i_q)
        i_loss, r_dc = link_conductance(x, p) * vdc, p.r_dc_pu + r_battery
        p_dc = v_pu * i_d + p_negative - current_loop.loss(p, i_d, i_q) - i_loss * vdc
        i_b_free = current_loop.through_resistance(p_dc, ocv, r_dc)
        i_b = between(i_b_free, -I_BATTERY_MAX_PU, min(I_BATTERY_MAX_PU, i_charge))
        v_converter = ocv + r_dc * i_b
        if i_b != i_b_free:
            i_d = current_loop.steady_i_d(p, v_pu, v_converter * i_b + i_loss * vdc - p_negative, i_q)

        p_error, reactive = p_ref - v_pu * i_d, reactive_loop.steady(p, q_ref + v_pu * i_q, i_q)
        if published and i_q != i_q_wanted:
            reactive = reactive_loop.State(x_q=clip(1e9 * q_ref, p.i_max_pu))
        return updated(
            x,
            ac_meters.State(v_m=x.v_m, q_m=-v_pu * i_q),
            power_loop.State(e_f=p_error, i_b_ref=i_b if published else (i_b + p_error) / sag_share(x, p)),
            dc_dc.State(x_duty=v_converter / vdc, i_b=i_b),
            dc_link.steady(vdc, i_d - dc_link.feed_forward(v_converter * i_b, i_loss, v_pu), p.i_max_pu),
            reactive,
            loop_steady(p, i_d, i_q),
        )

    def switch(t: float, x: Any, p: Keys, ports: Any) -> Any:
        v, was = positive(ports), x.status
        t_session, soc_on_arrival, _ = session(t, x.soc, p)
        parked = is_parked(t_session, p)
        arrives = parked and was == AWAY
        x = law_switch(t, x, p)._replace(soc=soc_on_arrival if arrives else x.soc)
        x = updated(x, meter_on_arrival(x, arrives))
        p_ref, q_ref = asked_for(t_session, x, p)
        p_ref = max(p_ref, p.p_min_pu)
        was_out = was in (CEASED, TRIPPED_BY_VOLTAGE)
        timers, out, _ = protection(t, x.ride_through, p, watched(ports), was > 0, was_out)
        lost = limiter.has_lost_control(x.current_loop, p, min(magnitude(v), x.v_m), size_of(x.i_d, x.i_q))
        lost &= (was > 0) & (not p.settling)

        soc_full = soc_when_full(x, p)
        filled = parked and (
            (x.soc >= soc_full and p_ref > 0) or (x.filled > 0 and x.soc > soc_full - TOP_UP)
        )

        # Later lines overrule earlier ones.
        status = RUNNING
        if filled and (p_ref >= 0 if was == FULL else not (x.filled and was > 0)):
            status = FULL
        if x.soc <= p.soc_min and p_ref < p.g_dc_pu + p.r_ac_pu * q_ref**2:  # the battery would feed a loss
            status = EMPTY
        if not p.energised:
            status = OFF
        if out:
            status = TRIPPED_BY_VOLTAGE if p.drop_is_a_trip else CEASED
        if was == TRIPPED or (was > 0 and not dc_link.is_sound(x.vdc)):
            status = TRIPPED
        if was == TRIPPED_BY_CURRENT or (lost and p.overcurrent_trip):
            status = TRIPPED_BY_CURRENT
        if not p.connected:
            status = OFF
        if not parked:
            status = AWAY
        warned = limiter.State(lost_control=1.0 if lost and not p.overcurrent_trip else x.lost_control)
        operation = Operation(status, 1.0 * filled)
        return updated(x if status > 0 and was > 0 else at_rest(x, p, v), operation, timers, warned)

    def due(t: float, x: Any, p: Keys, ports: Any) -> float:
        return min(law_due(t, p), ride_through.due(x.ride_through))

    def own_due(t: float, x: Any, p: Keys, ports: Any) -> float:
        soc_rate = cell(x.soc, p)[0] * x.i_b * p.soc_per_pu_s
        soc_least = soc_when_full(x, p) - TOP_UP if x.filled else p.soc_min
        by_charge_s = charge_limit_s(t, x.soc, soc_rate, soc_least, p)
        return min(session(t, x.soc, p)[2], by_charge_s, energy_due(t, x, p, x.v_m * x.i_d))

    balanced = Equations(
        State,
        Signals,
        rates,
        current,
        steady,
        switch,
        due,
        limit,
        slow=("soc", *meter_state._fields),
        discrete=DISCRETE,
        statuses=STATUSES | ({FULL: SESSION_MET} if meter_state._fields else {}),
        angles=chosen.angles,
        backfeeds=lambda x, p: (x.i_b < -LEAST_FEED_PU) & pll.is_in_step(x),
        ports=port_names,
        own_due=own_due,
        keeps_its_power=not follows_voltage and holding is ride_through.holding_power,
        algebraic=False,
        i_max_key="i_max_pu",
        warnings={"lost_control": LOST_CONTROL},
    )
    return negative_sequence.with_negative_sequence(balanced) if negative_state._fields else balanced
