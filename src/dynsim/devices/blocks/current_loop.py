"""The bridge behind its inductor, and the d-q current loops that set its voltage."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dynsim.modelling import Parameters, clip, key, sqrt


class Keys(Parameters):
    rating_kva: float = key("Rated apparent power", gt=0)
    dc_kv: float = key("Nominal voltage of the DC link", gt=0)
    modulation_ratio: float = key("Largest ratio of the bridge's RMS voltage to the DC-link voltage", gt=0)
    l_ac_mh: float = key("Inductance between the bridge and the terminal", gt=0)
    r_ac_ohm: float = key("Resistance between the bridge and the terminal", ge=0)
    c_filter_uf: float = key(
        "Filter capacitance across the terminal, for each phase of the equivalent wye", 0.0, ge=0
    )
    t_current_s: float = key("Time constant of the closed current loops", gt=0)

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
    def admittance_pu(self) -> complex:
        return 1e-6j * self.omega_rad_s * self.c_filter_uf * self.base_ohm

    @property
    def e_max_pu(self) -> float:
        """The modulation limit at nominal DC voltage."""
        return self.modulation_ratio * self.dc_kv / self.kv


class State(NamedTuple):
    u_d: float  # the loops' integrators
    u_q: float
    i_d: float  # the current drawn
    i_q: float


def terminal_power(x: State, v_dq: complex) -> tuple[float, float]:
    """P and Q."""
    return v_dq.real * x.i_d + v_dq.imag * x.i_q, v_dq.imag * x.i_d - v_dq.real * x.i_q


def loss(p: Keys, i_d: float, i_q: float) -> float:
    return p.r_ac_pu * (i_d**2 + i_q**2)


def axis(p: Keys, v: float, i: float, u: float, i_ref: float, vdc: float) -> tuple[float, float]:
    """i' and u'. `v` includes the coupling from the other axis."""
    e_ref = v - u - p.l_ac_s * (i_ref - i) / p.t_current_s
    e = clip(e_ref, p.e_max_pu * vdc)
    anti_windup = (e_ref - e) / p.l_ac_s
    return (v - e - p.r_ac_pu * i) / p.l_ac_s, p.r_ac_pu * ((i_ref - i) / p.t_current_s + anti_windup)


def rates(x: State, p: Keys, v_dq: complex, i_d_ref: float, i_q_ref: float, vdc: float) -> State:
    d_i_d, d_u_d = axis(p, v_dq.real + p.x_ac_pu * x.i_q, x.i_d, x.u_d, i_d_ref, vdc)
    d_i_q, d_u_q = axis(p, v_dq.imag - p.x_ac_pu * x.i_d, x.i_q, x.u_q, i_q_ref, vdc)
    return State(u_d=d_u_d, u_q=d_u_q, i_d=d_i_d, i_q=d_i_q)


def steady(p: Keys, i_d: float, i_q: float) -> State:
    return State(u_d=p.r_ac_pu * i_d, u_q=p.r_ac_pu * i_q, i_d=i_d, i_q=i_q)


def vdc_needed(p: Keys, v_d: float, i_d: float, i_q: float) -> float:
    """The least DC voltage with which the bridge holds these currents."""
    return (v_d + p.x_ac_pu * i_q - p.r_ac_pu * i_d) / p.e_max_pu


def steady_vdc(p: Keys, v_pu: float, i_d: float, i_q: float) -> float:
    """In a swell the bridge rectifies, and lifts the link. One that cannot reach 1 pu is a wrong design."""
    return max(vdc_needed(p, v_pu, i_d, i_q), 1.0) if p.e_max_pu >= 1 else 1.0


def steady_i_d(p: Keys, v_pu: float, p_dc: float, i_q: float) -> float:
    """The i_d that brings `p_dc` to the DC link, past the loss in R."""
    return through_resistance(p_dc + p.r_ac_pu * i_q**2, v_pu, -p.r_ac_pu)


def through_resistance(power: float, v: float, r: float) -> float:
    """The current i with (v + r i) i = power."""
    return 2 * power / max(v + sqrt(max(v * v + 4 * r * power, 0.0)), 1e-9)
