"""Lines, transformers, capacitors, reactors, faults and sources, as primitive admittances."""

import math
from dataclasses import replace

import numpy as np

from dynsim.base.arrays import Flags
from dynsim.base.errors import InputError
from dynsim.network.circuit import Element, Source
from dynsim.network.opendss.buses import ABSENT, Nodes
from dynsim.network.opendss.engine import Engine
from dynsim.network.opendss.shapes import MODES, ShapeLibrary

# OpenDSS's classes, and the kind of element that each becomes.
KINDS = {
    "vsource": "source",
    "line": "line",
    "transformer": "transformer",
    "autotrans": "transformer",
    "capacitor": "capacitor",
    "reactor": "reactor",
    "fault": "fault",
    "gictransformer": "transformer",
    "gicline": "reactor",  # at power frequency, the GIC elements are only their impedances
    "gicsource": "reactor",
}
_KM = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1.0,
    "m": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}
_NEGLIGIBLE_SIEMENS = 1e-8


def read_elements(engine: Engine, nodes: Nodes) -> dict[str, Element]:
    """The enabled elements as they stand, by their full names in OpenDSS."""
    elements: dict[str, Element] = {}
    for kind in KINDS:
        for name in engine.each(kind):
            elements[name] = element = _element(engine, nodes, name)
            if kind != KINDS[kind] and name.replace(kind, KINDS[kind], 1) in elements:
                element.name += f"_{kind}"
            elif kind == "fault" and element.admittance.any():
                engine.warn("The script's faults stay on for the whole run", element.name)
            elif kind == "fault":
                engine.warn("The script's timed faults never come on; use a fault event", element.name)
    return elements


def open_conductors(engine: Engine) -> Flags:
    """Of the active element: a row a terminal, a column a phase."""
    element = engine.element
    flags = np.zeros((element.NumTerminals, element.NumPhases), bool)
    for row, terminal in enumerate(flags, 1):
        if element.IsOpen(row, 0):  # any of them
            terminal[:] = [element.IsOpen(row, phase + 1) for phase in range(len(terminal))]
    return flags


def close_all(engine: Engine) -> None:
    element = engine.element
    for terminal in range(1, element.NumTerminals + 1):
        for conductor in range(1, element.NumConductors + 1):
            element.Close(terminal, conductor)


def make_closable(engine: Engine, nodes: Nodes, elements: dict[str, Element]) -> None:
    """Give each open element its closed admittance, and add the disabled lines that could close a loop.

    This leaves the engine's circuit changed, so it comes last.
    """
    opened = [name for name, element in elements.items() if not element.closed]
    ties = [
        name
        for name in engine.each("line", enabled=False)
        if all(nodes.bus(terminal) is not None for terminal in engine.element.BusNames)
    ]
    if not opened and not ties:
        return
    for name in opened + ties:
        engine.select(name)
        engine.element.Enabled = True
        close_all(engine)
    engine.rebuild()
    for name in opened:
        engine.select(name)
        element = elements[name]
        left, element.admittance = element.admittance, engine.admittance()
        if element.kind == "line" and np.abs(left).max() > _NEGLIGIBLE_SIEMENS:
            # Open at one end, a line still draws its charging current at the other.
            element.admittance -= left
            charging = f"capacitor.{element.name.partition('.')[2]}_charging"
            elements[f"{name} charging"] = Element(charging, element.nodes, left, phases=element.phases)
    nodes.follow_renumbering()
    for name in ties:
        engine.select(name)
        if ABSENT not in nodes.of_element():
            elements[name] = replace(_element(engine, nodes, name), closed=False)


def read_sources(engine: Engine, elements: dict[str, Element], library: ShapeLibrary) -> list[Source]:
    sources = []
    frequency_hz = engine.circuit.Solution.Frequency
    for name in engine.each("vsource"):
        element = elements[name]
        count = element.phases
        volts = 1000 * engine.number("basekv") / (2 * math.sin(math.pi / count) if count > 1 else 1)
        turn = {"p": -1, "n": 1, "z": 0}[engine.text("sequence")[0]]
        angles = math.radians(engine.number("angle")) + turn * 2 * np.pi * np.arange(count) / count
        source = Source(element, volts * np.exp(1j * angles), engine.number("pu"))
        sources.append(source)
        if abs((own_hz := engine.number("frequency")) - frequency_hz) > 1e-3:
            cause = (
                f"{element.name} runs at {own_hz:g} Hz in a circuit of {frequency_hz:g} Hz, so it gives 0 V"
            )
            if name == "vsource.source":
                raise InputError(f"{cause}. Put `Set DefaultBaseFrequency` before `New Circuit`.")
            engine.warn(cause)
            source.v_pu = 0.0
            continue
        for mode, shape in library.of({mode: engine.text(mode) for mode in MODES}).items():
            # Actual values are kV to neutral.
            source.shapes[mode] = (
                replace(shape.p, values=shape.p.values * 1000 / volts) if shape.in_kw else shape.p
            )
    if not sources:
        raise InputError("the circuit has no enabled voltage source.")
    return sources


def _element(engine: Engine, nodes: Nodes, full_name: str) -> Element:
    kind, _, name = full_name.partition(".")
    active = engine.element
    element = Element(
        f"{KINDS[kind]}.{engine.spelt(kind, name)}",
        nodes.of_element(),
        engine.admittance(),
        terminals=active.NumTerminals,
        phases=active.NumPhases,
    )
    if len(element.admittance) != len(element.nodes) or not np.isfinite(element.admittance).all():
        raise InputError(
            f"{element.name} has no finite admittance. Look for an impedance, a length or a rating of zero."
        )
    if kind in ("transformer", "autotrans"):  # open on one side, it is still magnetised from the other
        kv, kva = engine.numbers("kvs")[0], engine.numbers("kvas")[0]
        element.rating_a = kva / kv / (1 if element.phases == 1 else element.phases / math.sqrt(3))
        return element
    element.closed = not _is_cut(engine)
    if kind in ("line", "reactor"):
        element.rating_a = max(active.NormalAmps, 0.0)
    if kind == "line":
        element.length_km = _length_km(engine)
    return element


def _is_cut(engine: Engine) -> bool:
    element = engine.element
    some_open = any(element.IsOpen(terminal + 1, 0) for terminal in range(element.NumTerminals))
    return some_open and bool(open_conductors(engine).all(axis=1).any())


def _length_km(engine: Engine) -> float:
    length, units = engine.number("length"), engine.text("units")
    if units not in _KM and not engine.flag("switch") and (code := engine.text("linecode")):
        units = engine.ask(f"linecode.{code}", "units").lower()
    return length * _KM.get(units, 0.0)
