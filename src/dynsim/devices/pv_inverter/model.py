"""A grid-following PV inverter, averaged over the switching period. See docs/models/pv_inverter.md."""

from functools import cache
from typing import Any, NamedTuple

from dynsim.devices.blocks import (
    ac_meters,
    current_loop,
    dc_link,
    limiter,
    negative_sequence,
    pll,
    reactive_loop,
)
from dynsim.devices.blocks.dc_ripple import with_dc_ripple
from dynsim.devices.blocks.frequency_meter import frequency_shift, steady_phi
from dynsim.devices.blocks.replaceable import Chosen
from dynsim.devices.blocks.voltage_relay import phase_and_line_voltages
from dynsim.devices.pv_inverter import grid_support, protection
from dynsim.devices.pv_inverter.keys import Keys
from dynsim.devices.pv_inverter.protection import DC_TRIP, OVERCURRENT_TRIP, RUNNING, STATUSES
from dynsim.devices.pv_inverter.replacing import keys_in_place_of
from dynsim.modelling import Equations, between, clip, composed, joined, magnitude, pi, updated
from dynsim.modelling.blocks import fields_of
from dynsim.modelling.sequences import SEQUENCE_NAMES, Sequences, phases_of, three_phase

LEAST_FEED_PU = 0.01
I_Q_SHARE = 0.95  # of the current limit; the rest keeps the DC link under control
X_D_MAX_PU = 0.2  # the DC-link integrator has only losses to make up, and must not wind up in a sag


class PvInverter(Keys):
    """A PV array behind a grid-following inverter, of one phase or three."""

    default_preset = "pv_single_phase"
    short_name = "pv"
    least_nominal_pu = 0.9  # it enters service only above about this

    replaces = "pvsystem"
    keys_in_place_of = staticmethod(keys_in_place_of)

    def equations(self) -> Equations:
        averaged = inverter_equations(self.chosen_blocks, negative_sequence.CONTROLS[self.negative_sequence])
        return with_dc_ripple(averaged, self.phases == 1) if self.may_use_waves else averaged


class FrequencyMeter(NamedTuple):
    theta_m: float  # rad


class Array(NamedTuple):
    p_array: float


class Signals(NamedTuple):
    f_hz: float
    vdc_pu: float
    p_available_kw: float
    p_curtailed_kw: float
    p_ref_kw: float
    q_ref_kvar: float


def mean_voltage(v: Sequences) -> float:
    a, b, c = phases_of(three_phase(v))
    return (magnitude(a) + magnitude(b) + magnitude(c)) * (1 / 3)


def available_power(p: Any) -> float:
    return max(p.array_pu * p.profile, 0.0)


def most_power(t: float, x: Any, p: Keys) -> float:
    """What the sun, volt-watt and the ramp into service allow."""
    ramp = protection.entry_ramp(t, x.protection, p)
    volt_watt = x.p_volt_watt * (available_power(p) if p.p_of_available else 1.0)
    return between(min(available_power(p), volt_watt, ramp), 0.0, 1.0)


def with_q_priority(i_max: float, i_d: float, i_q: float) -> tuple[float, float]:
    """The limits of i_d and i_q."""
    return limiter.q_priority(i_max, i_d, clip(i_q, I_Q_SHARE * i_max))[0], I_Q_SHARE * i_max


def array_limit(link: dc_link.State, p: Keys, v_d: float, i_d_max: float) -> float:
    return max(v_d * i_d_max - dc_link.support(link, p), 0.0)


