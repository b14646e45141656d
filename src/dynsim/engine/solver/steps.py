"""Compiled: one step, dynamic or quasi-static. See docs/models/numerics.md."""

from dynsim.engine.network.lu import moved, needs_solving
from dynsim.engine.parallel.scheduler import sweep
from dynsim.engine.solver.extrapolation import extrapolate
from dynsim.engine.solver.network_solution import (
    equilibrate,
    follow_profiles,
    iterate,
    respond,
    solve_network,
)
from dynsim.engine.solver.shared_steps import keep_states, put_states_back, step_alone
from dynsim.engine.storage.workspace import (
    DEVICE_FAILED,
    DONE,
    LANES,
    NETWORK_FAILED,
    SWITCHED,
    Workspace,
    group_at,
)

CORRECTOR_PASSES = 5  # of a block of devices at one voltage
CORRECTOR_ROUNDS = 5  # of all devices, with the network solved between
STATE_TOLERANCE = 30  # times the network's
ROUND_TOLERANCE = 300  # a current that the corrector moves by more calls for another round
PREDICTOR_TOLERANCE = 0.5  # where the predictor's second-order term is less, it needs no correction
CHATTER_HALVINGS = 5  # from here the tolerance widens: a relay that chatters converges at no step


def dynamic_step(w: Workspace, t_next: float) -> int:
    if not predict(w, t_next):
        return SWITCHED
    if w.extrapolation.active:
        extrapolate(w, t_next)
    if w.extrapolation.active or len(w.profiles.now):
        respond(w, w.groups.algebraic)
    rough_pu = STATE_TOLERANCE * w.tolerance_pu  # the corrector needs no better voltages
    if (needs_solving(w, w.groups.moving) or moved(w, w.groups.algebraic, rough_pu)) and not solve_network(
        w, rough_pu
    ):
        return NETWORK_FAILED
    for _ in range(CORRECTOR_ROUNDS):
        if not correct(
            w, t_next, CORRECTOR_PASSES, rough_pu * (16 if w.clock.halvings >= CHATTER_HALVINGS else 1)
        ):
            return DEVICE_FAILED
        if not needs_solving(w, w.groups.drawing):
            return DONE
        again = moved(w, w.groups.moving, ROUND_TOLERANCE * w.tolerance_pu)
        if not solve_network(w, rough_pu if again else w.tolerance_pu):
            return NETWORK_FAILED
        if not again:
            return DONE
    return DEVICE_FAILED


def quasi_static_step(w: Workspace, t_next: float) -> int:
    """The same predictor and corrector move the slow states alone; the others are kept in equilibrium."""
    if w.clock.sharing:
        keep_states(w)
    if not predict(w, t_next):
        return SWITCHED
    if not iterate(w, True, w.slow_tolerance_pu):
        return NETWORK_FAILED
    if w.groups.has_slow_states:
        if not correct(w, t_next, 1, 1e30):
            return DEVICE_FAILED
        if w.clock.sharing:
            step_alone(w, True)
        equilibrate(w)
        if moved(w, w.groups.drawing, 10 * w.slow_tolerance_pu) and not iterate(w, True, w.slow_tolerance_pu):
            return NETWORK_FAILED
    return DONE


def predict(w: Workspace, t_next: float) -> bool:
    """By the two-step Adams-Bashforth rule; by Euler's after a discontinuity.

    It fails if a device should have switched first.
    """
    step, h = w.step, t_next - w.clock.t
    ratio = h / w.clock.last_step_s if h < 2.5 * w.clock.last_step_s else 0.0
    step.t, step.t_next = w.clock.t, t_next
    weigh(w, h * (1 + ratio / 2), -h * ratio / 2)
    step.steady_rates = (
        PREDICTOR_TOLERANCE * w.tolerance_pu * 2 / h if ratio and not w.clock.quasi_static else -1.0
    )
    switching = 0
    for address in w.groups.moving:
        group = group_at(address)
        switching += sweep(w, group, group.predict)
    if switching and not w.clock.must_step:
        return False
    if w.clock.sharing:
        step_alone(w, False)
    step.t = t_next
    follow_profiles(w, t_next)
    return True


def correct(w: Workspace, t_next: float, passes: int, tolerance: float) -> bool:
    """By the trapezoidal rule."""
    step = w.step
    step.passes, step.tolerance = passes, tolerance
    weigh(w, (t_next - w.clock.t) / 2, (t_next - w.clock.t) / 2)
    for address in w.groups.moving:
        group = group_at(address)
        if (group.blocks > 1 or group.unsteady[0]) and sweep(w, group, group.correct):
            return False
    return True


def weigh(w: Workspace, now: float, before: float) -> None:
    step = w.step
    step.slow_now, step.slow_before = now, before
    step.now, step.before = (0.0, 0.0) if w.clock.quasi_static else (now, before)


def rewind(w: Workspace, voltages_too: bool) -> None:
    """Go back to the step's start."""
    for address in w.groups.moving:
        group = group_at(address)
        size, start = group.continuous * LANES, (group.state_rows - 1 - 2 * group.continuous) * LANES
        for block in range(group.blocks):
            states = group.states[block * group.state_rows * LANES :]
            for k in range(size):
                states[k] = states[start + k]
                states[start + size + k] = 0.0  # the rates may be NaN
    if w.clock.sharing:
        put_states_back(w)
    w.clock.last_step_s, w.anderson.secants = 0.0, 0
    if voltages_too:
        w.step.t = w.clock.t
        follow_profiles(w, w.clock.t)
        extrapolate(w, w.clock.t)
        respond(w, w.groups.drawing)
