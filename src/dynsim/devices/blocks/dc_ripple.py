"""On waves, the DC link of a grid-following converter takes its bridge's instantaneous power."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from dynsim.devices.blocks import pll
from dynsim.modelling import Equations, phasor


@cache
def with_dc_ripple(averaged: Equations, single_phase: bool) -> Equations:
    """For a model with the blocks `pll`, `current_loop` and `dc_link`."""
    mean_rates, pulsating = averaged.rates, 1.0 * single_phase
    positive = (lambda ports: ports[0]) if len(averaged.ports) > 1 else (lambda ports: ports)

    def rates(t: float, x: Any, p: Any, ports: Any) -> tuple[Any, Any]:
        d_x, signals = mean_rates(t, x, p, ports)
        i, d_i = complex(x.i_d, x.i_q), complex(d_x.i_d, d_x.i_q)
        impedance = complex(p.r_ac_pu, (p.omega_rad_s + d_x.theta) * p.l_ac_s)
        e = pll.into_frame(x.pll, positive(ports)) - p.l_ac_s * d_i - impedance * i
        stored = p.l_ac_s * (d_i * i.conjugate()).real
        ripple = pulsating * (e * i * phasor(2 * (p.omega_rad_s * t + x.theta))).real
        return d_x._replace(vdc=d_x.vdc + p.on_waves * (ripple - stored) / (x.vdc * p.c_dc_s)), signals

    return replace(averaged, rates=rates, ripple=steady_ripple if single_phase else None)


def steady_ripple(t: float, x: Any, p: Any, v_pu: Any) -> dict[str, Any]:
    i, twice = x.i_d + 1j * x.i_q, 2j * p.omega_rad_s
    e = v_pu - (p.r_ac_pu + 1j * p.omega_rad_s * p.l_ac_s) * i
    vdc = e * i * np.exp(twice * t + 2j * x.theta) / (twice * p.c_dc_s * np.maximum(x.vdc, 0.5))
    return {"vdc": vdc.real, "vdc_m": (vdc / (1 + twice * p.t_dc_meter_s)).real}
