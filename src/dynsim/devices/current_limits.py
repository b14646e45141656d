"""The shapes of a grid-following converter's current limit."""

from collections.abc import Callable
from typing import NamedTuple

from dynsim.devices.converter import BLIND_PU
from dynsim.modelling import between, clip, sqrt

# The feed-forward leaps at a fault. Fed back whole, that would drag the DC-link integrator far away.
MOST_DC_FEEDBACK_PU = 0.1


class Limiter(NamedTuple):
    # Of (i_max, i_d, i_q): the limits of i_d and i_q, given the currents that are asked for.
    limits: Callable[[float, float, float], tuple[float, float]]
    # Of (i_d, i_q): what i_max bounds.
    size: Callable[[float, float], float]
    # As published, the integrators stop at ±i_max. Otherwise what a limit cuts off is fed back to them.
    published: bool


def each_axis(i_max: float, i_d: float, i_q: float) -> tuple[float, float]:
    return i_max, i_max


def p_priority(i_max: float, i_d: float, i_q: float) -> tuple[float, float]:
    return i_max, sqrt(max(i_max**2 - i_d**2, 0.0))


def q_priority(i_max: float, i_d: float, i_q: float) -> tuple[float, float]:
    return sqrt(max(i_max**2 - i_q**2, 0.0)), i_max


def greater_axis(i_d: float, i_q: float) -> float:
    return max(abs(i_d), abs(i_q))


def magnitude_of(i_d: float, i_q: float) -> float:
    return sqrt(i_d**2 + i_q**2)


def low_voltage_share(v_d: float) -> float:
    """Of the limit. A current that the PLL cannot orient fades, so the weakest supply has a solution."""
    return between(v_d / BLIND_PU, 0.0, 1.0)


def dc_link_anti_windup(i_d_ref: float, i_d_wanted: float) -> float:
    return clip(i_d_ref - i_d_wanted, MOST_DC_FEEDBACK_PU)


LIMITERS = {
    "each_axis": Limiter(each_axis, greater_axis, published=True),
    "p_priority": Limiter(p_priority, magnitude_of, published=False),
    "q_priority": Limiter(q_priority, magnitude_of, published=False),
}
