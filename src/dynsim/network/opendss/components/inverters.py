"""The settings of PV and storage inverters, with those of the `InvControl` that acts on each."""

import math
from typing import Any

import numpy as np

from dynsim.network.opendss.components.shapes import along, curve
from dynsim.network.opendss.language.engine import Engine
from dynsim.network.opendss.language.syntax import split

_FUNCTIONS = {"voltvar": (True, False), "voltwatt": (False, True), "vv_vw": (True, True)}
_WIDEST_PU = (0.0, 2.0)


def inverter_keys(engine: Engine, name: str) -> dict[str, Any]:
    """Its rating and its limits, in the keys of the device that stands for it."""
    engine.select(name)
    kva, pf = engine.number("kva"), engine.number("pf")
    priority = "power_factor" if engine.flag("pfpriority") else "p" if engine.flag("wattpriority") else "q"
    keys = {
        "rating_kva": kva,
        "q_limits_pu": (-engine.number("kvarmaxabs") / kva, engine.number("kvarmax") / kva),
        "q_needs_p": engine.flag("varfollowinverter"),
        "priority": priority,
    }
    kvar = engine.asked_kvar.get(name)
    q_per_p = math.sqrt(max(1 - pf**2, 0)) / pf if pf and kvar is None else 0.0
    if priority == "p" and (kvar or q_per_p) and engine.number("kvarmax") != engine.number("kvarmaxabs"):
        what = (
            "With wattpriority and unequal kvarmax and kvarmaxabs, OpenDSS leaps to the full rating once the "
            "reactive power passes the lesser; under a shape these keep their setting"
        )
        engine.warn(what, engine.title(name))
    return keys | {"kvar": -(kvar or 0.0) + 0.0, "q_per_p": q_per_p}


def read_inverter_controls(engine: Engine) -> dict[str, dict[str, Any]]:
    """The keys that the controls give each of their units, by its full name."""
    units: dict[str, dict[str, Any]] = {}
    for control in engine.each("invcontrol"):
        mode = engine.text("combimode") or engine.text("mode")
        settings = {key: engine.text(key) for key in ("vvc_curve1", "voltwatt_curve", "voltwattyaxis")}
        settings["reference"] = "spare" if engine.text("refreactivepower") == "varaval" else "limits"
        listed = [word.value for word in split(engine.text("derlist").strip("[]"))]
        if mode not in _FUNCTIONS:
            what = f"Inverter controls in the mode {mode!r} are not modelled; their units stay as settled"
            engine.warn(what, engine.title(control))
            continue
        for name in listed or [*engine.names("pvsystem"), *engine.names("storage")]:
            units.setdefault(name, {}).update(_curves(engine, name, settings, *_FUNCTIONS[mode]))
    return units


def _curves(
    engine: Engine, name: str, settings: dict[str, str], volt_var: bool, volt_watt: bool
) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if volt_var and (points := _points(engine, settings["vvc_curve1"])):
        keys |= {"volt_var_v_pu": points[0], "volt_var_q_pu": points[1]}
        keys["volt_var_reference"] = settings["reference"]
    if volt_watt and (points := _points(engine, settings["voltwatt_curve"])):
        engine.select(name)
        peak, percent = ("pmpp", "%pmpp") if name.startswith("pvsystem.") else ("kwrated", "%kwrated")
        peak_pu, axis = engine.number(peak) / engine.number("kva"), settings["voltwattyaxis"]
        base_pu = {"pmpppu": peak_pu, "pctpmpppu": peak_pu * engine.number(percent) / 100}.get(axis, 1.0)
        keys |= {"volt_watt_v_pu": points[0], "volt_watt_p_pu": tuple(base_pu * y for y in points[1])}
        keys["volt_watt_reference"] = "available" if axis == "pavailablepu" else "rating"
    return keys


def _points(engine: Engine, name: str) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
    """OpenDSS carries a curve on past its ends."""
    if (points := curve(engine, name)) is None:
        return None
    x, y = points
    ends = min(_WIDEST_PU[0], x[0]), max(_WIDEST_PU[1], x[-1])
    low, high = along(points, np.array(ends)).tolist()
    return (ends[0], *x, ends[1]), (low, *y, high)
