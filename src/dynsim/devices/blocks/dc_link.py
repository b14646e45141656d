"""The DC link, its meter, and the loop that holds its voltage with the active current."""

from typing import NamedTuple

from dynsim.devices.blocks.pll import BLIND_PU
from dynsim.modelling import Parameters, clip, key

LOW_PU, HIGH_PU = 0.5, 1.5  # outside these the converter trips
# The feed-forward leaps at a fault. Fed back whole, what the limit cuts off would drag the integrator away.
MOST_ANTI_WINDUP_PU = 0.1


class Keys(Parameters):
    c_dc_s: float = key("DC-link capacitance in per unit, which is a time in seconds", gt=0)
    g_dc_pu: float = key("Conductance across the DC link", ge=0)
    t_dc_meter_s: float = key("Time constant of the DC-link voltage measurement", gt=0)
    kp_dc: float = key("DC-link loop, proportional gain", ge=0)
    ki_dc: float = key("DC-link loop, integral gain", ge=0)


class State(NamedTuple):
    vdc: float
    vdc_m: float
    x_d: float  # the loop's integrator


def is_sound(vdc: float) -> bool:
    return (vdc >= LOW_PU) & (vdc <= HIGH_PU)


def feed_forward(p_dc: float, i_loss: float, v_d: float) -> float:
    """The i_d for the power that the DC side takes, and for the link's own loss."""
    return p_dc / max(v_d, BLIND_PU) + i_loss


def i_d_wanted(x: State, p: Keys, i_dc: float, i_loss: float, v_d: float) -> float:
    return feed_forward(i_dc * x.vdc, i_loss, v_d) + x.x_d + p.kp_dc * (1 - x.vdc_m)


def support(x: State, p: Keys) -> float:
    """At the current limit the bridge cannot hold the link, so the DC side takes this much more power."""
    return p.kp_dc * (x.vdc_m - 1)


def rates(x: State, p: Keys, p_bridge: float, i_dc: float, cut_off: float) -> State:
    """`i_dc` includes the link's own loss. `cut_off` is i_d* after its limit less before, for anti-windup."""
    return State(
        vdc=(p_bridge / x.vdc - i_dc) / p.c_dc_s,
        vdc_m=(x.vdc - x.vdc_m) / p.t_dc_meter_s,
        x_d=p.ki_dc * (1 - x.vdc_m + clip(cut_off, MOST_ANTI_WINDUP_PU)),
    )


def steady(vdc: float, x_d: float, x_d_max: float) -> State:
    """Where a swell lifts the link, the integrator runs to its stop."""
    return State(vdc=vdc, vdc_m=vdc, x_d=-x_d_max if vdc > 1 else x_d)
