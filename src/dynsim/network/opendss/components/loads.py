"""Loads, with the multipliers and shapes that OpenDSS would apply."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from dynsim.base.errors import InputError
from dynsim.base.profile import Profile
from dynsim.network.circuit import Customer, Shapes
from dynsim.network.opendss.components.shapes import STEADY, Shape, ShapeLibrary
from dynsim.network.opendss.language.engine import Engine

_FIXED_Q_MODELS = (6, 7)
_ADMITTANCE = 2  # of `set loadmodel`
_PROBE = "dynsim_one_kw"


def terminal_keys(engine: Engine, full_name: str) -> dict[str, Any]:
    """Where and how the active load or generator is connected."""
    element = engine.element
    bus = engine.spelt("bus", element.BusNames[0].partition(".")[0])
    kv = engine.number("kv")
    if not kv > 0:
        raise InputError(f"{engine.title(full_name)} needs a kv above zero.")
    return {
        "name": engine.title(full_name),
        "bus": ".".join([bus, *map(str, element.NodeOrder)]),
        "phases": element.NumPhases,
        "connection": "delta" if engine.text("conn") == "delta" else "wye",
        "kv": kv,
    }


def read_loads(engine: Engine, library: ShapeLibrary, opened: dict[str, str]) -> list[Customer]:
    """`opened` has the properties that give each open load its power back."""
    customers = []
    for name in engine.each("load"):
        if name in opened:
            engine.edit(name, opened[name])
        customer = _load(engine, library, name)
        if name in opened:
            customer.keys["connected"] = False
        if not np.isfinite([customer.keys["kw"], customer.keys["kvar"]]).all():
            raise InputError(f"{engine.title(name)} has no finite power. Is its pf 0?")
        customers.append(customer)
    return customers


def _load(engine: Engine, library: ShapeLibrary, name: str) -> Customer:
    solution, load = engine.circuit.Solution, engine.circuit.Loads
    load.Name = name.partition(".")[2]
    keys = terminal_keys(engine, name)
    model = 2 if solution.LoadModel == _ADMITTANCE else int(load.Model)
    keys |= {"opendss_model": model, "v_min_pu": load.Vminpu, "v_max_pu": load.Vmaxpu}
    keys["v_low_pu"] = engine.number("vlowpu")
    if model == 4:
        keys |= {"p_exponent": load.CVRwatts, "q_exponent": load.CVRvars}
    elif model == 8:
        zipv = engine.numbers("zipv")
        keys |= {"zip_p": zipv[:3], "zip_q": zipv[3:6], "v_cutoff_pu": zipv[6]}

    kw, kvar, status = load.kW, load.kvar, engine.text("status")
    names: dict[Shapes, str] = {"daily": load.daily, "yearly": load.Yearly, "duty": load.duty}
    growth = _growth(engine, load.Growth)

    def powers(multiplier: float) -> dict[str, Any]:
        factor = growth * multiplier
        return {"kw": kw * factor, "kvar": kvar if model in _FIXED_Q_MODELS else kvar * factor}

    customer = Customer(keys | powers(solution.LoadMult if status == "variable" else 1.0))
    if status == "fixed":
        return customer
    if status == "exempt" and solution.LoadMult != 1:
        customer.shapes["yearly"] = powers(solution.LoadMult)
    for mode, shape in library.of(names).items():
        changed = customer.shapes.setdefault(mode, {})
        changed |= shape_keys(shape, _kvar_per_kw(engine, name) if shape.in_kw else 0.0)
        if model in _FIXED_Q_MODELS:
            changed |= {"kvar": kvar, "q_profile": STEADY}
    return customer


def shape_keys(shape: Shape, kvar_per_kw: float = 0.0, sign: float = 1.0) -> dict[str, Any]:
    """The keys that make a customer follow a shape. `sign` is -1 for one that generates."""
    if not shape.in_kw:
        return {"profile": shape.p} | ({"q_profile": shape.q} if shape.q else {})
    if shape.q is None:
        return {"profile": shape.p, "kw": sign, "kvar": sign * kvar_per_kw}
    return {"profile": shape.p, "q_profile": _filled(shape.p, shape.q, kvar_per_kw), "kw": sign, "kvar": sign}


@functools.cache
def _filled(kw: Profile, kvar: Profile, kvar_per_kw: float) -> Profile:
    """OpenDSS takes a kvar of zero as not given, and falls back on the power factor."""
    if kvar_per_kw == 0 or kvar.values.all():
        return kvar
    return replace(kvar, values=np.where(kvar.values == 0, kvar_per_kw * kw.values, kvar.values))


def _kvar_per_kw(engine: Engine, name: str) -> float:
    """Under a shape in kW: by the power factor if the script gave one, else 0.

    The engine does not tell which, but shows it when the load is handed a shape of 1 kW.
    """
    engine.run(f"new loadshape.{_PROBE} npts=1 mult=[1] useactual=yes")
    engine.edit(name, f"duty={_PROBE}")
    return float(engine.ask(name, "kvar"))


def _growth(engine: Engine, shape: str) -> float:
    solution = engine.circuit.Solution
    year = solution.Year
    if year == 0:
        return 1.0
    if not shape:
        return (1 + solution.pctGrowth / 100) ** (year - 1)
    years, rates = (np.array(engine.ask_numbers(f"growthshape.{shape}", key)) for key in ("year", "mult"))
    # Each year's rate holds until the next one given, and tells in the year after.
    passed = np.arange(years[0], year)
    return float(rates[np.searchsorted(years, passed, "right") - 1].prod())
