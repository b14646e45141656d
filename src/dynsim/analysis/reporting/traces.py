"""The samples that a report carries for its interactive charts, thinned to a given number of values."""

import base64
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.results import Results
from dynsim.results.figures.feeder_map import branch_lines, places_of, voltages_by_bus
from dynsim.results.figures.thinning import percentiles, sliced
from dynsim.results.storage.channels import Channel

_LEAST_POINTS, _MOST_POINTS = 200, 40_000  # of a trace
_LEAST_FRAMES, _MOST_FRAMES = 10, 500  # of a map
_BAND = [0, 2, 4]  # of the percentiles: lowest, median, highest


def packed(values: Any, dtype: str = "<f4") -> str:
    """Column after column, as the page's script reads them."""
    return base64.b64encode(np.asarray(values, dtype).tobytes("F")).decode()


def traces(
    run: Results, groups: Sequence[Sequence[Channel]], most_lines: int, most_values: int
) -> tuple[Reals, list[dict[str, Any]]]:
    """The times, and for each group its lines and, if they are many, their band."""
    banded = [len(group) > most_lines for group in groups]
    spare = most_values // _LEAST_POINTS - len(_BAND) * sum(banded)
    most_kept = _fair_share([len(group) for group in groups], spare)
    width = sum(min(len(group), most_kept) for group in groups) + len(_BAND) * sum(banded)
    points = min(max(most_values // (width + 2), 4), _MOST_POINTS)
    rows, found = np.empty(0, int), []
    for group, has_band in zip(groups, banded, strict=True):
        if not group:
            found.append({"count": 0, "names": [], "lines": "", "band": None})
            continue
        kept = _most_extreme(run, group, most_kept)
        blocks = (
            np.hstack([values[:, kept], *([percentiles(values)[:, _BAND]] if has_band else [])])
            for _, values in run._blocks(group, range(run.samples))
        )
        rows, table = _thinned(blocks, run.samples, len(kept) + len(_BAND) * has_band, points)
        found.append(
            {
                "count": len(group),
                "names": [group[column].owner for column in kept],
                "lines": packed(table[:, : len(kept)]),
                "band": packed(table[:, len(kept) :]) if has_band else None,
            }
        )
    return run.time[rows], found


def map_frames(run: Results, most_values: int) -> tuple[Reals, dict[str, Any]] | None:
    """The first and last time of each frame, and the map: each bus at its voltage farthest from 1 pu."""
    bus_of = voltages_by_bus(run)
    if not bus_of or not run.samples:
        return None
    channels = sorted(bus_of, key=bus_of.__getitem__)
    buses, starts = np.unique([bus_of[channel] for channel in channels], return_index=True)
    places, lines = places_of(run), branch_lines(run)
    frames = min((most_values - lines.size - 8 * len(channels)) // len(buses), _MOST_FRAMES)
    if frames < _LEAST_FRAMES:
        return None
    blocks = (
        _farthest(np.fmin.reduceat(v_pu, starts, axis=1), np.fmax.reduceat(v_pu, starts, axis=1))
        for _, v_pu in run._blocks(channels, range(run.samples))
    )
    curves = sliced(_numbered(blocks), (0, run.samples), len(buses), frames)
    corner = np.nanmin(places, axis=0)  # single precision is too coarse for a survey's coordinates
    return run.time[curves.time_s.reshape(-1, 4)[:, [0, 3]].astype(int)], {
        "buses": [run.network["buses"]["name"][bus] for bus in buses],
        "channels": [[channel.name for channel in channels[a:b]] for a, b in pairwise([*starts, None])],
        "places": packed(places[buses] - corner),
        "branches": packed((lines - corner).reshape(-1, 2)),
        "v_pu": packed(_farthest(curves.lows[::4], curves.highs[::4])),
    }


def _farthest(low_pu: Reals, high_pu: Reals) -> Reals:
    return np.where(1 - low_pu >= high_pu - 1, low_pu, high_pu)


def _fair_share(sizes: Sequence[int], total: int) -> int:
    """The most that any group may keep, so that small groups stay whole."""
    for done, size in enumerate(sorted(sizes)):
        if size > (share := total // (len(sizes) - done)):
            return max(share, 1)
        total -= size
    return max(sizes, default=0)


def _most_extreme(run: Results, group: Sequence[Channel], most: int) -> list[int]:
    """The columns that reach lowest and highest, in turn."""
    if len(group) <= most:
        return list(range(len(group)))
    low, high = np.full((2, len(group)), np.nan)
    for _, values in run._blocks(group, range(run.samples)):
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
    in_turn = np.column_stack([np.argsort(low), np.argsort(-high)]).ravel().tolist()
    return sorted(list(dict.fromkeys(in_turn))[:most])


def _thinned(blocks: Iterable[Reals], samples: int, width: int, points: int) -> tuple[Any, Reals]:
    """Rows and values. Slices hold equally many samples, so a dynamic window keeps its detail."""
    if samples <= points:
        return np.arange(samples), np.vstack([np.empty((0, width)), *blocks])
    curves = sliced(_numbered(blocks), (0, samples), width, points // 2)
    extremes = np.isin(np.arange(len(curves.time_s)) % 4, (1, 2))
    return curves.time_s[extremes].astype(int), curves.values[extremes]


def _numbered(blocks: Iterable[Reals]) -> Iterable[tuple[Reals, Reals]]:
    row = 0
    for values in blocks:
        yield np.arange(row, row + len(values), dtype=float), values
        row += len(values)
