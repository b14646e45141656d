"""Bringing two series of samples to the same times."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from dynsim.base.arrays import Flags, Indices, Reals
from dynsim.base.times import SAME_TIME_S


def interval_s(time: Reals) -> float:
    return float(np.median(np.diff(time))) if len(time) > 1 else 0.0


def distance_s(time: Reals, moments_s: Reals) -> Reals:
    """From each time to the nearest of the sorted moments."""
    padded = np.concatenate([[-np.inf], moments_s, [np.inf]])
    after = np.searchsorted(padded, time)
    return np.minimum(padded[after] - time, time - padded[after - 1])


def is_blanked(time: Reals, moments_s: Reals, blank_s: float) -> Flags:
    return (distance_s(time, moments_s) <= blank_s + SAME_TIME_S) & (blank_s > 0)


class Resampling:
    """Linear, but never across an event: there the nearest sample on the same side is held.

    A sample at an event's time is on its later side.
    """

    def __init__(self, source_s: Reals, wanted_s: Reals, events_s: Reals) -> None:
        def side(time: Reals) -> Indices:
            return np.searchsorted(events_s, time + SAME_TIME_S)

        left = np.maximum(np.searchsorted(source_s, wanted_s + SAME_TIME_S) - 1, 0)
        exact = wanted_s - source_s[left] <= SAME_TIME_S
        right = np.where(exact, left, np.minimum(left + 1, len(source_s) - 1))
        with_left, with_right = (side(source_s[end]) == side(wanted_s) for end in (left, right))
        self._left = np.where(with_right & ~with_left, right, left)
        self._right = np.where(with_left & ~with_right, left, right)
        span_s = source_s[self._right] - source_s[self._left]
        self._share = (wanted_s - source_s[self._left]) / np.where(span_s > 0, span_s, np.inf)

    def __call__(self, values: Reals, period: float | None = None) -> Reals:
        with np.errstate(invalid="ignore"):
            change = wrapped(values[self._right] - values[self._left], period)
            return values[self._left] + self._share * change


def without_ripple(time: Reals, values: Reals, cycle_s: float) -> Reals:
    """The mean over the last half cycle, in which a ripple at twice the frequency cancels."""
    if len(time) < 2:
        return values
    integral = cumulative_trapezoid(values - values[0], time, initial=0)
    return values[0] + (integral - np.interp(time - cycle_s / 2, time, integral)) / (cycle_s / 2)


def wrapped(difference: Reals, period: float | None) -> Reals:
    """The short way round, for a quantity that has a period."""
    return difference if period is None else (difference + period / 2) % period - period / 2
