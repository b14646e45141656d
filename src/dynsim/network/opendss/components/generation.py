"""Generators, PV, storage and other injections.

Storage, and PV under a control, are devices of their own. The rest are loads that draw negative power, and
each is held against OpenDSS's solution. Where the load model would give other currents, the solved output
is frozen instead, so that the operating point is OpenDSS's in any case.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsim.base.arrays import Phasors
from dynsim.network.circuit import Customer
from dynsim.network.opendss.components import solving
from dynsim.network.opendss.components.buses import branch_volts
from dynsim.network.opendss.components.dispatch import levels, while_above
from dynsim.network.opendss.components.elements import open_conductors
from dynsim.network.opendss.components.inverters import inverter_keys, read_inverter_controls
from dynsim.network.opendss.components.loads import shape_keys, terminal_keys
from dynsim.network.opendss.components.motors import motor_of
from dynsim.network.opendss.components.shapes import MODES, STEADY, ShapeLibrary
from dynsim.network.opendss.components.solar import as_controlled, solar_shapes
from dynsim.network.opendss.components.storage import as_storage
from dynsim.network.opendss.language.engine import Engine
from dynsim.network.terminals import PHASE_NODES

_MODELLED = ("generator", "pvsystem", "storage")
_FROZEN = ("isource", "indmach012", "vccs", "vsconverter", "upfc")
_GENERATOR_MODELS = {2: 2, 4: 6, 5: 7}  # and the load model of each; the others are constant power
_MACHINE = {
    "rating_kva": "kva", "x_d_pu": "xd", "x_d_transient_pu": "xdp", "x_subtransient_pu": "xdpp",
    "x_over_r": "xrdp", "inertia_s": "h", "damping_pu": "d",
}  # fmt: skip
_CONSTANT_CURRENT = 5
_TOLERANCE = 1e-6


@dataclass
class _Branch:
    terminal: str
    volts: complex
    kva: complex  # drawn


def read_generation(engine: Engine, library: ShapeLibrary, controls_on: bool) -> list[Customer]:
    curves = read_inverter_controls(engine) if controls_on else {}
    present = [kind for kind in _MODELLED + _FROZEN if list(engine.each(kind))]
    solved = bool(present) and solving.refine(engine)
    customers = []
    for kind in present:
        for name in engine.each(kind):
            if kind in _MODELLED:
                customers += _unit(engine, library, name, solved, curves.get(name, {}))
            elif solved and kind == "indmach012":
                engine.warn(
                    "Frozen at the currents OpenDSS solves for, unless a fleet replaces them",
                    engine.title(name),
                )
                motor, parts = (
                    motor_of(engine, name),
                    _by_branch(engine.title(name), _conductor_branches(engine), 1),
                )
                customers += [Customer(part.keys, part_of=motor) for part in parts]
            elif solved:
                engine.warn("Not modelled, but frozen at the currents OpenDSS solves for", engine.title(name))
                model = _CONSTANT_CURRENT if kind == "isource" else 1
                customers += _by_branch(engine.title(name), _conductor_branches(engine), model)
            else:
                engine.warn(
                    "Not modelled, and left out because OpenDSS finds no solution", engine.title(name)
                )
    return customers


def _unit(
    engine: Engine, library: ShapeLibrary, name: str, solved: bool, curves: dict[str, Any]
) -> list[Customer]:
    kind = name.partition(".")[0]
    keys = terminal_keys(engine, name)
    model = int(engine.number("model"))
    is_open = open_conductors(engine).all()
    kva = 0j if is_open else -_output_kva(engine, name)
    keys |= {
        "kw": kva.real + 0.0,
        "kvar": kva.imag + 0.0,
        "opendss_model": _GENERATOR_MODELS.get(model, 1),
        "v_min_pu": engine.number("vminpu"),
        "v_max_pu": engine.number("vmaxpu"),
        "v_low_pu": 0.0,
    }
    customer = Customer(keys)
    if kind == "pvsystem":
        ratings = {"rating_kva": "kva", "peak_kw": "pmpp", "irradiance_pu": "irradiance"}
        customer.inverter = {key: engine.number(own) for key, own in ratings.items()}
    if kind == "generator" and not is_open:
        customer.inverter = {key: engine.number(own) for key, own in _MACHINE.items()}
    if not is_open and (
        curves or (kind == "storage" and engine.number("kwhrated") * engine.number("kwrated") > 0)
    ):
        if kind == "storage":
            keys |= inverter_keys(engine, name)
            customer.inverter = {"rating_kva": keys["rating_kva"]}
        (as_storage if kind == "storage" else as_controlled)(engine, library, name, customer)
        _give_curves(engine, customer, curves)
        return [customer]
    if kind == "generator" and model == 3:
        engine.warn("Generators that hold their voltage keep the kvar OpenDSS solves for", keys["name"])
    branches = _own_branches(engine, keys) if solved else []
    if kind == "pvsystem" and not is_open:
        customer.shapes = solar_shapes(engine, library, name)
    elif kind == "generator" and not is_open:
        _dispatch(engine, library, name, customer)
    if not branches or _reproduces(keys, branches):
        return [customer]
    engine.warn("Frozen at the output OpenDSS solves for", keys["name"])
    total = sum(branch.kva for branch in branches)
    keys |= {"kw": total.real, "kvar": total.imag, "opendss_model": 1}
    base = branch_volts(keys["kv"], keys["phases"], keys["connection"] == "wye")
    keys["v_min_pu"] = min(keys["v_min_pu"], 0.98 * min(abs(branch.volts) for branch in branches) / base)
    keys["v_max_pu"] = max(keys["v_max_pu"], 1.02 * max(abs(branch.volts) for branch in branches) / base)
    if _reproduces(keys, branches):
        return [customer]
    parts = _by_branch(keys["name"], branches, 1)
    for part in parts:
        part.shapes = {mode: _shared_out(changed, len(parts)) for mode, changed in customer.shapes.items()}
        part.inverter = customer.inverter and _shared_out(customer.inverter, len(parts))
    return parts


def _shared_out(keys: dict[str, Any], count: int) -> dict[str, Any]:
    return {
        key: value / count if key.endswith(("kw", "kvar", "kva")) else value for key, value in keys.items()
    }


def _output_kva(engine: Engine, full_name: str) -> complex:
    """What OpenDSS has the unit deliver inside its voltage band."""
    kind, _, name = full_name.partition(".")
    if kind == "storage":
        return complex(engine.number("kw"), engine.number("kvar"))
    unit = engine.circuit.Generators if kind == "generator" else engine.circuit.PVSystems
    unit.Name = name
    if kind == "generator" and unit.Model in (4, 5):  # no multiplier reaches a fixed kvar
        return complex(unit.kW, engine.number("kvar"))
    return complex(unit.kW, unit.kvar)


def _dispatch(engine: Engine, library: ShapeLibrary, name: str, customer: Customer) -> None:
    """A generator's shapes, and its stops while the load level or the price is under its `dispvalue`."""
    engine.select(name)
    model, fixed = engine.number("model"), engine.text("status") == "fixed"
    watched, threshold = engine.text("dispmode"), engine.number("dispvalue") * (not engine.flag("forceon"))
    multiplier = 1.0 if fixed else engine.circuit.Solution.GenMult
    rated = {"kw": -multiplier * engine.number("kw"), "kvar": -multiplier * engine.number("kvar")}
    names = {mode: "" if fixed else engine.text(mode) for mode in MODES}
    shapes = library.of(names)
    if not names["yearly"]:  # a generator's alone does not fall back on the daily shape
        shapes.pop("yearly", None)
    steady_q = {"kvar": customer.keys["kvar"], "q_profile": STEADY} if model in (3, 4, 5) else {}
    customer.shapes = {mode: shape_keys(shape, sign=-1.0) | steady_q for mode, shape in shapes.items()}
    if watched == "default" or threshold <= 0:
        return
    for mode, level in levels(engine, library, watched).items():
        if mode:
            keys = customer.shapes[mode] = rated | {"profile": STEADY} | customer.shapes.get(mode, {})
            keys |= {key: while_above(keys[key], level, threshold) for key in keys if key.endswith("profile")}


