"""Time-current curves in a model's parameters, and the integral of dt / t(I) along them."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from dynsim.base.time_current import Curve
from dynsim.modelling import NEVER, between, exp, log

Packed = tuple[float, ...]  # least multiple, A, B, exponent, ln t there; then each segment's width and slope
_HEAD = 5
SHORTEST_S = 1e-4  # no curve is faster
LANDED_S = 1e-6  # an integral that would be full this soon is full
LOOK_S = 0.01  # between dynamic forecasts of the operating time
MOST_IN_A_STEP = 0.02  # of the integral, in a quasi-static step


def packed(curve: Curve | None, *beside: Curve | None) -> Packed:
    """As long as the curves `beside` it. There are few lengths, since each is compiled apart."""
    segments = 8 * math.ceil(max([2, *(len(one.multiples) for one in (curve, *beside) if one)]) / 8) - 1
    if curve is None or not curve.multiples:
        head = (1.0, curve.a_s, curve.b_s, curve.exponent, 0.0) if curve else (NEVER, 0.0, 0.0, 0.0, 0.0)
        return head + (0.0, 0.0) * segments
    points = np.log(np.transpose([curve.multiples, np.maximum(curve.times_s, SHORTEST_S)])).tolist()
    numbers = [curve.multiples[0], 0.0, 0.0, 0.0, points[0][1]]
    for (x, y), (x_next, y_next) in pairwise(points):
        width = max(x_next - x, 1e-9)
        numbers += [width, (y_next - y) / width]
    return (*map(float, numbers), *(0.0, 0.0) * (segments + 1 - len(points)))


def speed(curve: Packed, multiple: float, dial: float) -> float:
    """One over the operating time; 0 under the pickup. A table is straight in log-log, and level beyond."""
    beyond = log(max(multiple / curve[0], 1.0))
    excess = exp(curve[3] * beyond) - 1
    log_time = curve[4]
    for k in range((len(curve) - _HEAD) // 2):
        log_time += curve[_HEAD + 2 * k + 1] * between(beyond, 0.0, curve[_HEAD + 2 * k])
        beyond -= curve[_HEAD + 2 * k]
    per_s = excess / (curve[1] + curve[2] * excess + 1e-300) if curve[1] > 0 else exp(-log_time)
    return min(per_s / dial, 1 / SHORTEST_S) if multiple >= curve[0] else 0.0


def is_full(integral: float, per_s: float) -> bool:
    return 1 - integral <= per_s * LANDED_S


def full_at_s(t: float, integral: float, per_s: float, p: Any) -> float:
    """When it will be full at this current, or sooner when to look again, since the current may change."""
    left_s = (1 - integral) / (per_s + 1e-300)
    look_s = (
        t + MOST_IN_A_STEP / (per_s + 1e-300) if p.in_equilibrium else LOOK_S * np.floor(t / LOOK_S + 1.01)
    )
    return min(t + left_s, look_s) if per_s > 0 and not is_full(integral, per_s) else NEVER


def drawn(curve: Curve, pickup_a: float, dial: float, delay_s: float, most_a: float) -> list[list[float]]:
    """Amperes and seconds, for a chart."""
    numbers = packed(curve)
    least = numbers[0] * (1 if curve.multiples else 1.02)
    multiples = np.union1d(
        np.geomspace(least, max(most_a / pickup_a, 30, least), 40), curve.multiples
    ).tolist()
    return [[m * pickup_a for m in multiples], [1 / speed(numbers, m, dial) + delay_s for m in multiples]]
