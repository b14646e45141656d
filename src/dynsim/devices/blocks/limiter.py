"""A grid-following converter's current limit: its shapes, and what happens when the bridge passes it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dynsim.devices.blocks import current_loop
from dynsim.devices.blocks.pll import BLIND_PU
from dynsim.modelling import between, key, sqrt

OVERCURRENT = 1.02  # times i_max_pu: only a bridge that has lost control carries so much


class Keys(current_loop.Keys):
    i_max_pu: float = key("Current limit", gt=0)


class State(NamedTuple):
    lost_control: float  # 1 once the bridge has, in a converter that this does not trip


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


LIMITERS = {
    "each_axis": Limiter(each_axis, greater_axis, published=True),
    "p_priority": Limiter(p_priority, magnitude_of, published=False),
    "q_priority": Limiter(q_priority, magnitude_of, published=False),
}


def limits_of(built_in: Callable[..., tuple[float, float]], own: Callable[..., Any] | None) -> Any:
    """A function of (p, i_max, i_d, i_q, the current that P* and Q* ask for).

    A user's limiter is given the last. Unlike the loops' outputs, it does not depend on what was cut off,
    so a limit of any shape has an equilibrium in closed form.
    """
    if own is None:
        return lambda p, i_max, i_d, i_q, asked: built_in(i_max, i_d, i_q)
    return lambda p, i_max, i_d, i_q, asked: own(p, i_max, asked.real, asked.imag)


def i_max_at(p: Keys, v_d: float) -> float:
    """A current that the PLL cannot orient fades, so the weakest supply has a solution."""
    return p.i_max_pu * between(v_d / BLIND_PU, 0.0, 1.0)


def has_lost_control(x: current_loop.State, p: Keys, v_pu: float, i_pu: float) -> bool:
    """By its current or, since equilibria show no surge of current, by a lasting swell."""
    return (i_pu >= OVERCURRENT * p.i_max_pu) | (current_loop.vdc_needed(p, v_pu, x.i_d, x.i_q) > 1)


def blocked_at_overcurrent(x: current_loop.State, p: Keys, i_pu: float) -> current_loop.State:
    """The gates are blocked within microseconds, so no step carries the current further."""
    share = min((OVERCURRENT + 1e-9) * p.i_max_pu / i_pu, 1.0)
    return x._replace(i_d=share * x.i_d, i_q=share * x.i_q)
