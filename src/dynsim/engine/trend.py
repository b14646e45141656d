"""Compiled: carrying the last solution of the network forward along its trend.

The network is linear, so extrapolated voltages answer exactly to extrapolated currents. While the devices'
currents stay within the tolerance of those, there is nothing to solve.
"""

from typing import Any

from dynsim.engine.chores import FOLLOW, RENEW
from dynsim.engine.sharing import divide


def follow_trend(w: Any, t: float) -> None:
    divide(w, FOLLOW, 0, len(w.solution_parts) // 2, 0, t - w.anchored_s)


def renew_trend(w: Any) -> None:
    """After a step in which the network was solved."""
    since_s = w.t - w.anchored_s
    if w.slow or since_s < 0.3 * w.step_s / (1 << w.cuts):  # too short to tell a slope from the tolerance
        drop_trend(w)
        return
    divide(w, RENEW, 0, len(w.solution_parts) // 2, 0, since_s)
    w.anchored_s, w.trending = w.t, True


def drop_trend(w: Any) -> None:
    solution, anchor, slope = w.solution, w.anchor, w.slope
    for k in range(len(solution)):
        slope[k] = 0.0
        anchor[k] = solution[k]
    w.anchored_s, w.trending = w.t, False
