"""Lines, transformers, capacitors, reactors, faults and sources, as primitive admittances."""

import math
from dataclasses import replace

import numpy as np

from dynsim.base.arrays import Flags
from dynsim.base.errors import InputError
from dynsim.network.circuit import METRES, Element, Network, Source, balanced_volts
from dynsim.network.opendss.components.buses import ABSENT, Nodes
from dynsim.network.opendss.components.shapes import MODES, ShapeLibrary
from dynsim.network.opendss.language.engine import Engine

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
_NEGLIGIBLE_SIEMENS = 1e-8
# Open at one end, these still draw a current at the other. It becomes an element of its own.
_REMAINDERS = {"line": "capacitor.{}_charging", "transformer": "transformer.{}_magnetising"}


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
            elif kind == "capacitor" and engine.text("conn") == "delta" and engine.number("numsteps") > 1:
                engine.warn(
                    "As in OpenDSS, a delta bank gives more than its rated kvar with several steps in",
                    element.name,
                )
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


def make_closable(engine: Engine, nodes: Nodes, elements: dict[str, Element], network: Network) -> None:
    """Give each open element its closed admittance, and add the disabled lines that could close a loop.

    This leaves the engine's circuit changed, so it comes last.
    """
    _find_open(engine, elements, network)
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
        if _has_no_step_in(engine, name):
            engine.edit(name, f"states={[1] * len(engine.numbers('states'))}")
    engine.rebuild()
    for name in opened:
        engine.select(name)
        element = elements[name]
        left, element.admittance = element.admittance, engine.admittance()
        if element.kind in _REMAINDERS and np.abs(left).max() > _NEGLIGIBLE_SIEMENS:
            element.admittance -= left
            remainder = _REMAINDERS[element.kind].format(element.name.partition(".")[2])
            elements[f"{name} remainder"] = replace(
                element, name=remainder, admittance=left, closed=True, rating_a=0.0, length_km=0.0
            )
    nodes.follow_renumbering()
    for name in ties:
        engine.select(name)
        if ABSENT not in nodes.of_element():
            elements[name] = replace(_element(engine, nodes, name), closed=False)


def _find_open(engine: Engine, elements: dict[str, Element], network: Network) -> None:
    """Mark the transformers and capacitors that an event can close, and name what none can."""
    regulated = {regulator.element for regulator in network.regulators}
    switched = {control.element for control in network.capacitor_controls}
    for name, element in elements.items():
        if not element.closed or element in switched:
            continue
        engine.select(name)
        if _has_no_step_in(engine, name):
            element.closed = False
        elif (flags := open_conductors(engine)).any():
            cut = np.asarray(flags.all(axis=1))
            buses = [terminal.partition(".")[0] for terminal in engine.element.BusNames]
            joined = {bus for bus, is_cut in zip(buses, cut, strict=True) if not is_cut}
            if element.kind == "transformer" and cut.any() and len(joined) < 2 and element not in regulated:
                element.closed = False
            else:
                engine.warn("A connect event does not close the open conductors of these", element.name)


def _has_no_step_in(engine: Engine, name: str) -> bool:
    return name.startswith("capacitor.") and not any(engine.numbers("states"))


def read_sources(engine: Engine, elements: dict[str, Element], library: ShapeLibrary) -> list[Source]:
    sources = []
    frequency_hz = engine.circuit.Solution.Frequency
    for name in engine.each("vsource"):
        element = elements[name]
        turn = {"p": -1, "n": 1, "z": 0}[engine.text("sequence")[0]]
        volts = balanced_volts(engine.number("basekv"), element.phases, engine.number("angle"), turn)
        source = Source(element, volts, engine.number("pu"))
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
                replace(shape.p, values=shape.p.values * 1000 / abs(volts[0])) if shape.in_kw else shape.p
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
    if units not in METRES and not engine.flag("switch") and (code := engine.text("linecode")):
        units = engine.ask(f"linecode.{code}", "units").lower()
    return length * METRES.get(units, 0.0) / 1e3
