"""Compiled: one step, dynamic or quasi-static. See docs/numerics.md."""

from typing import Any

from dynsim.engine.balance import balance, follow_profiles, iterate, respond, rest
from dynsim.engine.nodal import moved, needs_solving
from dynsim.engine.sharing import sweep
from dynsim.engine.trend import follow_trend
from dynsim.engine.workspace import DEVICE_FAILED, DONE, LANES, NETWORK_FAILED, SWITCHED, group_at, step_at

CORRECTOR_PASSES = 5  # of a block of devices at one voltage
CORRECTOR_ROUNDS = 5  # of all devices, with the network solved between
STATE_TOLERANCE = 30  # times the network's
ROUND_TOLERANCE = 300  # a current that the corrector moves by more calls for another round
PREDICTOR_TOLERANCE = 0.5  # where the predictor's second-order term is less, it needs no correction
CHATTER_CUTS = 5  # from here the tolerance widens: a relay that chatters converges at no step


def dynamic_step(w: Any, t_next: float) -> int:
    if not predict(w, t_next):
        return SWITCHED
    if w.trending:
        follow_trend(w, t_next)
    if w.trending or len(w.profile_now):
        respond(w, w.algebraic)
    rough_pu = STATE_TOLERANCE * w.tolerance_pu  # the corrector needs no better voltages
    if (needs_solving(w, w.moving) or moved(w, w.algebraic, rough_pu)) and not balance(w, rough_pu):
        return NETWORK_FAILED
    for _ in range(CORRECTOR_ROUNDS):
        if not correct(w, t_next, CORRECTOR_PASSES, rough_pu * (16 if w.cuts >= CHATTER_CUTS else 1)):
            return DEVICE_FAILED
        if not needs_solving(w, w.drawing):
            return DONE
        again = moved(w, w.moving, ROUND_TOLERANCE * w.tolerance_pu)
        if not balance(w, rough_pu if again else w.tolerance_pu):
            return NETWORK_FAILED
        if not again:
            return DONE
    return DEVICE_FAILED


def slow_step(w: Any, t_next: float) -> int:
    """The same predictor and corrector move the slow states alone; the others are kept in equilibrium."""
    if not predict(w, t_next):
        return SWITCHED
    if not iterate(w, True, w.slow_tolerance_pu):
        return NETWORK_FAILED
    if w.has_slow_states:
        if not correct(w, t_next, 1, 1e30):
            return DEVICE_FAILED
        rest(w)
        if moved(w, w.drawing, 10 * w.slow_tolerance_pu) and not iterate(w, True, w.slow_tolerance_pu):
            return NETWORK_FAILED
    return DONE


def predict(w: Any, t_next: float) -> bool:
    """By the two-step Adams-Bashforth rule; by Euler's after a discontinuity.

    It fails if a device should have switched first.
    """
    step, h = step_at(w.step), t_next - w.t
    ratio = h / w.last_step_s if h < 2.5 * w.last_step_s else 0.0
    step.t, step.t_next = w.t, t_next
    weigh(w, h * (1 + ratio / 2), -h * ratio / 2)
    step.steady_rates = PREDICTOR_TOLERANCE * w.tolerance_pu * 2 / h if ratio and not w.slow else -1.0
    switching = 0
    for address in w.moving:
        group = group_at(address)
        switching += sweep(w, group, group.predict)
    if switching:
        return False
    step.t = t_next
    follow_profiles(w, t_next)
    return True


def correct(w: Any, t_next: float, passes: int, tolerance: float) -> bool:
    """By the trapezoidal rule."""
    step = step_at(w.step)
    step.passes, step.tolerance = passes, tolerance
    weigh(w, (t_next - w.t) / 2, (t_next - w.t) / 2)
    for address in w.moving:
        group = group_at(address)
        if (group.blocks > 1 or group.unsteady[0]) and sweep(w, group, group.correct):
            return False
    return True


def weigh(w: Any, now: float, before: float) -> None:
    step = step_at(w.step)
    step.slow_now, step.slow_before = now, before
    step.now, step.before = (0.0, 0.0) if w.slow else (now, before)


def rewind(w: Any, voltages_too: bool) -> None:
    """Go back to the step's start."""
    for address in w.moving:
        group = group_at(address)
        size, start = group.continuous * LANES, (group.state_rows - 1 - 2 * group.continuous) * LANES
        for block in range(group.blocks):
            states = group.states[block * group.state_rows * LANES :]
            for k in range(size):
                states[k] = states[start + k]
                states[start + size + k] = 0.0  # the rates may be NaN
    w.last_step_s, w.secants = 0.0, 0
    if voltages_too:
        step_at(w.step).t = w.t
        follow_profiles(w, w.t)
        follow_trend(w, w.t)
        respond(w, w.drawing)
