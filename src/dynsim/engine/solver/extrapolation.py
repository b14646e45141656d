"""Compiled: extrapolating the last solution of the network in a straight line.

The network is linear, so extrapolated voltages answer exactly to extrapolated currents. While the devices'
currents stay within the tolerance of those, there is nothing to solve.
"""

from dynsim.engine.parallel.scheduler import divide
from dynsim.engine.parallel.tasks import EXTRAPOLATE, UPDATE_SLOPE
from dynsim.engine.storage.workspace import Workspace


def extrapolate(w: Workspace, t: float) -> None:
    _over_parts(w, EXTRAPOLATE, t - w.extrapolation.anchored_s)


def update_extrapolation(w: Workspace) -> None:
    """After a step in which the network was solved."""
    since_s = w.clock.t - w.extrapolation.anchored_s
    if w.clock.quasi_static or since_s < 0.3 * w.clock.step_s / (
        1 << w.clock.halvings
    ):  # too short to tell a slope from the tolerance
        reset_extrapolation(w)
        return
    _over_parts(w, UPDATE_SLOPE, 1 / since_s)
    w.extrapolation.anchored_s, w.extrapolation.active = w.clock.t, True


def reset_extrapolation(w: Workspace) -> None:
    _over_parts(w, UPDATE_SLOPE, 0.0)
    w.extrapolation.anchored_s, w.extrapolation.active = w.clock.t, False


def _over_parts(w: Workspace, task: int, argument: float) -> None:
    divide(w, task, 0, len(w.extrapolation.parts) // 2, 0, argument)
