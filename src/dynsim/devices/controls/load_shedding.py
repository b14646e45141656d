"""A relay that sheds loads one by one while its island's voltage or frequency is low.

See docs/how-to/islands.md.
"""

from typing import ClassVar, NamedTuple

from dynsim.devices.blocks.frequency_meter import LIVE_PU, T_FREQUENCY_S, frequency_shift
from dynsim.devices.blocks.timers import has_run_out, timer, when
from dynsim.devices.meters.frequency import Signals, steady
from dynsim.modelling import Duration, Equations, Parameters, key, magnitude, pi


class Shedding(Parameters):
    load_count: ClassVar[float]  # given by the case: how many steps of loads it can shed

    v_min_pu: float = key("Voltage below which loads are shed", 0.92, ge=0)
    f_drop_hz: float = key("Drop below the nominal frequency beyond which loads are shed", 0.002, gt=0)
    delay: Duration = key("Delay before the first load is shed, and between loads", 0.5, gt=0)

    def equations(self) -> Equations:
        return SHEDDING


class State(NamedTuple):
    phi: float
    shed: float = 0.0  # how many of its loads are off
    shed_s: float = 0.0


def rates(t: float, x: State, p: Shedding, v: complex) -> tuple[State, Signals]:
    shift = frequency_shift(x.phi, v, T_FREQUENCY_S)
    return State(shift), Signals((p.omega_rad_s + shift) / (2 * pi))


def switch(t: float, x: State, p: Shedding, v: complex) -> State:
    low = (
        LIVE_PU < magnitude(v) < p.v_min_pu
        or frequency_shift(x.phi, v, T_FREQUENCY_S) < -2 * pi * p.f_drop_hz
    )
    x = x._replace(shed_s=timer(t, x.shed_s, low and x.shed < p.load_count and p.connected, p.delay))
    return x._replace(shed=x.shed + 1, shed_s=0.0) if has_run_out(t, x.shed_s) else x


def due(t: float, x: State, p: Shedding, v: complex) -> float:
    return when(x.shed_s)


SHEDDING = Equations(
    State, Signals, rates, steady=steady, switch=switch, due=due, discrete=("shed", "shed_s"), angles=("phi",)
)
