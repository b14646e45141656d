"""Compiled: carrying the last solution of the network forward along its trend.

The network is linear, so extrapolated voltages answer exactly to extrapolated currents. While the devices'
currents stay within the tolerance of those, there is nothing to solve.
"""

from typing import Any

from dynsim.engine.chores import FOLLOW, RENEW
from dynsim.engine.sharing import divide


def follow_trend(w: Any, t: float) -> None:
    _over_parts(w, FOLLOW, t - w.anchored_s)


def renew_trend(w: Any) -> None:
    """After a step in which the network was solved."""
    since_s = w.t - w.anchored_s
    if w.slow or since_s < 0.3 * w.step_s / (1 << w.cuts):  # too short to tell a slope from the tolerance
        drop_trend(w)
        return
    _over_parts(w, RENEW, 1 / since_s)
    w.anchored_s, w.trending = w.t, True


def drop_trend(w: Any) -> None:
    _over_parts(w, RENEW, 0.0)
    w.anchored_s, w.trending = w.t, False


def _over_parts(w: Any, chore: int, argument: float) -> None:
    divide(w, chore, 0, len(w.solution_parts) // 2, 0, argument)
