"""A tap changer's control: band, line-drop compensation, delays and reverse flow.

See docs/models/controls.md.
"""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from dynsim.devices.blocks.timers import has_run_out, started, when
from dynsim.devices.controls.sensing import PORTS, Control, mean, picked, power_kva
from dynsim.modelling import Equations, between, key, magnitude


class RegulatorControl(Control):
    tap_raises: ClassVar[float]  # given by the case: 1 if a higher tap raises the watched voltage, else −1

    tap: float = key("Tap position, in steps from neutral")
    tap_min: float = key("The lowest tap")
    tap_max: float = key("The highest tap")
    tap_step_pu: float = key("Change of the voltage ratio for each tap step", gt=0)
    v_set_volts: float = key("Voltage set-point, on the secondary of the voltage transformer", gt=0)
    band_volts: float = key("Full bandwidth around the voltage set-point", gt=0)
    v_limit_volts: float = key("Limit on the winding's own voltage; 0 for none", ge=0)
    ct_primary_a: float = key("Rating of the current transformer", gt=0)
    compensator_r_volts: float = key("Resistance of the line-drop compensator, in volts at ct_primary_a")
    compensator_x_volts: float = key("Reactance of the line-drop compensator, in volts at ct_primary_a")
    delay_s: float = key("Delay before the first tap change", ge=0)
    tap_delay_s: float = key("Delay between further tap changes", ge=0)
    most_taps_at_once: float = key("Largest number of taps moved at once during initialisation", ge=0)
    reverse: Literal["ignore", "regulate", "neutral", "cogeneration"] = key("Behaviour in reverse power flow")
    reverse_kw: float = key(
        "Power threshold, in either direction, for changing between forward and reverse mode", ge=0
    )
    reverse_delay_s: float = key("Delay before changing between forward and reverse mode", ge=0)
    reverse_v_set_volts: float = key("Voltage set-point in reverse power flow", gt=0)
    reverse_band_volts: float = key("Full bandwidth in reverse power flow", gt=0)
    reverse_compensator_r_volts: float = key("Compensator resistance in reverse power flow")
    reverse_compensator_x_volts: float = key("Compensator reactance in reverse power flow")

    def equations(self) -> Equations:
        return REGULATOR

    def rules(self) -> Any:
        yield self.tap_min <= self.tap_max, "tap_min must not be above tap_max"

    @property
    def can_reverse(self) -> bool:
        return self.reverse != "ignore"

    @property
    def regulates_backwards(self) -> bool:
        return self.reverse == "regulate"

    @property
    def rests_in_reverse(self) -> bool:
        return self.reverse == "neutral"


class State(NamedTuple):
    tap: float
    heading: float  # the way it is about to move: 1, −1, or 0 for at rest
    act_s: float  # when it will
    in_reverse: float
    turning: float  # 1 while the flow runs against `in_reverse`
    turn_s: float


class Signals(NamedTuple):
    v_control_volts: float


def control_volts(x: State, p: RegulatorControl, v: tuple[complex, ...]) -> float:
    if not p.picks[1]:
        return compensated_volts(x, p, picked(p, v[0:3], v[0:3]), picked(p, v[0:3], v[3:6]))
    a, b = compensated_volts(x, p, v[0], v[3]), compensated_volts(x, p, v[1], v[4])
    return mean(p, a, b, compensated_volts(x, p, v[2], v[5]))


def compensated_volts(x: State, p: RegulatorControl, watched: complex, into_winding: complex) -> float:
    compensator = (
        complex(p.reverse_compensator_r_volts, p.reverse_compensator_x_volts)
        if x.in_reverse
        else complex(p.compensator_r_volts, p.compensator_x_volts)
    )
    ratio = p.pt_ratio * (1 + x.tap * p.tap_step_pu if x.in_reverse and p.regulates_backwards else 1.0)
    return magnitude(watched * (1 / ratio) + compensator * into_winding * (1 / p.ct_primary_a))


def taps_needed(x: State, p: RegulatorControl, v: tuple[complex, ...]) -> float:
    v_set = p.reverse_v_set_volts if x.in_reverse else p.v_set_volts
    band = p.reverse_band_volts if x.in_reverse else p.band_volts
    error, own = v_set - control_volts(x, p, v), magnitude(v[14]) / p.pt_ratio
    error = error if abs(error) > band / 2 else 0.0
    if 0 < p.v_limit_volts < own:
        error = p.v_limit_volts - own
    taps = p.tap_raises * np.rint(error / (v_set * p.tap_step_pu))
    if x.in_reverse:
        taps = -x.tap if p.rests_in_reverse else -taps if p.regulates_backwards else taps
    return between(taps, p.tap_min - x.tap, p.tap_max - x.tap) if own > 0 and p.connected else 0.0


def next_state(t: float, x: State, p: RegulatorControl, v: tuple[complex, ...]) -> State:
    backward_kw = power_kva(v[6:10], v[10:14]).real
    against = (-backward_kw if x.in_reverse else backward_kw) > p.reverse_kw and p.can_reverse and p.connected
    if against != (x.turning > 0):
        return x._replace(turning=against, turn_s=started(t, p.reverse_delay_s))
    if against and has_run_out(t, x.turn_s):
        return x._replace(in_reverse=1 - x.in_reverse, turning=0.0, heading=0.0)

    needed = taps_needed(x, p, v)
    heading = 1.0 if needed > 1e-6 else -1.0 if needed < -1e-6 else 0.0
    if heading != x.heading:
        delay_s = p.tap_delay_s if x.in_reverse and p.rests_in_reverse else p.delay_s
        return x._replace(heading=heading, act_s=started(t, delay_s))
    if heading == 0 or not has_run_out(t, x.act_s):
        return x
    if p.settling:  # most of the way at once; the rest may be mended by the others
        at_once = max(min(np.floor(0.7 * abs(needed)), p.most_taps_at_once), min(abs(needed), 1.0))
        return x._replace(tap=x.tap + heading * at_once, heading=0.0)
    return x._replace(
        tap=x.tap + between(needed, -1.0, 1.0),
        heading=heading * (abs(needed) > 1),
        act_s=started(t, p.tap_delay_s),
    )


def switch(t: float, x: State, p: RegulatorControl, v: tuple[complex, ...]) -> State:
    x = next_state(t, x, p, v)
    return x._replace(act_s=x.act_s if x.heading else 0.0, turn_s=x.turn_s if x.turning else 0.0)


def due(t: float, x: State, p: RegulatorControl, v: tuple[complex, ...]) -> float:
    return min(when(x.act_s), when(x.turn_s))


def rates(t: float, x: State, p: RegulatorControl, v: tuple[complex, ...]) -> tuple[State, Signals]:
    return x, Signals(control_volts(x, p, v))


REGULATOR = Equations(
    State,
    Signals,
    rates,
    switch=switch,
    due=due,
    discrete=State._fields,
    timers=("act_s", "turn_s"),
    ports=PORTS,
)
