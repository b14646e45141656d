"""Balanced voltages behind an impedance."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from dynsim.network.circuit import Element, Source, balanced_volts
from dynsim.network.native.bases import neutral_volts
from dynsim.network.native.draft import Draft
from dynsim.network.native.keys import Named, refuse
from dynsim.network.native.matrices import series_admittance
from dynsim.network.terminals import parse_terminal

IDEAL_OHM = 1e-7 + 1e-7j


class SourceTable(Named):
    bus: str
    kv: PositiveFloat
    phases: int | None = Field(None, ge=1, le=3)
    v_pu: NonNegativeFloat = 1.0
    angle_deg: float = 0.0
    r_ohm: NonNegativeFloat = 0.0
    x_ohm: float = 0.0
    r0_ohm: NonNegativeFloat | None = None
    x0_ohm: float | None = None
    short_circuit_mva: PositiveFloat | None = None
    x_over_r: NonNegativeFloat = 4.0
    closed: bool = True


def add_source(draft: Draft, source: SourceTable) -> Source:
    terminal = parse_terminal(source.bus)
    phases = source.phases or terminal.usual_phases()
    terminal = terminal.with_return(phases)
    *lines, star = draft.nodes.add(terminal)

    volts = balanced_volts(source.kv, phases, source.angle_deg)
    base_volts = abs(volts[0]) if phases > 1 else neutral_volts(source.kv, terminal)
    draft.bases.of_sources.setdefault(draft.nodes.place(terminal.bus), base_volts)

    z_ohm = _impedance(source, phases * abs(volts[0]) ** 2)
    admittance = series_admittance(z_ohm.real, z_ohm.imag, source.r0_ohm, source.x0_ohm, phases)
    nodes = np.array(lines + [star] * phases)
    element = Element(f"source.{source.name}", nodes, admittance, 2, phases, source.closed)
    return Source(draft.add(element), volts, source.v_pu)


def _impedance(source: SourceTable, va_at_one_ohm: float) -> complex:
    if source.short_circuit_mva:
        refuse(source, {"r_ohm", "x_ohm"}, "together with short_circuit_mva")
        direction = complex(1, source.x_over_r)
        return va_at_one_ohm / (1e6 * source.short_circuit_mva) * direction / abs(direction)
    refuse(source, {"x_over_r"}, "without short_circuit_mva")
    return complex(source.r_ohm, source.x_ohm) or IDEAL_OHM