def _give_curves(engine: Engine, customer: Customer, curves: dict[str, Any]) -> None:
    keys = customer.keys
    keys |= curves
    if curves and keys["connection"] == "wye":
        keys["senses_to_earth"] = int(keys["bus"].rpartition(".")[2]) not in PHASE_NODES
        if not keys["senses_to_earth"]:
            engine.warn(
                "Between two phases, inverters read the voltage across them, not to earth as in OpenDSS",
                keys["name"],
            )


def _reproduces(keys: dict[str, Any], branches: list[_Branch]) -> bool:
    base = branch_volts(keys["kv"], keys["phases"], keys["connection"] == "wye")
    across = np.array([branch.volts for branch in branches])
    u = np.abs(across) / base
    within = np.clip(u, keys["v_min_pu"], keys["v_max_pu"])
    model = keys["opendss_model"]
    p = u**2 if model == 2 else (u / within) ** 2
    q = p if model == 1 else np.where((u == within) & (model == 6), 1, u**2)
    modelled = (keys["kw"] * p + 1j * keys["kvar"] * q) / keys["phases"]
    solved = np.array([branch.kva for branch in branches])
    errors = (modelled - solved) / across
    if _is_closed_delta(keys):
        errors -= errors.mean()  # a current that only circulates is not seen outside
    return bool(np.abs(errors * across).max() <= _TOLERANCE * max(np.abs(solved).max(), 1.0))


