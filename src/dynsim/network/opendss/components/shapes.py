"""Load shapes as profiles that give OpenDSS's value at every instant."""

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
            engine.warn("Shapes with no points are taken as 1", engine.title(full_name))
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
    return Profile(times_s, values, held=held, period_s=float(hours[-1] * 3600), on_clock=True)


def _stepped(values: Reals, interval_s: float) -> Profile:
    """Point k, counted from 1, holds while t / interval rounds to k; 0 is the last point."""
    count = len(values) * (1 + len(values) % 2)  # halves round to even, so an odd count repeats in two laps
    k = np.arange(count + 1)
    starts_s = np.maximum((k - 0.5) * interval_s + _JUST_AFTER_S * (k % 2), 0)
    return Profile(starts_s, values[(k - 1) % len(values)], True, count * interval_s, on_clock=True)
