"""Reducing many channels and long runs to what a figure can show, in bounded memory."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dynsim.base.arrays import Reals

PERCENTILES = (0, 5, 50, 95, 100)
_BINS = 1500  # about one a pixel


class Curves(NamedTuple):
    """`[point, curve]` values to draw, and the least and greatest that each point stands for."""

    time_s: Reals
    values: Reals
    lows: Reals
    highs: Reals


def percentiles(values: Reals) -> Reals:
    """`PERCENTILES` of each row, by nearest rank, leaving out NaN. NumPy's own does that a row at a time."""
    ordered = np.sort(values, axis=1)
    last = np.maximum(np.count_nonzero(~np.isnan(values), axis=1) - 1, 0)
    ranks = np.rint(np.outer(last, PERCENTILES) / 100).astype(int)
    return np.take_along_axis(ordered, ranks, axis=1)


def thinned(
    blocks: Iterable[tuple[Reals, Reals]], samples: int, span_s: tuple[float, float], width: int
) -> Curves:
    """Short runs whole. Of long ones the first, least, greatest and last value in each slice of time."""
    if samples <= 4 * _BINS:
        table = np.vstack([np.empty((0, width + 1)), *(np.column_stack(block) for block in blocks)])
        return Curves(table[:, 0], table[:, 1:], table[:, 1:], table[:, 1:])
    return sliced(blocks, span_s, width, _BINS)


def sliced(
    blocks: Iterable[tuple[Reals, Reals]], span_s: tuple[float, float], width: int, slices: int
) -> Curves:
    """Four points for each slice of time that holds a sample."""
    # Time is thinned as column 0. The bins are even in time, since samples need not be.
    first, low, high, last = (np.full((slices + 1, width + 1), np.nan) for _ in range(4))
    for block in blocks:
        table = np.column_stack(block)
        bins, starts = np.unique(np.interp(table[:, 0], span_s, (0, slices)).astype(int), return_index=True)
        new = np.isnan(first[bins, 0])
        first[bins[new]] = table[starts[new]]
        low[bins] = np.fmin(low[bins], np.fmin.reduceat(table, starts))
        high[bins] = np.fmax(high[bins], np.fmax.reduceat(table, starts))
        last[bins] = table[np.append(starts[1:], len(table)) - 1]
    used = ~np.isnan(first[:, 0])

    def points(*parts: Reals) -> Reals:
        return np.stack(parts, axis=1)[used].reshape(-1, width + 1)

    rising = last >= first
    table = points(first, np.where(rising, low, high), np.where(rising, high, low), last)
    return Curves(table[:, 0], table[:, 1:], points(*[low] * 4)[:, 1:], points(*[high] * 4)[:, 1:])
