"""A charging law with a state: the charger answers the rate of change of the frequency, as a rotor does."""

from typing import Any, NamedTuple

from dynsim.modelling import Law, pi


class Meter(NamedTuple):
    f_filtered_hz: float


def rates(t: float, x: Any, p: Any, t_filter_s: float = 0.2) -> Meter:
    return Meter((x.f_hz - x.f_filtered_hz) / t_filter_s)


def steady(t: float, x: Any, p: Any) -> Meter:
    return Meter(x.f_hz)


def inertia(t: float, x: Any, p: Any, inertia_s: float = 5.0) -> tuple[float, float]:
    """The swing equation: it draws 2 H df/dt more, with f per unit."""
    rocof_pu_per_s = 2 * pi * rates(t, x, p, p.t_filter_s).f_filtered_hz / p.omega_rad_s
    return p.p_set_pu + 2 * inertia_s * rocof_pu_per_s, 0.0


VIRTUAL_INERTIA = Law(inertia, Meter, rates, steady)
