"""Irradiance under passing clouds, drawn from a seed."""

from typing import Self

import numpy as np
from pydantic import model_validator

from dynsim.base.arrays import Reals
from dynsim.base.checking import Table
from dynsim.base.times import DAY_S, Duration, clock_seconds
from dynsim.modelling import key

SUN_INTERVAL_S = 300.0
SPELLS_AT_ONCE = 1024


class Clouds(Table):
    seed: int = key("The same seed gives the same sky", 0, ge=0)
    cover: float = key("Share of the time in shade", 0.4, ge=0, le=1)
    depth: float = key("Share of the light that a cloud blocks, on average", 0.7, ge=0, le=1)
    passage: Duration = key("Time that a cloud takes to pass, on average", 60.0, ge=0.1)
    edge: Duration = key("Longest time that a cloud's edge takes to pass", 5.0, gt=0)
    sunrise: str | None = key("Clock time of sunrise; without it a clear sky gives 1", None)
    sunset: str | None = key("Clock time of sunset", None)

    @model_validator(mode="after")
    def _has_a_day_or_none(self) -> Self:
        if self.sunrise is not None or self.sunset is not None:
            self.daylight_s()
        return self

    def daylight_s(self) -> tuple[float, float]:
        rise_s, set_s = clock_seconds(self.sunrise or ""), clock_seconds(self.sunset or "")
        if rise_s is None or set_s is None or not rise_s < set_s <= DAY_S:
            raise ValueError('give both sunrise and a later sunset, as clock times such as "06:00"')
        return rise_s, set_s


def irradiance(sky: Clouds, start_s: float, duration_s: float, before_s: float = 0.0) -> tuple[Reals, Reals]:
    """Times from the run's start, and the irradiance at each. `start_s` is the clock at that start."""
    corners_s, light = _shadows(sky, duration_s, sky.seed)
    if before_s:  # the past is drawn apart, so that the sky from the start on stays the same
        past_s, past_light = _shadows(sky, before_s, [sky.seed, 1])
        past = slice(int(np.searchsorted(past_s, before_s).clip(0, len(past_s) - 1)), 0, -1)
        corners_s, light = np.append(-past_s[past], corners_s), np.append(past_light[past], light)
    times_s = np.append(corners_s[corners_s < duration_s], duration_s)
    if sky.sunrise is None:
        return times_s, np.interp(times_s, corners_s, light)

    rise_s, set_s = sky.daylight_s()
    midnights_s = np.arange(-before_s - (start_s - before_s) % DAY_S, duration_s, DAY_S)
    day_s = np.linspace(rise_s, set_s, 3 + int((set_s - rise_s) / SUN_INTERVAL_S))
    times_s = np.union1d(times_s, np.add.outer(midnights_s, day_s).clip(0 - before_s, duration_s))
    through_day = ((start_s + times_s) % DAY_S - rise_s) / (set_s - rise_s)
    sun = np.sin(np.pi * np.minimum(through_day, 1 - through_day)).clip(0) * (abs(through_day - 0.5) < 0.5)
    return times_s, sun * np.interp(times_s, corners_s, light)


def _shadows(sky: Clouds, duration_s: float, seed: int | list[int]) -> tuple[Reals, Reals]:
    """The corners of the light's course. Sun and shade take turns, each for an exponential time."""
    if sky.cover == 0:
        return np.zeros(1), np.ones(1)
    random = np.random.default_rng(seed)
    means_s = sky.passage * np.array([(1 - sky.cover) / sky.cover, 1.0])
    spread = min(sky.depth, 1 - sky.depth)
    spells_s, levels, total_s = [], [], 0.0
    while total_s <= duration_s:  # in equal batches, so that a longer run begins with the same sky
        spells_s.append(random.exponential(means_s, (SPELLS_AT_ONCE, 2)).ravel())
        shade = 1 - sky.depth + spread * random.uniform(-0.5, 0.5, SPELLS_AT_ONCE)
        levels.append(np.column_stack([np.ones(SPELLS_AT_ONCE), shade]).ravel())
        total_s += spells_s[-1].sum()
    length_s, level = np.concatenate(spells_s), np.concatenate(levels)
    length_s, level = length_s[length_s > 0], level[length_s > 0]

    end_s, half_edge_s = np.cumsum(length_s), np.minimum(sky.edge / 2, length_s / 3)
    corners_s = np.column_stack([end_s - length_s + half_edge_s, end_s - half_edge_s]).ravel()
    return np.append(0.0, corners_s), np.append(level[0], np.repeat(level, 2))
