"""Compiled: carrying the last solution of the network forward along its trend.

The network is linear, so extrapolated voltages answer exactly to extrapolated currents. While the devices'
currents stay within the tolerance of those, there is nothing to solve.
"""

from typing import Any


def follow_trend(w: Any, t: float) -> None:
    solution, anchor, slope, since_s = w.solution, w.anchor, w.slope, t - w.anchored_s
    for k in range(len(solution)):
        solution[k] = anchor[k] + slope[k] * since_s


def renew_trend(w: Any) -> None:
    """After a step in which the network was solved."""
    solution, anchor, slope, since_s = w.solution, w.anchor, w.slope, w.t - w.anchored_s
    if w.slow or since_s < 0.3 * w.step_s / (1 << w.cuts):  # too short to tell a slope from the tolerance
        drop_trend(w)
        return
    for k in range(len(solution)):
        slope[k] = (solution[k] - anchor[k]) * (1 / since_s)
        anchor[k] = solution[k]
    w.anchored_s, w.trending = w.t, True


def drop_trend(w: Any) -> None:
    solution, anchor, slope = w.solution, w.anchor, w.slope
    for k in range(len(solution)):
        slope[k] = 0.0
        anchor[k] = solution[k]
    w.anchored_s, w.trending = w.t, False
