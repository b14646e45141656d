"""A PV system's output through time. Its shape is of irradiance, which the output does not follow in
proportion: temperature, efficiency, the cut-in and the inverter's rating come between."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.profile import Profile
from dynsim.network.circuit import Customer, Shapes
from dynsim.network.opendss.components.inverters import inverter_keys
from dynsim.network.opendss.components.shapes import (
    MODES,
    STEADY,
    Curve,
    ShapeLibrary,
    aligned,
    along,
    curve,
    listed_shape,
)
from dynsim.network.opendss.language.engine import Engine

_NO_KVAR = replace(STEADY, values=np.zeros(1))


@dataclass(frozen=True)
class _Array:
    """Powers are per unit of the inverter's rating, so like plants of any size share their profiles."""

    panel_pu: float  # at a multiplier of 1, before the temperature curve
    cut_in_pu: float
    cut_out_pu: float
    efficiency: Curve | None  # against the panel's power
    derating: Curve | None  # against temperature
    temperature_c: float


def solar_shapes(engine: Engine, library: ShapeLibrary, name: str) -> dict[Shapes, dict[str, Any]]:
    """Of a system that no control acts on. Its P and Q do not depend on the voltage, so they are profiles."""
    keys = _keys(engine, name)
    kva = keys["rating_kva"]
    settings = (keys[key] for key in ("p_max_pu", "q_per_p", "q_limits_pu", "q_needs_p", "priority"))
    limited = functools.partial(_output, -keys["kvar"] / kva, *settings)
    return {
        mode: {"kw": -kva, "kvar": -kva} | dict(zip(("profile", "q_profile"), limited(power), strict=True))
        for mode, power in _available_by_mode(engine, library, name).items()
        if mode
    }


def as_controlled(engine: Engine, library: ShapeLibrary, name: str, customer: Customer) -> None:
    """Give a customer the inverter's keys, and the power that is available to it."""
    customer.keys |= {"type": "inverter"} | _keys(engine, name)
    kva, available = customer.keys["rating_kva"], _available_by_mode(engine, library, name)
    customer.keys["kw"] = -kva * float(available[None].values[0]) + 0.0
    customer.shapes = {mode: {"kw": -kva, "profile": power} for mode, power in available.items() if mode}


def _keys(engine: Engine, name: str) -> dict[str, Any]:
    keys = inverter_keys(engine, name)
    return keys | {
        "p_max_pu": round(engine.number("%pmpp") / 100 * engine.number("pmpp") / keys["rating_kva"], 12)
    }


def _available_by_mode(engine: Engine, library: ShapeLibrary, name: str) -> dict[Shapes | None, Profile]:
    """That of a snapshot is under None."""
    engine.select(name)
    number = engine.number
    temperatures = {mode: engine.text(f"t{mode}") or engine.text("tdaily") for mode in MODES}
    names = {mode: engine.text(mode) for mode in MODES}
    curves = engine.text("effcurve"), engine.text("p-tcurve")
    array = _Array(
        panel_pu=round(number("irradiance") * number("pmpp") / number("kva"), 12),
        cut_in_pu=number("%cutin") / 100,
        cut_out_pu=number("%cutout") / 100,
        temperature_c=number("temperature"),
        efficiency=curve(engine, curves[0]),
        derating=curve(engine, curves[1]),
    )
    shapes = library.of(names)
    available: dict[Shapes | None, Profile] = {None: _available(array, STEADY, None)}
    for mode in (mode for mode in MODES if mode in shapes or temperatures[mode]):
        celsius = listed_shape(engine, "tshape", temperatures[mode], "temp")
        available[mode] = _available(array, shapes[mode].p if mode in shapes else STEADY, celsius)
    return available


@functools.cache
def _available(array: _Array, sun: Profile, celsius: Profile | None) -> Profile:
    sun, celsius = aligned(sun, celsius or replace(STEADY, values=np.array([array.temperature_c])))
    panel = array.panel_pu * sun.values * along(array.derating, celsius.values)
    # Between the two thresholds the inverter stays as it was.
    decided = (panel >= array.cut_in_pu) | (panel < array.cut_out_pu)
    last_decided = np.maximum.accumulate(np.where(decided, np.arange(len(panel)), 0))
    on = panel[last_decided] >= array.cut_out_pu
    return replace(sun, values=panel * along(array.efficiency, panel) * on)


@functools.cache
def _output(
    q_pu: float,
    p_max_pu: float,
    q_per_p: float,
    q_limits_pu: tuple[float, float],
    q_needs_p: bool,
    priority: str,
    available: Profile,
) -> tuple[Profile, Profile]:
    p = np.minimum(available.values, p_max_pu)
    asked = (q_pu + q_per_p * p) * ((p > 0) | (not q_needs_p))
    q = np.clip(asked, *q_limits_pu)
    if priority == "power_factor":
        p = p * np.divide(q, asked, np.ones_like(p), where=q != asked)
        p, q = np.array([p, q]) / np.maximum(np.hypot(p, q), 1)
    elif priority == "p":
        p = np.minimum(p, 1)
        q = np.sign(q) * np.minimum(np.abs(q), np.sqrt(1 - p**2))
    else:
        q = np.clip(q, -1, 1)
        p = np.minimum(p, np.sqrt(1 - q**2))
    return replace(available, values=p), replace(available, values=q) if q.any() else _NO_KVAR
