"""The grid-following charger, in per unit of its own rating. Power drawn is positive."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

OMEGA = 2 * np.pi * 60
V_BAT = 1.0

Value = float | NDArray  # one for all chargers, or one each


class State(NamedTuple):
    theta: NDArray
    x_pll: NDArray
    v_m: NDArray
    q_m: NDArray
    vdc_m: NDArray
    e_f: NDArray
    i_b_ref: NDArray
    x_duty: NDArray
    i_b: NDArray
    vdc: NDArray
    x_d: NDArray
    x_q: NDArray
    u_d: NDArray
    u_q: NDArray
    i_d: NDArray
    i_q: NDArray
    soc: NDArray


@dataclass(frozen=True)
class Chargers:
    """Chargers that stay plugged in and within their limits of charge. By default, level-1 units."""

    names: Sequence[str]
    nodes: Sequence[str]
    soc: Value
    control: str = "smart"
    soc_target: Value = 0.9
    departure_s: Value = 11 * 3600.0
    rating_kva: Value = 1.92
    kv: Value = 0.12
    dc_kv: Value = 0.28
    l_ac_mh: Value = 1.65
    r_ac_ohm: Value = 0.0
    i_max_pu: Value = 1.5
    c_dc_s: Value = 0.5
    g_dc_pu: Value = 0.0
    l_dc_s: Value = 0.00165
    r_dc_pu: Value = 0.0
    t_current_s: Value = 0.01
    t_meter_s: Value = 0.02
    t_dc_meter_s: Value = 0.02
    t_power_s: Value = 0.02
    kp_pll: Value = 100.0
    ki_pll: Value = 10000.0
    kp_dc: Value = 1.0
    ki_dc: Value = 0.05
    kp_q: Value = 2.116
    ki_q: Value = 91.64
    kp_p: Value = 0.4039
    ki_p: Value = 20.76
    kp_bat: Value = 0.1
    ki_bat: Value = 0.16
    battery_kwh: Value = 26.96
    v_charge_pu: Value = 0.94
    v_discharge_pu: Value = 0.92
    alpha_charge: Value = 30.0
    alpha_discharge: Value = 70.0

    @property
    def base_ohm(self) -> Value:
        return 1e3 * self.kv**2 / self.rating_kva

    def law(self, t: Value, v_m: NDArray, soc: Value) -> tuple[NDArray, NDArray]:
        """P* and Q*."""
        if self.control == "uncontrolled":
            p = np.ones_like(v_m)
        elif self.control == "droop":
            p = np.interp(v_m, [0.88, 0.92, 0.96], [-1, 0, 1])
        elif self.control == "smart":
            hours = np.maximum(self.departure_s - t, 1) / 3600
            p_c = np.clip((self.soc_target - soc) * self.battery_kwh / hours / self.rating_kva, 0, 1)
            above = np.maximum(v_m - self.v_charge_pu, 0) * (1 - p_c)
            below = np.maximum(self.v_discharge_pu - v_m, 0) * (1 - p_c)
            more = v_m * (1 - np.exp(-self.alpha_charge * above))
            less = (v_m + p_c) * (1 - np.exp(-self.alpha_discharge * below))
            p = _clip(p_c + more - less, 1)
        else:
            raise ValueError(f"unknown control {self.control!r}")
        return p, -np.sqrt(1 - p**2)

    def equilibrium(self, volts: NDArray) -> NDArray:
        """The states, a row each, at which nothing but the charge moves."""
        v = abs(volts) / (1e3 * self.kv)
        p, q = self.law(0.0, v, self.soc)
        i_d, i_q = p / v, -q / v
        r = self.r_ac_ohm / self.base_ohm
        p_battery = p - r * (i_d**2 + i_q**2) - self.g_dc_pu  # = (v_bat + r_dc i_b) i_b
        i_b = 2 * p_battery / (V_BAT + np.sqrt(V_BAT**2 + 4 * self.r_dc_pu * p_battery))
        zero, one = np.zeros_like(v), np.ones_like(v)
        state = State(
            theta=np.angle(volts),
            x_pll=zero,
            v_m=v,
            q_m=q,
            vdc_m=one,
            e_f=zero,
            i_b_ref=i_b,
            x_duty=V_BAT + self.r_dc_pu * i_b,
            i_b=i_b,
            vdc=one,
            x_d=i_d - p_battery / v - self.g_dc_pu,
            x_q=-i_q,
            u_d=r * i_d,
            u_q=r * i_q,
            i_d=i_d,
            i_q=i_q,
            soc=self.soc * one,
        )
        return np.array(state)

    def amperes(self, states: NDArray) -> NDArray:
        x = State(*states)
        return (x.i_d + 1j * x.i_q) * np.exp(1j * x.theta) * self.rating_kva / self.kv

    def rates(self, t: float, states: NDArray, volts: NDArray) -> NDArray:
        x = State(*states)
        l_ac, r = 1e-3 * self.l_ac_mh / self.base_ohm, self.r_ac_ohm / self.base_ohm
        v = volts / (1e3 * self.kv) * np.exp(-1j * x.theta)
        s = v * (x.i_d - 1j * x.i_q)
        e = _phase_error(v)
        p_ref, q_ref = self.law(t, x.v_m, x.soc)

        e_f_rate = (p_ref - s.real - x.e_f) / self.t_power_s
        i_b_max = np.minimum(1.5, self.i_max_pu * np.maximum(v.real, 0))
        i_b_error = _clip(x.i_b_ref, i_b_max) - x.i_b
        duty = x.x_duty + self.kp_bat * i_b_error

        feed_forward = duty * x.i_b * x.vdc / np.maximum(v.real, 0.1) + self.g_dc_pu * x.vdc
        i_d_error = _clip(feed_forward + x.x_d + self.kp_dc * (1 - x.vdc_m), self.i_max_pu) - x.i_d
        i_q_error = -_clip(x.x_q + self.kp_q * (q_ref - x.q_m), self.i_max_pu) - x.i_q
        h = x.vdc * self.dc_kv / (2 * self.kv)
        e_d = _clip(v.real + OMEGA * l_ac * x.i_q - x.u_d - l_ac / self.t_current_s * i_d_error, h)
        e_q = _clip(v.imag - OMEGA * l_ac * x.i_d - x.u_q - l_ac / self.t_current_s * i_q_error, h)
        p_dc = s.real - r * (x.i_d**2 + x.i_q**2)

        rates = State(
            theta=self.kp_pll * e + x.x_pll,
            x_pll=self.ki_pll * e,
            v_m=(abs(v) - x.v_m) / self.t_meter_s,
            q_m=(s.imag - x.q_m) / self.t_meter_s,
            vdc_m=(x.vdc - x.vdc_m) / self.t_dc_meter_s,
            e_f=e_f_rate,
            i_b_ref=_stopped(self.ki_p * x.e_f + self.kp_p * e_f_rate, x.i_b_ref, i_b_max),
            x_duty=self.ki_bat * i_b_error,
            i_b=(duty * x.vdc - V_BAT - self.r_dc_pu * x.i_b) / self.l_dc_s,
            vdc=(p_dc / x.vdc - duty * x.i_b - self.g_dc_pu * x.vdc) / self.c_dc_s,
            x_d=_stopped(self.ki_dc * (1 - x.vdc_m), x.x_d, self.i_max_pu),
            x_q=_stopped(self.ki_q * (q_ref - x.q_m), x.x_q, self.i_max_pu),
            u_d=r / self.t_current_s * i_d_error,
            u_q=r / self.t_current_s * i_q_error,
            i_d=(v.real - e_d - r * x.i_d + OMEGA * l_ac * x.i_q) / l_ac,
            i_q=(v.imag - e_q - r * x.i_q - OMEGA * l_ac * x.i_d) / l_ac,
            soc=V_BAT * x.i_b * self.rating_kva / (3600 * self.battery_kwh),
        )
        return np.array(rates)

    def signals(self, t: NDArray, states: NDArray, volts: NDArray) -> dict[str, NDArray]:
        """Each as `[time, charger]`, from `states[state, time, charger]`."""
        x = State(*states)
        if np.any(abs(x.vdc - 1) > 0.5):
            raise ValueError("a DC link left 0.5 to 1.5 pu, and trips are not modelled")
        amperes = self.amperes(states)
        kva = volts * amperes.conj() / 1e3
        v = volts / (1e3 * self.kv) * np.exp(-1j * x.theta)
        p_ref, q_ref = self.law(t, x.v_m, x.soc)
        return {
            "v_pu": abs(v),
            "p_kw": kva.real,
            "q_kvar": kva.imag,
            "vdc_pu": x.vdc,
            "i_a": abs(amperes),
            "f_hz": (OMEGA + self.kp_pll * _phase_error(v) + x.x_pll) / (2 * np.pi),
            "soc": x.soc,
            "p_ref_kw": p_ref * self.rating_kva,
            "q_ref_kvar": q_ref * self.rating_kva,
        }


def _phase_error(v: NDArray) -> NDArray:
    """With next to no voltage, the PLL holds its frequency."""
    return np.where(abs(v) < 0.1, 0.0, np.angle(v))


def _clip(value: NDArray, limit: Value) -> NDArray:
    return np.minimum(np.maximum(value, -limit), limit)


def _stopped(rate: NDArray, state: NDArray, limit: Value) -> NDArray:
    """An integrator at its limit goes no further out."""
    return np.where((abs(state) >= limit) & (rate * state > 0), 0.0, rate)