def _is_closed_delta(keys: dict[str, Any]) -> bool:
    return keys["connection"] == "delta" and keys["phases"] > 2


def _solution(engine: Engine) -> tuple[Phasors, Phasors]:
    """Volts at, and amperes into, the active element's conductors."""
    element = engine.element
    return np.asarray(element.Voltages).view(complex), np.asarray(element.Currents).view(complex)


def _own_branches(engine: Engine, keys: dict[str, Any]) -> list[_Branch]:
    """The solved power of each branch of a wye or a delta; none where the unit is dead."""
    volts, amperes = _solution(engine)
    bus, *numbers = keys["bus"].split(".")
    starts = np.arange(keys["phases"])
    wye = keys["connection"] == "wye"
    ends = np.full_like(starts, len(numbers) - 1) if wye else (starts + 1) % len(numbers)
    across = volts[starts] - volts[ends]
    if not (np.abs(across) > 1e-3).all():
        return []
    through = amperes[starts] if wye else np.cumsum(amperes[starts])
    if _is_closed_delta(keys):
        # The terminals do not show what circulates in a delta: take what shares the power most evenly.
        kva = across * through.conj()
        spread = across - across.mean()
        through = through - (np.vdot(spread, kva - kva.mean()) / np.vdot(spread, spread)).conj()
    return [
        _Branch(f"{bus}.{numbers[start]}.{numbers[end]}", v, v * i.conjugate() / 1000)
        for start, end, v, i in zip(starts, ends, across.tolist(), through.tolist(), strict=True)
    ]


def _conductor_branches(engine: Engine) -> list[_Branch]:
    """The solved power of each conductor, to earth; or to the last one, where the currents sum to zero."""
    element = engine.element
    volts, amperes = (values.reshape(element.NumTerminals, -1) for values in _solution(engine))
    numbers = np.reshape(element.NodeOrder, volts.shape)
    branches = []
    for terminal, v, i, nodes in zip(element.BusNames, volts, amperes, numbers, strict=True):
        bus = engine.spelt("bus", terminal.partition(".")[0])
        floats = element.NumTerminals == 1 and abs(i.sum()) < _TOLERANCE * np.abs(i).max()
        back, across = (nodes[-1], v - v[-1]) if floats else (0, v)
        branches += [
            _Branch(f"{bus}.{node}.{back}", volt, volt * ampere.conjugate() / 1000)
            for node, volt, ampere in zip(nodes, across.tolist(), i.tolist(), strict=True)
            if abs(volt) > 1e-3 and ampere
        ]
    return branches


def _by_branch(name: str, branches: list[_Branch], model: int) -> list[Customer]:
    """A single-phase customer a branch, rated at its solved voltage."""
    common = {"phases": 1, "connection": "wye", "opendss_model": model}
    common |= {"v_min_pu": 0.8, "v_max_pu": 1.2, "v_low_pu": 0.0}
    return [
        Customer(
            {"name": f"{name}_{count}" if len(branches) > 1 else name, "bus": branch.terminal}
            | {"kv": abs(branch.volts) / 1000, "kw": branch.kva.real, "kvar": branch.kva.imag}
            | common
        )
        for count, branch in enumerate(branches, 1)
    ]
