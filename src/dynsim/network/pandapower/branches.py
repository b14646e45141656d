"""Switches, lines, impedances and shunts."""

import numpy as np

from dynsim.base.arrays import Phasors
from dynsim.network.circuit import LOW_VOLTAGE_KV
from dynsim.network.pandapower.draft import Draft, in_phases, pi_section
from dynsim.network.pandapower.tables import Row

SWITCH_OHM_PER_KV = 2.5e-7  # 1 kA then drops 4e-7 pu at any voltage
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class Ends:
    """A branch's end behind a switch has a bus of its own, so that it stays charged when the switch opens."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._switches: dict[tuple[str, float, int], list[Row]] = {}
        for row in draft.net.rows("switch"):
            if row.text("et") == "b":
                _add_switch(draft, row, draft.bus(row), draft.bus(row, "element"), row.number("z_ohm", 0.0))
            elif row.text("et") in _SWITCHED:
                end = _SWITCHED[row.text("et")], row.number("element"), draft.bus(row)
                self._switches.setdefault(end, []).append(row)
            else:
                raise row.error(f"et = {row.text('et')!r} should be 'b', 'l', 't' or 't3'.")

    def of(self, row: Row, *columns: str) -> list[int]:
        return [self._end(row, self._draft.bus(row, column)) for column in columns]

    def _end(self, row: Row, bus: int) -> int:
        draft = self._draft
        name = f"{row.table} {row.name} at {draft.buses[bus]}"
        if bus in draft.out_of_service:
            return draft.add_bus(name, bus)
        for switch in self._switches.get((row.table, row.index, bus), ()):
            bus, before = draft.add_bus(name, bus), bus
            _add_switch(draft, switch, before, bus, 0.0)
        return bus


def _add_switch(draft: Draft, row: Row, start: int, end: int, z_ohm: float) -> None:
    ohm = z_ohm * (2 + 1j) / 5**0.5 if z_ohm > 0 else SWITCH_OHM_PER_KV * draft.kv[start]  # pandapower's R/X
    closed = bool(row.cells.get("closed", True)) and not {start, end} & draft.out_of_service
    admittance = np.kron(pi_section(ohm), np.eye(3)).astype(complex)
    switch = draft.add("switch", row.name, [start, end], admittance, closed)
    switch.rating_a = 1e3 * row.number("in_ka", 0.0)


def add_line(draft: Draft, row: Row, ends: Ends) -> None:
    buses = ends.of(row, "from_bus", "to_bus")
    length_km, parallel = row.number("length_km"), row.positive("parallel", 1)
    ohm_per_km = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km"))
    nf_per_km = row.number("c_nf_per_km", 0.0)

    times = 4 if draft.kv[buses[0]] <= LOW_VOLTAGE_KV else 3  # a neutral like the phases gives 4
    zero_ohm_per_km = complex(row.number("r0_ohm_per_km", 0.0), row.number("x0_ohm_per_km", 0.0))
    if not zero_ohm_per_km:
        zero_ohm_per_km = times * ohm_per_km
        draft.warn(
            row,
            f"no zero-sequence impedance is given, so it is taken as {times} times the positive. It decides "
            "unbalance and earth faults: set r0_ohm_per_km, x0_ohm_per_km and c0_nf_per_km.",
        )

    def section(ohm: complex, us: float, nf: float) -> Phasors:
        siemens = complex(1e-6 * us, 2e-9 * np.pi * draft.net.frequency_hz * nf)
        series_ohm = ohm * length_km or SWITCH_OHM_PER_KV * draft.kv[buses[0]]
        return parallel * pi_section(series_ohm, siemens * length_km)

    zero = section(zero_ohm_per_km, 0.0, row.number("c0_nf_per_km", nf_per_km))
    positive = section(ohm_per_km, row.number("g_us_per_km", 0.0), nf_per_km)
    line = draft.add("line", row.name, buses, in_phases(zero, positive), row.in_service)
    line.length_km = length_km
    line.rating_a = 1e3 * row.number("max_i_ka", 0.0) * row.number("df", 1.0) * parallel


def add_impedance(draft: Draft, row: Row, ends: Ends) -> None:
    """It is per unit on each end's own voltage."""
    buses = ends.of(row, "from_bus", "to_bus")

    def section(sequence: str) -> Phasors:
        def pu(real: str, imaginary: str) -> complex:
            return complex(*(row.number(f"{part}{sequence}_pu", 0.0) for part in (real, imaginary)))

        if not pu("rft", "xft") or not np.isclose(pu("rft", "xft"), pu("rtf", "xtf"), atol=0):
            raise row.error(
                "its impedance must be the same in both directions, and not zero. Set rtf_pu and xtf_pu."
            )
        return pi_section(pu("rft", "xft")) + np.diag([pu("gf", "bf"), pu("gt", "bt")])

    has_zero = row.number("rft0_pu", 0.0) or row.number("xft0_pu", 0.0)
    if not has_zero:
        draft.warn(
            row,
            "no zero-sequence impedance is given, so it is taken as the positive. Set rft0_pu and xft0_pu.",
        )
    kv = np.array(draft.kv)[buses]
    siemens = row.positive("sn_mva") / np.outer(kv, kv)
    admittance = in_phases(siemens * section("0" if has_zero else ""), siemens * section(""))
    draft.add("reactor", row.name, buses, admittance, row.in_service)


def add_shunt(draft: Draft, row: Row) -> None:
    """A shunt, or a ward equivalent's impedance. Its star point is not earthed."""
    bus = draft.bus(row)
    if row.cells.get("step_dependency_table"):
        raise row.error(
            "steps from a table are not imported. Set p_mw and q_mvar, and step_dependency_table = False."
        )
    p, q = ("pz_mw", "qz_mvar") if row.table == "ward" else ("p_mw", "q_mvar")
    mva = complex(row.number(p, 0.0), row.number(q)) * row.number("step", 1.0)
    siemens = np.array([[mva.conjugate() / row.positive("vn_kv", draft.kv[bus]) ** 2]])
    draft.add("capacitor" if mva.imag < 0 else "reactor", row.name, [bus], in_phases(0 * siemens, siemens))
