"""A grid-following PV inverter, averaged over the switching period. See docs/pv_inverter.md."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dynsim.base.profile import peak_of
from dynsim.devices.converter import (
    BLIND_PU,
    DC_LINK_HIGH_PU,
    DC_LINK_LOW_PU,
    Converter,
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
)
from dynsim.devices.current_limits import dc_link_anti_windup, low_voltage_share, magnitude_of, q_priority
from dynsim.devices.grid_support import (
    GridSupport,
    droop_target,
    reactive_target,
    volt_watt_target,
    wanted_power,
    with_droop_origin,
    within_rating,
)
from dynsim.devices.protection import (
    DC_TRIP,
    OVERCURRENT_TRIP,
    RUNNING,
    STATUSES,
    Protection,
    due,
    entry_ramp,
    protected,
)
from dynsim.devices.voltage_relay import phase_and_line_voltages
from dynsim.modelling import Equations, ProfileKey, angle, between, clip, key, magnitude, phasor, pi
from dynsim.modelling.sequences import Sequences, phases_of

USUAL_X_AC_PU = 0.1
USUAL_DC_OVER_AC = 2.0
MOST_ARRAY_PU = 5
I_Q_SHARE = 0.95  # of the current limit; the rest keeps the DC link under control
X_D_MAX_PU = 0.2  # the DC-link integrator has only losses to make up, and must not wind up in a sag

Ports = Sequences


class PvInverter(Protection, GridSupport, Converter):
    """A PV array behind a grid-following inverter, of one phase or three."""

    default_preset = "pv_single_phase"

    dc_kv: float | None = key("Nominal voltage of the DC link; by default twice kv", None, gt=0)  # type: ignore[assignment]
    l_ac_mh: float | None = key("Inductance between bridge and terminal; by default 0.1 pu", None, gt=0)  # type: ignore[assignment]
    peak_kw: float | None = key("The array's power at an irradiance of 1; by default the rating", None, ge=0)
    irradiance_pu: float = key("Irradiance", 1.0, ge=0)
    profile: ProfileKey = key("Multiplier of the irradiance in time", None)
    t_array_s: float = key("Time constant with which the array's power follows its reference", gt=0)
    t_frequency_s: float = key("Time constant of the frequency meter", gt=0)

    def equations(self) -> Equations:
        return PV_INVERTER

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        yield (
            self.array_pu * peak_of(self.profile) <= MOST_ARRAY_PU,
            f"its array gives over {MOST_ARRAY_PU} times its rating. peak_kw is in kW, and an irradiance "
            "of 1 is 1,000 W/m²; give a profile in W/m² scale = 0.001",
        )

    @property
    def l_ac_s(self) -> float:
        return USUAL_X_AC_PU / self.omega_rad_s if self.l_ac_mh is None else super().l_ac_s

    @property
    def e_max_pu(self) -> float:
        return self.modulation_ratio * USUAL_DC_OVER_AC if self.dc_kv is None else super().e_max_pu

    @property
    def array_pu(self) -> float:
        return self.irradiance_pu * (1.0 if self.peak_kw is None else self.peak_kw / self.rating_kva)


class State(NamedTuple):
    theta: float  # the PLL's angle, rad
    x_pll: float  # its integrator, rad/s
    theta_m: float  # the frequency meter's angle, rad
    v_m: float  # meters
    q_m: float
    vdc_m: float
    q_set: float  # the grid-support functions, after their lags
    p_volt_watt: float
    p_droop: float
    p_array: float
    vdc: float
    x_d: float  # integrator of the DC-link loop
    x_q: float  # integrator of the reactive-power loop
    u_d: float  # integrators of the current loops
    u_q: float
    i_d: float
    i_q: float
    status: float  # from here on they are discrete
    drooping: float  # 1 while the frequency is outside the deadband
    p_before: float  # the power when it left
    entered_s: float  # when it last entered service
    over_v1_s: float  # when each stage will trip
    over_v2_s: float
    under_v1_s: float
    under_v2_s: float
    over_f1_s: float
    over_f2_s: float
    under_f1_s: float
    under_f2_s: float
    cease_s: float  # when a momentary cessation will begin
    resume_s: float  # when it will end
    enter_s: float  # when it will enter service


class Signals(NamedTuple):
    f_hz: float
    vdc_pu: float
    p_available_kw: float
    p_curtailed_kw: float
    p_ref_kw: float
    q_ref_kvar: float


def mean_voltage(v: Ports) -> float:
    a, b, c = phases_of(v)
    return (magnitude(a) + magnitude(b) + magnitude(c)) * (1 / 3)


def frequency_meter(x: State, p: PvInverter, v: complex) -> float:
    """θ_m'. Unlike the PLL's frequency it does not overshoot, which would start trip timers."""
    error = angle(v * phasor(x.theta_m).conjugate())
    return error / p.t_frequency_s if magnitude(v) >= BLIND_PU else 0.0


def available_power(p: Any) -> float:
    return max(p.array_pu * p.profile, 0.0)


def most_power(t: float, x: State, p: PvInverter) -> float:
    """What the sun, volt-watt and the ramp into service allow."""
    return between(min(available_power(p), x.p_volt_watt, entry_ramp(t, x, p)), 0.0, 1.0)


def with_q_priority(p: PvInverter, v_d: float, i_q_wanted: float) -> tuple[float, float]:
    """The limit of i_d, and i_q*."""
    i_max = p.i_max_pu * low_voltage_share(v_d)
    i_q_ref = clip(i_q_wanted, I_Q_SHARE * i_max)
    return q_priority(i_max, 0.0, i_q_ref)[0], i_q_ref


def array_limit(p: PvInverter, v_d: float, i_d_max: float, vdc_m: float) -> float:
    """At the current limit the bridge cannot hold the DC link, so the array does."""
    return max(v_d * i_d_max + p.kp_dc * (1 - vdc_m), 0.0)


def rates(t: float, x: State, p: PvInverter, v: Ports) -> tuple[State, Signals]:
    v_dq = in_frame(x, v[0])
    v_d, v_q = v_dq.real, v_dq.imag
    p_ac, q_ac = v_d * x.i_d + v_q * x.i_q, v_q * x.i_d - v_d * x.i_q
    d_theta, d_x_pll = pll(x, p, v_dq, magnitude(v[0]))
    d_theta_m = frequency_meter(x, p, v[0])
    shift_hz = d_theta_m / (2 * pi)

    p_most = most_power(t, x, p)
    p_wanted = wanted_power(x, p, p_most)
    p_ref = within_rating(p_wanted, x.q_set)

    i_dc, i_loss = -x.p_array / x.vdc, p.g_dc_pu * x.vdc
    i_d_wanted, dc_error = dc_link_loop(x, p, i_dc, i_loss, v_d)
    i_q_wanted, q_error = reactive_loop(x, p, x.q_set)
    i_d_max, i_q_ref = with_q_priority(p, v_d, i_q_wanted)
    i_d_ref = clip(i_d_wanted, i_d_max)
    d_x_d = p.ki_dc * (dc_error + dc_link_anti_windup(i_d_ref, i_d_wanted))
    d_x_q = p.ki_q * (q_error - (i_q_ref - i_q_wanted))
    d_i_d, d_u_d = current_loop(p, v_d + p.x_ac_pu * x.i_q, x.i_d, x.u_d, i_d_ref, x.vdc)
    d_i_q, d_u_q = current_loop(p, v_q - p.x_ac_pu * x.i_d, x.i_q, x.u_q, i_q_ref, x.vdc)
    p_array_ref = min(p_ref, array_limit(p, v_d, i_d_max, x.vdc_m))

    on = 1.0 if x.status == RUNNING else 0.0  # a blocked bridge stays at rest, while the meters go on
    return x._replace(
        theta=d_theta,
        x_pll=d_x_pll,
        theta_m=d_theta_m,
        v_m=(mean_voltage(v) - x.v_m) / p.t_meter_s,
        q_m=(q_ac - x.q_m) / p.t_meter_s,
        vdc_m=(x.vdc - x.vdc_m) / p.t_dc_meter_s,
        q_set=on * (reactive_target(p, x.v_m, p_wanted) - x.q_set) / p.t_q_s,
        p_volt_watt=(volt_watt_target(p, x.v_m) - x.p_volt_watt) / p.t_volt_watt_s,
        p_droop=(droop_target(x, p, shift_hz, p_most) - x.p_droop) / p.t_droop_s,
        p_array=on * (p_array_ref - x.p_array) / p.t_array_s,
        vdc=on * dc_link(x, p, p_ac, i_dc + i_loss),
        x_d=on * d_x_d,
        x_q=on * d_x_q,
        u_d=on * d_u_d,
        u_q=on * d_u_q,
        i_d=on * d_i_d,
        i_q=on * d_i_q,
    ), Signals(
        f_hz=p.nominal_hz + shift_hz,
        vdc_pu=x.vdc,
        p_available_kw=available_power(p) * p.rating_kva,
        p_curtailed_kw=(available_power(p) - x.p_array) * p.rating_kva,
        p_ref_kw=-on * p_ref * p.rating_kva,
        q_ref_kvar=on * x.q_set * p.rating_kva,
    )


def limit(x: State, before: State, p: PvInverter, v: Ports) -> State:
    return blocked_at_overcurrent(x, p, magnitude_of(x.i_d, x.i_q))._replace(x_d=clip(x.x_d, X_D_MAX_PU))


def at_rest(x: State, p: PvInverter, v: Ports) -> State:
    """Locked to the voltage, with the DC link charged and no current."""
    return x._replace(
        theta=steady_theta(x, v[0]), x_pll=p.omega_shift_rad_s, q_m=0.0, vdc_m=1.0, p_array=0.0, vdc=1.0,
        x_d=0.0, x_q=0.0, u_d=0.0, u_q=0.0, i_d=0.0, i_q=0.0,
    )  # fmt: skip


def steady(t: float, x: State, p: PvInverter, v: Ports) -> State:
    v_pu, v_m = max(magnitude(v[0]), 1e-9), mean_voltage(v)
    x = at_rest(x, p, v)._replace(v_m=v_m, p_volt_watt=volt_watt_target(p, v_m))
    p_most = most_power(t, x, p)
    x = x._replace(p_droop=droop_target(x, p, p.omega_shift_rad_s / (2 * pi), p_most))
    p_wanted = wanted_power(x, p, p_most)

    on = 1.0 if x.status == RUNNING else 0.0
    q_set = on * reactive_target(p, v_m, p_wanted)
    i_d_max, i_q = with_q_priority(p, v_pu, -q_set / v_pu)
    p_ref = within_rating(p_wanted, q_set)
    vdc = steady_vdc(p, v_pu, -p_ref / v_pu, i_q) if on else 1.0
    p_array = on * min(p_ref, array_limit(p, v_pu, i_d_max, vdc))
    i_d = on * clip(steady_i_d(p, v_pu, p.g_dc_pu * vdc**2 - p_array, i_q), i_d_max)
    return x._replace(
        theta_m=x.theta - p.omega_shift_rad_s * p.t_frequency_s,
        q_m=-v_pu * i_q,
        q_set=q_set,
        p_array=p_array,
        vdc_m=vdc,
        vdc=vdc,
        x_d=-X_D_MAX_PU if vdc > 1 else on * (i_d + p_array / max(v_pu, BLIND_PU) - p.g_dc_pu),
        x_q=(1 - p.kp_q) * (q_set + v_pu * i_q) - i_q,
        u_d=p.r_ac_pu * i_d,
        u_q=p.r_ac_pu * i_q,
        i_d=i_d,
        i_q=i_q,
    )


def switch(t: float, x: State, p: PvInverter, v: Ports) -> State:
    shift_hz = (p.omega_shift_rad_s if p.settling else frequency_meter(x, p, v[0])) / (2 * pi)
    trip = 0.0 if (x.vdc >= DC_LINK_LOW_PU) & (x.vdc <= DC_LINK_HIGH_PU) else DC_TRIP
    trip = OVERCURRENT_TRIP if has_lost_control(x, p, magnitude(v[0]), magnitude_of(x.i_d, x.i_q)) else trip
    after = protected(t, x, p, phase_and_line_voltages(v), p.nominal_hz + shift_hz, trip)

    after = with_droop_origin(after, p, shift_hz, most_power(t, x, p))
    after = after._replace(q_set=x.q_set if after.status > 0 else 0.0)
    return after if after.status == x.status else at_rest(after, p, v)


PV_INVERTER = Equations(
    State,
    Signals,
    rates,
    drawn_current,
    steady,
    switch,
    due,
    limit,
    discrete=State._fields[State._fields.index("status") :],
    statuses=STATUSES,
    angles=("theta", "theta_m"),
    ports=("positive", "negative", "zero"),
    coasts=True,
    i_max_key="i_max_pu",
)