@cache
def inverter_equations(chosen: Chosen, negative: negative_sequence.Control) -> Equations:
    pll_rates, pll_steady = chosen.pll.rates, chosen.pll.steady
    loop_rates, loop_steady = chosen.current_loop.rates, chosen.current_loop.steady
    current_limits = limiter.limits_of(with_q_priority, chosen.limiter)
    size_of = limiter.greater_axis if chosen.limiter else limiter.magnitude_of
    negative_state, i_max_left, negative_power = negative
    State = composed(
        pll=chosen.pll.state,
        frequency_meter=FrequencyMeter,
        ac_meters=ac_meters.State,
        grid_support=grid_support.State,
        array=Array,
        dc_link=dc_link.State,
        reactive_loop=reactive_loop.State,
        current_loop=chosen.current_loop.state,
        negative=negative_state,
        protection=protection.State,
    )

    def rates(t: float, x: Any, p: Keys, v: Sequences) -> tuple[Any, Signals]:
        v_dq, on = pll.into_frame(x.pll, v[0]), x.status == RUNNING
        p_ac, q_ac = current_loop.terminal_power(x.current_loop, v_dq)
        d_theta_m = frequency_shift(x.theta_m, v[0], p.t_frequency_s)
        shift_rad_s = x.x_pll if p.on_waves else d_theta_m  # whose ripple the droop would rectify
        p_most = most_power(t, x, p)
        p_ref = grid_support.within_rating(grid_support.wanted_power(x.grid_support, p, p_most), x.q_set)

        i_dc, i_loss = -x.p_array / x.vdc, p.g_dc_pu * x.vdc
        i_d_wanted = dc_link.i_d_wanted(x.dc_link, p, i_dc, i_loss, v_dq.real)
        i_q_wanted = reactive_loop.i_q_wanted(x.reactive_loop, p, x.q_set - x.q_m)
        asked = complex(-p_ref, -x.q_set) * (1 / max(magnitude(v[0]), 1e-9))
        i_d_max, i_q_max = current_limits(p, i_max_left(p, v_dq.real, v), i_d_wanted, i_q_wanted, asked)
        i_d_ref, i_q_ref = clip(i_d_wanted, i_d_max), clip(i_q_wanted, i_q_max)
        p_array_ref = min(p_ref, array_limit(x.dc_link, p, v_dq.real, i_d_max))
        p_bridge = p_ac + negative_power(x, p, v) - current_loop.loss(p, x.i_d, x.i_q)

        blocked = joined(  # a blocked bridge stays at rest, while the meters go on
            State,
            pll_rates(x.pll, p, v_dq, magnitude(v[0])),
            FrequencyMeter(theta_m=d_theta_m),
            ac_meters.rates(x.ac_meters, p, mean_voltage(v), q_ac),
            grid_support.rates(x.grid_support, p, x.v_m, shift_rad_s / (2 * pi), p_most, on),
        )
        running = updated(
            blocked,
            Array(p_array=(p_array_ref - x.p_array) / p.t_array_s),
            dc_link.rates(x.dc_link, p, p_bridge, i_dc + i_loss, i_d_ref - i_d_wanted),
            reactive_loop.rates(p, x.q_set - x.q_m, i_q_ref - i_q_wanted),
            loop_rates(x.current_loop, p, v_dq, i_d_ref, i_q_ref, x.vdc),
        )
        return running if on else blocked, Signals(
            f_hz=p.nominal_hz + shift_rad_s / (2 * pi),
            vdc_pu=x.vdc,
            p_available_kw=available_power(p) * p.rating_kva,
            p_curtailed_kw=(available_power(p) - x.p_array) * p.rating_kva,
            p_ref_kw=-p_ref * p.rating_kva if on else 0.0,
            q_ref_kvar=x.q_set * p.rating_kva if on else 0.0,
        )

    def current(t: float, x: Any, p: Keys, v: Sequences) -> complex:
        return pll.out_of_frame(x.pll, x.i_d, x.i_q)

    def limit(x: Any, before: Any, p: Keys, v: Sequences) -> Any:
        currents = limiter.blocked_at_overcurrent(x.current_loop, p, size_of(x.i_d, x.i_q))
        return updated(x, currents)._replace(x_d=clip(x.x_d, X_D_MAX_PU))

    def at_rest(x: Any, p: Keys, v: Sequences) -> Any:
        """Locked to the voltage, with the DC link charged and no current."""
        return updated(
            x,
            pll_steady(x.pll, p, v[0]),
            ac_meters.State(v_m=x.v_m, q_m=0.0),
            Array(p_array=0.0),
            dc_link.State(vdc=1.0, vdc_m=1.0, x_d=0.0),
            reactive_loop.State(x_q=0.0),
            loop_steady(p, 0.0, 0.0),
        )

    def steady(t: float, x: Any, p: Keys, v: Sequences) -> Any:
        v_pu, v_m = max(magnitude(v[0]), 1e-9), mean_voltage(v)
        x = at_rest(x, p, v)._replace(v_m=v_m, p_volt_watt=grid_support.volt_watt_target(p, v_m), q_set=0.0)
        p_most = most_power(t, x, p)
        x = x._replace(
            theta_m=steady_phi(v[0], p.omega_shift_rad_s, p.t_frequency_s),
            p_droop=grid_support.droop_target(x.grid_support, p, p.omega_shift_rad_s / (2 * pi), p_most),
        )
        p_wanted = grid_support.wanted_power(x.grid_support, p, p_most)
        q_set = grid_support.reactive_target(p, v_m, p_wanted)
        p_ref = grid_support.within_rating(p_wanted, q_set)

        asked = complex(-p_ref / v_pu, -q_set / v_pu)
        i_d_max, i_q_max = current_limits(p, i_max_left(p, v_pu, v), asked.real, asked.imag, asked)
        i_q = clip(asked.imag, i_q_max)
        vdc = current_loop.steady_vdc(p, v_pu, -p_ref / v_pu, i_q)
        p_array = min(p_ref, array_limit(dc_link.State(vdc, vdc, 0.0), p, v_pu, i_d_max))
        p_dc = p.g_dc_pu * vdc**2 - p_array - negative_power(x, p, v)
        i_d = clip(current_loop.steady_i_d(p, v_pu, p_dc, i_q), i_d_max)
        running = updated(
            x._replace(q_set=q_set),
            ac_meters.State(v_m=v_m, q_m=-v_pu * i_q),
            Array(p_array),
            dc_link.steady(vdc, i_d - dc_link.feed_forward(-p_array, p.g_dc_pu, v_pu), X_D_MAX_PU),
            reactive_loop.steady(p, q_set + v_pu * i_q, i_q),
            loop_steady(p, i_d, i_q),
        )
        return running if x.status == RUNNING else x

    def switch(t: float, x: Any, p: Keys, v: Sequences) -> Any:
        shift_rad_s = p.omega_shift_rad_s if p.settling else frequency_shift(x.theta_m, v[0], p.t_frequency_s)
        shift_rad_s = x.x_pll if p.on_waves else shift_rad_s  # the RMS voltage here lags its meter
        shift_hz, i_pu = shift_rad_s / (2 * pi), size_of(x.i_d, x.i_q)
        trip = 0.0 if dc_link.is_sound(x.vdc) else DC_TRIP
        if limiter.has_lost_control(x.current_loop, p, min(magnitude(v[0]), x.v_m), i_pu):
            trip = OVERCURRENT_TRIP
        relay = protection.protected(
            t, x.protection, p, phase_and_line_voltages(three_phase(v)), p.nominal_hz + shift_hz, trip
        )

        support = grid_support.with_droop_origin(
            x.grid_support, p, shift_hz, most_power(t, x, p), relay.status > 0
        )
        after = updated(x, relay, support)._replace(q_set=x.q_set if relay.status > 0 else 0.0)
        return after if after.status == x.status else at_rest(after, p, v)

    def due(t: float, x: Any, p: Keys, v: Sequences) -> float:
        return protection.due(x.protection)

    def backfeeds(x: Any, p: Keys) -> Any:
        return (x.status == RUNNING) & (x.p_array > LEAST_FEED_PU) & ((p.trips != 0) | pll.is_in_step(x))

    balanced = Equations(
        State,
        Signals,
        rates,
        current,
        steady,
        switch,
        due,
        limit,
        discrete=fields_of(protection.State) + grid_support.DISCRETE,
        statuses=STATUSES,
        angles=(*chosen.angles, "theta_m"),
        ports=negative_sequence.PORTS if negative_state._fields else SEQUENCE_NAMES,
        coasts=True,
        backfeeds=backfeeds,
        algebraic=False,
        i_max_key="i_max_pu",
    )
    return negative_sequence.with_negative_sequence(balanced) if negative_state._fields else balanced
