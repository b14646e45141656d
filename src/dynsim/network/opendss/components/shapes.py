"""Load shapes as profiles that give OpenDSS's value at every instant."""

import functools
import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.profile import Profile
from dynsim.network.circuit import Shapes
from dynsim.network.opendss.language.engine import Engine

MODES: tuple[Shapes, ...] = get_args(Shapes)
STEADY = Profile(np.zeros(1), np.ones(1), held=True, on_clock=True)
_JUST_AFTER_S = 1e-6
_FINE_STEP_S = 60.0
_LONGEST_PERIOD_S = 400 * 86400

Curve = tuple[tuple[float, ...], tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class Shape:
    p: Profile
    q: Profile | None  # on the same times
    in_kw: bool  # `useactual`: powers, not multipliers


class ShapeLibrary:
    """Each shape is read once, so its users share its profiles."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._flaws = {name: flaw(engine, name) for name in engine.names("loadshape")}
        self._shapes: dict[str, Shape | None] = {"": None}

    def of(self, names: dict[Shapes, str]) -> dict[Shapes, Shape]:
        """The shape in force in each mode, from the names that an element gives."""
        names = {mode: name or names["daily"] for mode, name in names.items()}
        for name in names.values():
            if name not in self._shapes:
                self._shapes[name] = self._read(name)
        return {mode: shape for mode, name in names.items() if (shape := self._shapes[name])}

    def warn_of_unused_flaws(self) -> None:
        for name, cause in self._flaws.items():
            if cause:
                self.engine.warn(f"A shape that nothing uses {cause}", f"{name} ({self.engine.where(name)})")

    def _read(self, name: str) -> Shape | None:
        engine, full_name = self.engine, f"loadshape.{name}"
        if cause := self._flaws[full_name]:
            engine.at(engine.where(full_name))
            raise InputError(f"{engine.title(full_name)} {cause}.")
        held = engine.ask(full_name, "interpolation").lower() == "edge"
        shape = engine.circuit.LoadShapes
        shape.Name = name
        if shape.Npts == 0:
            engine.warn(
                "Shapes with no points are taken as 1; OpenDSS reads values only after `npts`",
                f"{engine.title(full_name)} ({engine.where(full_name)})",
            )
            return None
        p, q, hours = np.array(shape.Pmult), np.array(shape.Qmult), np.array(shape.TimeArray)
        if len(p) > 1 and shape.HrInterval <= 0 and hours[0] > 0 and not held:
            engine.warn(
                "Shapes whose hours start after 0 rise from zero, as in OpenDSS", engine.title(full_name)
            )
        has_q = len(q) == len(p) and (len(p) > 1 or bool(engine.ask(full_name, "qmult")))
        return Shape(
            profile(p, shape.HrInterval, hours, held),
            profile(q, shape.HrInterval, hours, held) if has_q else None,
            shape.UseActual,
        )


def flaw(engine: Engine, full_name: str) -> str:
    """Why a load shape cannot be used; empty where it can."""
    shape = engine.circuit.LoadShapes
    shape.Name = full_name.partition(".")[2]
    points = shape.Npts
    if points == 0:
        return ""
    if len(shape.Pmult) < points or (points == 1 and not engine.ask(full_name, "mult")):
        return f"has npts={points} but no values (give `mult` or a file, after `npts`)"
    if not (np.isfinite(shape.Pmult).all() and np.isfinite(shape.Qmult).all()):
        return "has values that are not numbers"
    if points > 1 and shape.HrInterval <= 0:
        hours = np.array(shape.TimeArray)
        if len(hours) < points or not hours[-1] > 0:
            return "has interval=0 but no hours (give `hour`, or an interval)"
        if not (np.diff(hours) >= 0).all():
            return "has hours that do not rise"
    return ""


def profile(values: Reals, interval_h: float, hours: Reals, held: bool = False) -> Profile:
    if len(values) == 1:
        return replace(STEADY, values=values)
    if interval_h > 0:
        return _stepped(values, round(interval_h * 3600, 9))
    if hours[0] > 0 and not held:  # OpenDSS rises from zero to a late first point
        hours, values = np.insert(hours, 0, 0), np.insert(values, 0, 0)
    times_s = hours * 3600
    for point in np.flatnonzero(np.diff(times_s) <= 0):  # an hour given twice is a jump
        times_s[point + 1] = times_s[point] + _JUST_AFTER_S
    period_s = float(hours[-1] * 3600) + _JUST_AFTER_S * (not held)  # the last hour still has its own value
    return Profile(times_s, values, held=held, period_s=period_s, on_clock=True)


def _stepped(values: Reals, interval_s: float) -> Profile:
    """Point k, counted from 1, holds while t / interval rounds to k; 0 is the last point."""
    count = len(values) * (1 + len(values) % 2)  # halves round to even, so an odd count repeats in two laps
    k = np.arange(count + 1)
    starts_s = np.maximum((k - 0.5) * interval_s + _JUST_AFTER_S * (k % 2), 0)
    return Profile(starts_s, values[(k - 1) % len(values)], True, count * interval_s, on_clock=True)


@functools.cache
def listed_shape(engine: Engine, kind: str, name: str, key: str) -> Profile | None:
    """Of temperatures or prices."""
    if not name:
        return None
    values, interval_h, hours = (engine.ask_numbers(f"{kind}.{name}", k) for k in (key, "interval", "hour"))
    return profile(np.array(values), interval_h[0], np.array(hours)) if values else None


def aligned(*profiles: Profile) -> list[Profile]:
    """The profiles on common times, fine enough that a function of their values is a profile too."""
    moving = [one for one in profiles if len(one.values) > 1] or [STEADY]
    grid = moving[0]
    if not all(one.held and np.array_equal(one.times_s, grid.times_s) for one in moving):
        laps_s = [round(one.period_s) or 1 for one in moving]
        period_s = math.lcm(*laps_s) if math.lcm(*laps_s) <= _LONGEST_PERIOD_S else max(laps_s)
        times = [
            np.add.outer(np.arange(0, period_s, lap_s), one.times_s).ravel()
            for one, lap_s in zip(moving, laps_s, strict=True)
        ]
        held = all(one.held for one in moving)
        if not held:
            times += [at_s - _JUST_AFTER_S / 4 for at_s in times] + [np.arange(0, period_s, _FINE_STEP_S)]
        times_s = np.unique(np.clip(np.concatenate(times), 0, period_s))
        grid = Profile(times_s, times_s, held, period_s + _JUST_AFTER_S * (not held), on_clock=True)
    return [replace(grid, values=one.at(grid.times_s + _JUST_AFTER_S / 8)) for one in profiles]


@functools.cache
def curve(engine: Engine, name: str) -> Curve | None:
    if not name:
        return None
    x, y = (tuple(engine.ask_numbers(f"xycurve.{name}", key)) for key in ("xarray", "yarray"))
    return (x, y) if x else None


def along(curve: Curve | None, at: Reals) -> Reals:
    """Straight lines through a curve's points, carried on past its ends."""
    if curve is None or len(curve[0]) == 1:
        return np.full_like(at, curve[1][0] if curve else 1.0)
    x, y = np.array(curve)
    k = np.clip(np.searchsorted(x, at), 1, len(x) - 1)
    return y[k - 1] + (at - x[k - 1]) * (y[k] - y[k - 1]) / np.maximum(x[k] - x[k - 1], 1e-12)
