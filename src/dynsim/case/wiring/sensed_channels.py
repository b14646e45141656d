"""Wiring a device to the channels of the network that its keys name, and to an element that it switches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsim.base.errors import InputError, listing, suggestion
from dynsim.case.wiring.terminals import SEQUENCES, Buses
from dynsim.modelling import channels
from dynsim.modelling.batch import Batch, Drive, Through, Wiring
from dynsim.modelling.channels import CONDUCTORS, Reading, base_key, with_channels
from dynsim.network.circuit import EARTH, Element
from dynsim.network.terminals import NEUTRAL

OF_NODES = ("v_pu", "v_neutral_pu", "v_volts", "angle_deg")
OF_BUSES = ("v_positive_pu", "unbalance_percent")
OF_ELEMENTS = ("p_kw", "q_kvar", "i_a", "i1_a", "i2_a", "i3_a", "i4_a", "loading_percent")
USUAL_AMPERES = 100.0
# Of an element's short-circuit current. On a smaller base, rounding would keep its port from converging.
LEAST_BASE_SHARE = 1e-5

Wire = tuple[int, int, complex, int, int]  # port, node, weight; row and column of an admittance, or −1 and 0


class Sensed(NamedTuple):
    reading: Reading
    wires: list[Wire]
    base: float = 1.0  # the channel's value at 1 pu
    element: Element | None = None
    base_amperes: float = 1.0


def sensed(channel: str, buses: Buses) -> Sensed:
    owner, _, signal = channel.rpartition(".")
    signal = signal.casefold()
    if owner and signal in OF_ELEMENTS:
        return _of_element(element_named(owner, buses), signal, buses)
    if not owner or signal not in OF_NODES + OF_BUSES:
        raise InputError(
            f"{channel!r} cannot be read by a model. It can read a node's {listing(OF_NODES)}; a bus's "
            f"{listing(OF_BUSES)}; and an element's {listing(OF_ELEMENTS, 8)}."
        )
    network, nodes = buses.network, buses.listed(owner)
    if EARTH in nodes or len(nodes) != (1 if signal in OF_NODES else 3):
        whose = f"one node, as in '{owner.partition('.')[0]}.1.{signal}'"
        raise InputError(f"{signal} is of {whose if signal in OF_NODES else 'a bus with three phases'}.")
    bus, node = network.node_bus[nodes[0]], nodes[0]
    base_volts = float(network.base_volts[bus])
    if signal in OF_BUSES:
        reading = channels.SIZE if signal == "v_positive_pu" else channels.PERCENT_OF_FIRST
        return Sensed(
            reading,
            [
                (port, node, weight / (3 * base_volts), -1, 0)
                for port, sequence in enumerate(("positive", "negative")[: reading.ports])
                for node, weight in zip(nodes, SEQUENCES[sequence], strict=True)
            ],
        )
    wires: list[Wire] = [(0, node, 1 / base_volts, -1, 0)]
    if signal == "v_neutral_pu" and network.node_number[node] < NEUTRAL:
        wires.append((0, buses.neutrals[bus], -1 / base_volts, -1, 0))
    reading = channels.DEGREES if signal == "angle_deg" else channels.SIZE
    return Sensed(reading, wires, base_volts if signal == "v_volts" else 1.0)


def element_named(written: str, buses: Buses) -> Element:
    """With or without its kind."""
    folded = written.casefold()
    found = [e for e in buses.elements if e.name.casefold() == folded] or [
        e for e in buses.elements if e.name.casefold().partition(".")[2] == folded
    ]
    if len(found) > 1:
        raise InputError(f"{written!r} could be {listing(e.name for e in found)}. Write the one you mean.")
    if not found:
        choices = suggestion(written, (e.name for e in buses.elements))
        raise InputError(f"the network has no line, transformer or other element {written!r}. {choices}")
    return found[0]


def _of_element(element: Element, signal: str, buses: Buses) -> Sensed:
    """At its first terminal, as its meter has it."""
    network, nodes = buses.network, element.nodes.tolist()
    width = (len(nodes) - element.phases * (element.kind == "source")) // element.terminals
    base_volts = float(network.base_volts[network.node_bus[max(nodes[:width])]])
    short_circuit_a = abs(element.admittance[0, 0]) * base_volts
    base_a = max(element.rating_a or USUAL_AMPERES, LEAST_BASE_SHARE * short_circuit_a)

    def currents(rows: Sequence[int], first_port: int = 0) -> list[Wire]:
        ports = enumerate(rows, first_port)
        return [(port, node, 0, row, column) for port, row in ports for column, node in enumerate(nodes)]

    live = [row for row in range(width) if nodes[row] != EARTH]
    if signal in ("p_kw", "q_kvar"):
        if len(live) > CONDUCTORS:
            raise InputError(f"{element.name} has over {CONDUCTORS} conductors, so its power cannot be read.")
        wires: list[Wire] = [(port, nodes[row], 1 / base_volts, -1, 0) for port, row in enumerate(live)]
        reading = channels.ACTIVE if signal == "p_kw" else channels.REACTIVE
        return Sensed(
            reading, wires + currents(live, CONDUCTORS), 1e-3 * base_volts * base_a, element, base_a
        )
    if signal in ("i_a", "loading_percent"):
        if element.phases > 3:
            raise InputError(f"{element.name} has over three phases, so its current cannot be read.")
        if signal != "i_a" and not element.rating_a:
            raise InputError(f"{element.name} has no rating, and so no loading. Read its i_a.")
        base = base_a if signal == "i_a" else 100 * base_a / (element.rating_a or 1)
        return Sensed(channels.GREATEST, currents(range(element.phases)), base, element, base_a)
    rows = [row for row in live if network.node_number[nodes[row]] == int(signal[1])]
    if not rows:
        raise InputError(f"{element.name} has no conductor on node {signal[1]}.")
    return Sensed(channels.SIZE, currents(rows[:1]), base_a, element, base_a)


def sensing(batch: Batch, named: dict[str, Sensed]) -> Batch:
    """`batch`, with every instance wired to the channel of each key."""
    parts, spans, port = [batch.wiring], [], len(batch.equations.ports)
    for one in named.values():
        wires = [wire for wire in one.wires if wire[1] != EARTH]
        ports, node, weight, row, column = (np.tile(c, batch.instances) for c in zip(*wires, strict=True))
        instance = np.repeat(np.arange(batch.instances), len(wires))
        spans.append((sum(len(part.node) for part in parts), row, column))
        parts.append(Wiring(instance, port + ports, node, weight + 0j, np.zeros(len(node), complex)))
        port += one.reading.ports
    wiring = Wiring._make(map(np.concatenate, zip(*parts, strict=True)))
    through = []
    for one, (start, row, column) in zip(named.values(), spans, strict=True):
        around = start, len(wiring.node) - start - len(row)
        if one.element:
            rows = np.pad(row, around, constant_values=-1)
            through.append(Through([one.element], rows, np.pad(column, around), 1 / one.base_amperes))
    return replace(
        batch,
        equations=with_channels(batch.equations, tuple((key, one.reading) for key, one in named.items())),
        keys=batch.keys.updated(**{base_key(key): one.base for key, one in named.items()}),
        wiring=wiring,
        also_through=through,
    )


def switching(written: str, buses: Buses) -> Drive:
    element, network = element_named(written, buses), buses.network
    if not element.closed:
        raise InputError(
            f"{element.name} is open in the network. Close it there, and give the control closed = false."
        )
    for control in (*network.regulators, *network.capacitor_controls):
        if control.element.name == element.name:  # type: ignore[attr-defined]
            raise InputError(f"{element.name} is driven by {control.name} already.")  # type: ignore[attr-defined]
    return Drive(element, "closed", lambda closed: closed * element.admittance, 0.0)
