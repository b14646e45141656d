"""The blocks of a grid-following converter: PLL, DC-link loop, reactive-power loop, d-q current loops."""

from collections.abc import Iterator
from typing import Any

from dynsim.modelling import Parameters, angle, clip, key, magnitude, phasor, sqrt

BLIND_PU = 0.1  # under this voltage the PLL holds its frequency
DC_LINK_LOW_PU, DC_LINK_HIGH_PU = 0.5, 1.5
OVERCURRENT = 1.02  # times i_max_pu: only a bridge that has lost control carries so much


class Converter(Parameters):
    rating_kva: float = key("Rated apparent power", gt=0)
    dc_kv: float = key("Nominal voltage of the DC link", gt=0)
    modulation_ratio: float = key("Greatest RMS voltage of the bridge over that of its DC link", gt=0)
    l_ac_mh: float = key("Inductance between the bridge and the terminal", gt=0)
    r_ac_ohm: float = key("Resistance between the bridge and the terminal", ge=0)
    i_max_pu: float = key("Current limit", gt=0)
    c_dc_s: float = key("DC-link capacitance, as a time constant", gt=0)
    g_dc_pu: float = key("Conductance across the DC link", ge=0)
    t_current_s: float = key("Time constant of the closed current loops", gt=0)
    t_meter_s: float = key("Time constant of the AC meters", gt=0)
    t_dc_meter_s: float = key("Time constant of the DC-link meter", gt=0)
    kp_pll: float = key("PLL, proportional gain", ge=0)
    ki_pll: float = key("PLL, integral gain", ge=0)
    kp_dc: float = key("DC-link loop, proportional gain", ge=0)
    ki_dc: float = key("DC-link loop, integral gain", ge=0)
    kp_q: float = key("Reactive-power loop, proportional gain", ge=0)
    ki_q: float = key("Reactive-power loop, integral gain", ge=0)

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        yield (
            self.e_max_pu > 0.8,
            "its bridge cannot reach kv: modulation_ratio times dc_kv is less. Raise dc_kv",
        )

    @property
    def l_ac_s(self) -> float:
        return 1e-3 * self.l_ac_mh / self.base_ohm

    @property
    def x_ac_pu(self) -> float:
        return self.omega_rad_s * self.l_ac_s

    @property
    def r_ac_pu(self) -> float:
        return self.r_ac_ohm / self.base_ohm

    @property
    def e_max_pu(self) -> float:
        """The modulation limit at nominal DC voltage."""
        return self.modulation_ratio * self.dc_kv / self.kv


def in_frame(x: Any, v: complex) -> complex:
    """v_d + j v_q."""
    return v * phasor(x.theta).conjugate()


def drawn_current(t: float, x: Any, p: Converter, v: complex) -> complex:
    return complex(x.i_d, x.i_q) * phasor(x.theta)


def pll(x: Any, p: Converter, v_dq: complex, v_pu: float) -> tuple[float, float]:
    """θ' and x_pll'."""
    error = angle(v_dq) if v_pu >= BLIND_PU else 0.0
    return p.kp_pll * error + x.x_pll, p.ki_pll * error


def dc_link_loop(x: Any, p: Converter, i_dc: float, i_loss: float, v_d: float) -> tuple[float, float]:
    """i_d* before its limit, and the loop's error. The DC side takes `i_dc` and `i_loss` from the link."""
    error = 1 - x.vdc_m
    feed_forward = i_dc * x.vdc / max(v_d, BLIND_PU) + i_loss
    return feed_forward + x.x_d + p.kp_dc * error, error


def reactive_loop(x: Any, p: Converter, q_ref: float) -> tuple[float, float]:
    """i_q* before its limit, and the loop's error."""
    error = q_ref - x.q_m
    return -(x.x_q + p.kp_q * error), error


def current_loop(p: Converter, v: float, i: float, u: float, i_ref: float, vdc: float) -> tuple[float, float]:
    """i' and u' on one axis. `v` includes the coupling from the other: v_d + ωL i_q, or v_q − ωL i_d."""
    e_ref = v - u - p.l_ac_s * (i_ref - i) / p.t_current_s
    e = clip(e_ref, p.e_max_pu * vdc)
    anti_windup = (e_ref - e) / p.l_ac_s
    return (v - e - p.r_ac_pu * i) / p.l_ac_s, p.r_ac_pu * ((i_ref - i) / p.t_current_s + anti_windup)


def dc_link(x: Any, p: Converter, p_ac: float, i_dc: float) -> float:
    """vdc'. `i_dc` includes the link's own loss."""
    p_bridge = p_ac - p.r_ac_pu * (x.i_d**2 + x.i_q**2)
    return (p_bridge / x.vdc - i_dc) / p.c_dc_s


def vdc_needed(p: Converter, v_d: float, i_d: float, i_q: float) -> float:
    """The least DC voltage with which the bridge holds these currents."""
    return (v_d + p.x_ac_pu * i_q - p.r_ac_pu * i_d) / p.e_max_pu


def steady_vdc(p: Converter, v_pu: float, i_d: float, i_q: float) -> float:
    """In a swell the bridge rectifies, and lifts the link. One that cannot reach 1 pu is a wrong design."""
    return max(vdc_needed(p, v_pu, i_d, i_q), 1.0) if p.e_max_pu >= 1 else 1.0


def has_lost_control(x: Any, p: Converter, v_pu: float, i_pu: float) -> bool:
    """By its current or, since equilibria show no surge of current, by a lasting swell."""
    return (i_pu >= OVERCURRENT * p.i_max_pu) | (vdc_needed(p, min(v_pu, x.v_m), x.i_d, x.i_q) > 1)


def blocked_at_overcurrent(x: Any, p: Converter, i_pu: float) -> Any:
    """The gates are blocked within microseconds, so no step carries the current further."""
    share = min((OVERCURRENT + 1e-9) * p.i_max_pu / i_pu, 1.0)
    return x._replace(i_d=share * x.i_d, i_q=share * x.i_q)


def steady_i_d(p: Converter, v_pu: float, p_dc: float, i_q: float) -> float:
    """The i_d that brings `p_dc` to the DC link, past the loss in R."""
    return through_resistance(p_dc + p.r_ac_pu * i_q**2, v_pu, -p.r_ac_pu)


def through_resistance(power: float, v: float, r: float) -> float:
    """The current i with (v + r i) i = power."""
    return 2 * power / max(v + sqrt(max(v * v + 4 * r * power, 0.0)), 1e-9)


def steady_theta(x: Any, v: complex) -> float:
    """The PLL locks, or holds its angle where there is no voltage to lock to."""
    return angle(v) if magnitude(v) > 1e-4 else x.theta
