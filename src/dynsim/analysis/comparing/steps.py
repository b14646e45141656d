"""Rise time, overshoot and settling time."""

from dataclasses import dataclass

import numpy as np

from dynsim.base.arrays import Reals

SETTLED_SHARE = 0.02
_LEAST_SHARE = 0.2  # of the largest excursion; what comes back further than that is a pulse


@dataclass(frozen=True)
class StepResponse:
    change: float
    rise_s: float  # from 10 to 90 % of the change
    overshoot_percent: float
    settling_s: float  # from the event until it stays within 2 % of the change


def step_response(time_s: Reals, values: Reals, before: float, least: float) -> StepResponse | None:
    """Of samples timed from an event, whose last is the final value. None unless it moves by over `least`."""
    if len(values) < 3 or not np.isfinite([before, *values]).all():
        return None
    change = float(values[-1] - before)
    if abs(change) <= max(least, _LEAST_SHARE * abs(values - before).max()):
        return None
    time_s, share = np.append(0.0, np.maximum(time_s, 0)), np.append(0.0, (values - before) / change)

    def crossing_s(row: int, level: float) -> float:
        part = (level - share[row]) / (share[row + 1] - share[row])
        return float(time_s[row] + part * (time_s[row + 1] - time_s[row]))

    low_s, high_s = (crossing_s(int(np.argmax(share >= level)) - 1, level) for level in (0.1, 0.9))
    unsettled = int(np.flatnonzero(abs(share - 1) > SETTLED_SHARE)[-1])
    settling_s = crossing_s(unsettled, 1 + np.sign(share[unsettled] - 1) * SETTLED_SHARE)
    return StepResponse(change, high_s - low_s, 100 * float(share.max() - 1), settling_s)
