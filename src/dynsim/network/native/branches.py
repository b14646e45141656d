"""What joins two buses of one voltage level: lines, switches and reactors."""

import math
from collections.abc import Container, Mapping
from functools import cache

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from dynsim.base.arrays import Phasors
from dynsim.base.errors import InputError
from dynsim.network.circuit import Element
from dynsim.network.native.draft import Draft
from dynsim.network.native.keys import Named, look_up, refuse
from dynsim.network.native.line_codes import LineCode
from dynsim.network.native.matrices import Matrix, matrix_size, phase_matrix, series_admittance
from dynsim.network.terminals import PHASE_NODES, Terminal, parse_terminal

Ends = tuple[Terminal, Terminal]


class BranchTable(Named):
    from_bus: str
    to_bus: str
    phases: PositiveInt | None = None
    closed: bool = True
    rating_a: NonNegativeFloat = 0.0


class SwitchTable(BranchTable):
    r_ohm: PositiveFloat = 1e-4


class ReactorTable(BranchTable):
    r_ohm: Matrix = 0.0
    x_ohm: Matrix = 0.0
    r0_ohm: NonNegativeFloat | None = None
    x0_ohm: float | None = None


class LineTable(ReactorTable):
    c_nf: Matrix = 0.0
    c0_nf: NonNegativeFloat | None = None
    code: str | None = None
    length_km: PositiveFloat | None = None


OWN_IMPEDANCE = {"r_ohm", "x_ohm", "c_nf", "r0_ohm", "x0_ohm", "c0_nf"}


def add_switch(draft: Draft, switch: SwitchTable) -> None:
    ends = _ends(switch, None)
    admittance = series_admittance(switch.r_ohm, 0.0, None, None, len(ends[0].numbers))
    _add(draft, f"switch.{switch.name}", switch, ends, admittance)


def add_reactor(draft: Draft, reactor: ReactorTable) -> None:
    ends = _ends(reactor, matrix_size({"r_ohm": reactor.r_ohm, "x_ohm": reactor.x_ohm}))
    _add(draft, f"reactor.{reactor.name}", reactor, ends, _series(reactor, len(ends[0].numbers)))


def add_line(draft: Draft, line: LineTable, codes: Mapping[str, LineCode], loaded: Container[str]) -> None:
    """A line named in `loaded` bears a distributed load, so it is cut a quarter of the way along."""
    code = None
    if line.code is None:
        conductors = matrix_size({"r_ohm": line.r_ohm, "x_ohm": line.x_ohm, "c_nf": line.c_nf})
    else:
        code = look_up(line.code, codes, "line code")
        refuse(line, OWN_IMPEDANCE, "together with a code")
        if line.length_km is None:
            raise InputError("a line with a code needs a length, such as length_m or length_ft.")
        conductors = code.conductors
    start, end = _ends(line, conductors)
    sections = [(line.name, (start, end), 1.0)]
    if line.name.casefold() in loaded:
        cut = Terminal(f"{line.name}_quarter", start.numbers)
        sections = [(line.name, (start, cut), 0.25), (f"{line.name}_rest", (cut, end), 0.75)]

    size = len(start.numbers)
    for name, ends, share in sections:
        length_km = share * (line.length_km or 0.0)
        admittance = (
            code.admittance(size, length_km) if code else _own_pi(line, size, share, draft.frequency_hz)
        )
        element = _add(draft, f"line.{name}", line, ends, admittance)
        element.length_km = length_km
        element.rating_a = line.rating_a or (code.table.rating_a if code else 0.0)


def _own_pi(line: LineTable, size: int, share: float, frequency_hz: float) -> Phasors:
    admittance = _series(line, size) * (1 / share)
    if line.c0_nf is not None or isinstance(line.c_nf, np.ndarray) or line.c_nf:
        half_shunt = 1j * math.pi * frequency_hz * 1e-9 * share * phase_matrix(line.c_nf, line.c0_nf, size)
        admittance[:size, :size] += half_shunt
        admittance[size:, size:] += half_shunt
    return admittance


def _series(branch: ReactorTable, size: int) -> Phasors:
    return series_admittance(branch.r_ohm, branch.x_ohm, branch.r0_ohm, branch.x0_ohm, size)


def _ends(branch: BranchTable, conductors: int | None) -> Ends:
    start, end = parse_terminal(branch.from_bus), parse_terminal(branch.to_bus)
    count = conductors or len(start.numbers) or len(end.numbers) or branch.phases or 3
    if (branch.phases or 0) > count:
        raise InputError(f"phases = {branch.phases}, but there are only {count} conductors.")
    start, end = start.conductors(count), end.conductors(count)
    if start.numbers == end.numbers and start.bus.casefold() == end.bus.casefold():
        raise InputError(f"both ends are on '{start}'. Check from_bus and to_bus.")
    return start, end


def _add(draft: Draft, name: str, branch: BranchTable, ends: Ends, admittance: Phasors) -> Element:
    start, end = ends
    nodes = np.array(draft.nodes.add(start) + draft.nodes.add(end))
    draft.bases.tie(draft.nodes.place(start.bus), draft.nodes.place(end.bus))
    phases = branch.phases or _phases(start.numbers)
    return draft.add(Element(name, nodes, admittance, 2, phases, branch.closed, branch.rating_a))


@cache
def _phases(numbers: tuple[int, ...]) -> int:
    return sum(number in PHASE_NODES for number in numbers) or len(numbers)
