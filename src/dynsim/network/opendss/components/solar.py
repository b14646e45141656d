"""A PV system's output through time. Its shape is of irradiance, which the output does not follow in
proportion: temperature, efficiency, the cut-in and the inverter's rating come between."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.profile import Profile
from dynsim.network.circuit import Shapes
from dynsim.network.opendss.components.shapes import MODES, STEADY, Shape, profile
from dynsim.network.opendss.language.engine import Engine

Curve = tuple[tuple[float, ...], tuple[float, ...]]
_NO_KVAR = replace(STEADY, values=np.zeros(1))


@dataclass(frozen=True)
class _Plant:
    """Powers are per unit of the inverter's rating, so like plants of any size share their profiles."""

    panel_pu: float  # at a multiplier of 1, before the temperature curve
    most_p_pu: float
    cut_in_pu: float
    cut_out_pu: float
    efficiency: Curve | None  # against the panel's power
    derating: Curve | None  # against temperature
    temperature_c: float
    q_pu: float  # where the script gives kvar
    q_per_p: float  # where it gives a power factor
    q_limits_pu: tuple[float, float]
    q_needs_sun: bool
    keeps: str  # at the rating: "p", "q" or "pf"


def solar_shapes(engine: Engine, name: str, shapes: dict[Shapes, Shape]) -> dict[Shapes, dict[str, Any]]:
    engine.select(name)
    temperatures = {mode: engine.text(f"t{mode}") or engine.text("tdaily") for mode in MODES}
    if not shapes and not any(temperatures.values()):
        return {}
    if engine.number("%pminnovars") > 0 or engine.number("%pminkvarmax") > 0:
        engine.warn("%PminNoVars and %PminkvarMax are not applied along shapes", engine.title(name))
    kva = engine.number("kva")
    plant = _plant(engine, name, kva)
    keys: dict[Shapes, dict[str, Any]] = {}
    for mode in MODES:
        if mode in shapes or temperatures[mode]:
            sun = shapes[mode].p if mode in shapes else STEADY
            p, q = _output(plant, sun, _temperature(engine, temperatures[mode]))
            keys[mode] = {"kw": -kva, "kvar": -kva, "profile": p, "q_profile": q}
    return keys


def _plant(engine: Engine, name: str, kva: float) -> _Plant:
    number = engine.number
    pf = number("pf")
    curves = engine.text("effcurve"), engine.text("p-tcurve")
    plant = _Plant(
        panel_pu=round(number("irradiance") * number("pmpp") / kva, 12),
        most_p_pu=round(number("%pmpp") / 100 * number("pmpp") / kva, 12),
        cut_in_pu=number("%cutin") / 100,
        cut_out_pu=number("%cutout") / 100,
        temperature_c=number("temperature"),
        q_pu=0.0,
        q_per_p=math.sqrt(max(1 - pf**2, 0)) / pf if pf else 0.0,
        q_limits_pu=(-number("kvarmaxabs") / kva, number("kvarmax") / kva),
        q_needs_sun=engine.flag("varfollowinverter"),
        keeps="pf" if engine.flag("pfpriority") else "p" if engine.flag("wattpriority") else "q",
        efficiency=_curve(engine, curves[0]),
        derating=_curve(engine, curves[1]),
    )
    # The engine tells only the kvar that its limits leave. In the dark it tells the kvar asked for, if any.
    engine.edit(name, "irradiance=0 %cutin=0 %cutout=0 varfollowinverter=no pfpriority=no %pminnovars=0")
    kvar = float(engine.ask(name, "kvar"))
    return replace(plant, q_pu=kvar / kva, q_per_p=0.0) if kvar else plant


@functools.cache
def _output(plant: _Plant, sun: Profile, temperature: Profile | None) -> tuple[Profile, Profile]:
    """P and Q per unit, on the times of the irradiance, or of the temperature where only that moves."""
    grid = temperature if temperature and len(sun.values) == 1 else sun
    celsius = temperature.at(grid.times_s) if temperature else np.array([plant.temperature_c])
    panel = plant.panel_pu * sun.at(grid.times_s) * _along(plant.derating, celsius)
    # Between the two thresholds the inverter stays as it was.
    decided = (panel >= plant.cut_in_pu) | (panel < plant.cut_out_pu)
    last_decided = np.maximum.accumulate(np.where(decided, np.arange(len(panel)), 0))
    on = panel[last_decided] >= plant.cut_out_pu
    p = np.minimum(panel * _along(plant.efficiency, panel), plant.most_p_pu) * on
    q = np.clip(plant.q_pu + plant.q_per_p * p, *plant.q_limits_pu) * (on | (not plant.q_needs_sun))
    if plant.keeps == "pf":
        p, q = np.array([p, q]) / np.maximum(np.hypot(p, q), 1)
    elif plant.keeps == "p":
        p = np.minimum(p, 1)
        q = np.sign(q) * np.minimum(np.abs(q), np.sqrt(1 - p**2))
    else:
        q = np.clip(q, -1, 1)
        p = np.minimum(p, np.sqrt(1 - q**2))
    return replace(grid, values=p), replace(grid, values=q) if q.any() else _NO_KVAR


def _along(curve: Curve | None, at: Reals) -> Reals:
    """Straight lines through a curve's points, carried on past its ends."""
    if curve is None or len(curve[0]) == 1:
        return np.full_like(at, curve[1][0] if curve else 1.0)
    x, y = np.array(curve)
    k = np.clip(np.searchsorted(x, at), 1, len(x) - 1)
    return y[k - 1] + (at - x[k - 1]) * (y[k] - y[k - 1]) / (x[k] - x[k - 1])


@functools.cache
def _curve(engine: Engine, name: str) -> Curve | None:
    if not name:
        return None
    x, y = (tuple(engine.ask_numbers(f"xycurve.{name}", key)) for key in ("xarray", "yarray"))
    return (x, y) if x else None


@functools.cache
def _temperature(engine: Engine, name: str) -> Profile | None:
    if not name:
        return None
    celsius, interval_h, hours = (
        engine.ask_numbers(f"tshape.{name}", k) for k in ("temp", "interval", "hour")
    )
    return profile(np.array(celsius), interval_h[0], np.array(hours)) if celsius else None
