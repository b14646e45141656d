"""A contactor whose coil hangs on the supply: it drops out in a sag, and may close again."""

from typing import NamedTuple

from dynsim.devices.blocks.timers import has_run_out, timer

Stage = tuple[float, ...]  # a voltage, and for how many seconds it must be passed


class State(NamedTuple):
    dropped_out: float
    contactor_s: float  # the timer of its next move


def switched(t: float, x: State, v_pu: float, dropout: Stage, pickup: Stage) -> State:
    is_open = x.dropped_out > 0
    moving = v_pu >= pickup[0] if is_open else v_pu < dropout[0]
    due_s = timer(t, x.contactor_s, moving, pickup[1] if is_open else dropout[1])
    moves = has_run_out(t, due_s)
    return State(1 - x.dropped_out if moves else x.dropped_out, 0.0 if moves else due_s)
