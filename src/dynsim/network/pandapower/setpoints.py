"""The sources' voltages and the generators' reactive powers that give a net's set points.

pandapower holds a grid's bus at its set point, whatever the current. In a fault the grid's impedance matters,
so the source stands behind it, at the voltage that gives the set point under the net's own load.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import root
from scipy.sparse.linalg import splu

from dynsim.base.arrays import Phasors, Reals
from dynsim.base.errors import InputError
from dynsim.network.circuit import EARTH, Customer, Element, Network, Source
from dynsim.network.no_load import STRAY_VA, nodal_matrix
from dynsim.network.pandapower.draft import POSITIVE, Draft, in_phases, nodes_of, pi_section
from dynsim.network.pandapower.tables import Row
from dynsim.network.terminals import parse_terminal

VOLTAGE_FACTOR = 1.1  # IEC 60909's c, as in pandapower's three-phase power flow
STIFF_MVA = 1e7
_HOLDING_MVA = 1e9


class Grid(NamedTuple):
    source: Source
    z_ohm: complex  # in the positive sequence
    holding_ohm: float
    holding: Phasors  # its admittance as pandapower has it, stiff in the positive sequence


class Regulating(NamedTuple):
    customer: Customer
    bus: int
    v_pu: float


def add_grid(draft: Draft, row: Row) -> Grid:
    bus = draft.bus(row)
    if "s_sc_max_mva" not in row.cells:
        draft.warn(
            row,
            "no short-circuit power is given, so the grid is stiff. For faults, set s_sc_max_mva and rx_max.",
        )
    elif "x0x_max" not in row.cells:
        draft.warn(
            row,
            "no zero-sequence impedance is given, so it is taken as the positive. Set x0x_max and r0x0_max.",
        )
    direction = complex(row.number("rx_max", 0.1), 1)
    z_ohm = (
        VOLTAGE_FACTOR
        * draft.kv[bus] ** 2
        / row.positive("s_sc_max_mva", STIFF_MVA)
        * direction
        / abs(direction)
    )
    zero_ohm = z_ohm.imag * row.positive("x0x_max", 1.0) * complex(row.number("r0x0_max", direction.real), 1)
    nodes = np.r_[nodes_of(bus), [EARTH] * 3]
    element = Element(
        draft.named("source", row.name), nodes, in_phases(pi_section(zero_ohm), pi_section(z_ohm))
    )
    draft.elements.append(element)
    draft.earthed.append(bus)

    volts = 1e3 * draft.kv[bus] / 3**0.5 * np.exp(1j * np.radians(row.number("va_degree", 0.0))) * POSITIVE
    holding_ohm = draft.kv[bus] ** 2 / _HOLDING_MVA
    holding = in_phases(pi_section(zero_ohm), pi_section(holding_ohm), pi_section(z_ohm))
    return Grid(Source(element, volts, row.positive("vm_pu", 1.0)), z_ohm, holding_ohm, holding)


def meet_setpoints(network: Network, grids: list[Grid], generators: list[Regulating]) -> None:
    flow = _Flow(network, grids)
    live = [
        one for one in generators if abs(flow.no_load_volts[3 * one.bus]) > 0.3 * network.base_volts[one.bus]
    ]

    def errors_pu(mvar: Reals) -> list[float]:
        for generator, drawn_mvar in zip(live, mvar, strict=True):
            generator.customer.keys["kvar"] = 1e3 * float(drawn_mvar)
        volts = flow.volts()
        return [
            abs(_positive(volts[nodes_of(one.bus)])) / network.base_volts[one.bus] - one.v_pu for one in live
        ]

    if live:
        mvar = root(errors_pu, np.zeros(len(live)), method="lm", options={"eps": 1e-4}).x
        if (worst := np.abs(errors_pu(mvar))).max() > 1e-6:
            raise InputError(
                f"{network.origin}: {live[worst.argmax()].customer.keys['name']} cannot hold its vm_pu, "
                "perhaps against another on its bus. Make it an sgen, with pandapower's replace_gen_by_sgen."
            )
    volts = flow.volts()
    for source, z_ohm, holding_ohm, _ in grids:
        held_volts = source.v_pu * source.volts[0]
        amperes = (held_volts - _positive(volts[source.element.nodes[:3]])) / holding_ohm
        ratio = (held_volts + (z_ohm - holding_ohm) * amperes) / source.volts[0]
        source.volts, source.v_pu = source.volts * ratio / abs(ratio), float(abs(ratio))


def _positive(phases: Phasors) -> complex:
    return phases @ POSITIVE.conj() / 3


class _Flow:
    """The net's power flow with its grids held, by iterating on the customers' currents."""

    def __init__(self, network: Network, grids: list[Grid]) -> None:
        self._network, self._base_volts = network, network.base_volts[network.node_bus]
        holding = {grid.source.element: grid.holding for grid in grids}
        admittances = [(one, holding.get(one, one.admittance)) for one in network.elements if one.closed]
        matrix = nodal_matrix(admittances, len(self._base_volts))
        self._lu = splu((matrix + sparse.diags_array(STRAY_VA / self._base_volts**2)).tocsc())
        amperes = np.zeros(len(self._base_volts), complex)
        for source, _, holding_ohm, _ in grids:
            amperes[source.element.nodes[:3]] += source.v_pu * source.volts / holding_ohm
        self.no_load_volts = self._lu.solve(amperes)

        places = {name: place for place, name in enumerate(network.buses)}
        self._owners, ends = [], []
        for customer in network.customers:
            bus, numbers = parse_terminal(customer.keys["bus"])
            nodes = [3 * places[bus] + number - 1 for number in numbers]
            for k in range(customer.keys["phases"]):
                is_delta = customer.keys["connection"] == "delta"
                ends.append((nodes[k], nodes[(k + 1) % len(nodes)] if is_delta else EARTH))
                self._owners.append(customer.keys)
        self._ends = np.array(ends, dtype=int).reshape(-1, 2).T

    def volts(self) -> Phasors:
        start, end = self._ends
        va = 1e3 * np.array([complex(keys["kw"], keys["kvar"]) / keys["phases"] for keys in self._owners])
        zip_p, zip_q = (
            np.array([keys.get(law, (0, 0, 1)) for keys in self._owners]).reshape(-1, 3).T
            for law in ("zip_p", "zip_q")
        )
        rated_volts = self._base_volts[start] * np.where(end == EARTH, 1, 3**0.5)
        volts = self.no_load_volts
        for _ in range(500):
            across = volts[start] - np.r_[volts, 0][end]
            u = np.maximum(abs(across) / rated_volts, 0.7)  # below this a load is an impedance
            drawn_va = va.real * np.polyval(zip_p, u) + 1j * va.imag * np.polyval(zip_q, u)
            currents = drawn_va.conj() * across / (u * rated_volts) ** 2
            amperes = np.zeros(len(volts) + 1, complex)
            np.add.at(amperes, end, currents)
            np.add.at(amperes, start, -currents)
            volts = self.no_load_volts + self._lu.solve(amperes[:-1])
            change_pu = abs(volts[start] - np.r_[volts, 0][end] - across) / rated_volts
            if change_pu.max(initial=0) < 1e-8:
                return volts
        worst = self._network.node_name(start[np.nan_to_num(change_pu, nan=np.inf).argmax()])
        raise InputError(
            f"{self._network.origin}: the net's own power flow does not converge, least of all at "
            f"{worst}. Check the loads there. "
            "A load needs an earthed winding to return by, unless its type is 'delta'."
        )
