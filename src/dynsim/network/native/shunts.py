"""What hangs on one bus: capacitor banks and earthing impedances."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from dynsim.base.arrays import Phasors
from dynsim.base.errors import InputError
from dynsim.network.circuit import Element
from dynsim.network.native.draft import Draft
from dynsim.network.native.keys import Named
from dynsim.network.native.matrices import incidence
from dynsim.network.terminals import (
    PHASE_NODES,
    Connection,
    Terminal,
    coil_volts,
    coils,
    parse_terminal,
)


class CapacitorTable(Named):
    bus: str
    kv: PositiveFloat
    kvar: PositiveFloat
    connection: Connection = "wye"
    phases: int | None = Field(None, ge=1, le=3)
    steps: int = Field(1, ge=1, le=100)
    steps_on: NonNegativeInt | None = None
    closed: bool = True


class EarthingTable(Named):
    bus: str
    r_ohm: NonNegativeFloat = 0.0
    x_ohm: float = 0.0
    closed: bool = True


@dataclass
class Capacitor:
    """What a control needs to know of a bank."""

    name: str
    element: Element
    steps: list[Phasors]
    steps_on: int
    units: list[tuple[int, int]]  # of each phase, the element's two conductors


def add_capacitor(draft: Draft, bank: CapacitorTable) -> Capacitor:
    terminal = parse_terminal(bank.bus)
    phases = bank.phases or terminal.usual_phases()
    terminal = terminal.with_return(phases, bank.connection)
    own_star = phases > 1 and terminal.numbers[-1] not in PHASE_NODES  # a floating star point may be new
    draft.nodes.find(Terminal(terminal.bus, terminal.numbers[:-1]) if own_star else terminal)
    steps_on = bank.steps if bank.steps_on is None else bank.steps_on
    if steps_on > bank.steps:
        raise InputError(f"steps_on = {steps_on}, but steps = {bank.steps}.")

    units = coils(phases, bank.connection)
    across = incidence(units, phases + 1)
    unit_siemens = 1e3 * bank.kvar / phases / coil_volts(bank.kv, phases, bank.connection) ** 2
    step = (across.T @ across).astype(complex) * (1j * unit_siemens / bank.steps)
    nodes = np.array(draft.nodes.add(terminal))
    element = Element(f"capacitor.{bank.name}", nodes, steps_on * step, 1, phases, bank.closed)
    return Capacitor(bank.name, draft.add(element), [step] * bank.steps, steps_on, units)


def add_earthing(draft: Draft, earthing: EarthingTable) -> None:
    terminal = parse_terminal(earthing.bus)
    if len(terminal.numbers) != 1 or terminal.numbers == (0,):
        raise InputError(f"bus = '{terminal}' should name the one node to earth, such as '{terminal.bus}.4'.")
    z_ohm = complex(earthing.r_ohm, earthing.x_ohm)
    if not z_ohm:
        raise InputError(
            "the impedance is zero. Give r_ohm or x_ohm; to earth a conductor solidly, put it on node 0."
        )
    nodes = np.array(draft.nodes.find(terminal))
    draft.add(Element(f"earthing.{earthing.name}", nodes, np.array([[1 / z_ohm]]), 1, 1, earthing.closed))
