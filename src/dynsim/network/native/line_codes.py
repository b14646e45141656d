"""Line codes: a kilometre of line, from matrices, sequence values or geometry."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from dynsim.base.arrays import Phasors
from dynsim.base.errors import InputError
from dynsim.network.native.geometry import Conductors, PlaceTable, series_impedance, shunt_capacitance
from dynsim.network.native.keys import Named, read_keys, refuse
from dynsim.network.native.matrices import Matrix, in_series, inverse, matrix_size, phase_matrix


class LineCodeTable(Named):
    r_ohm_per_km: Matrix = 0.0
    x_ohm_per_km: Matrix = 0.0
    c_nf_per_km: Matrix = 0.0
    b_us_per_km: Matrix = 0.0
    r0_ohm_per_km: NonNegativeFloat | None = None
    x0_ohm_per_km: float | None = None
    c0_nf_per_km: NonNegativeFloat | None = None
    b0_us_per_km: NonNegativeFloat | None = None
    geometry: list[Any] | None = Field(None, min_length=1)
    earth_resistivity_ohm_metres: PositiveFloat = 100.0
    kept_conductors: PositiveInt | None = None
    rating_a: NonNegativeFloat = 0.0


PER_KM = {key for key in LineCodeTable.model_fields if key.endswith("_per_km")}


@dataclass
class LineCode:
    name: str
    table: LineCodeTable
    frequency_hz: float
    rows: int | None  # of its matrices; None for plain numbers, which suit any line
    _admittances: dict[int, tuple[Phasors, Phasors]] = field(default_factory=dict)

    @property
    def conductors(self) -> int | None:
        return self.table.kept_conductors or self.rows

    def admittance(self, conductors: int, length_km: float) -> Phasors:
        """Of a pi section."""
        if conductors not in self._admittances:
            self._admittances[conductors] = self._one_km(conductors)
        series, shunt = self._admittances[conductors]
        return series * (1 / length_km) + shunt * length_km

    def _one_km(self, kept: int) -> tuple[Phasors, Phasors]:
        code, size = self.table, self.rows or kept
        r = phase_matrix(code.r_ohm_per_km, code.r0_ohm_per_km, size)
        x = phase_matrix(code.x_ohm_per_km, code.x0_ohm_per_km, size)
        c = phase_matrix(code.c_nf_per_km, code.c0_nf_per_km, size)
        b = phase_matrix(code.b_us_per_km, code.b0_us_per_km, size)
        shunt = 1j * (2 * math.pi * self.frequency_hz * 1e-9 * c + 1e-6 * b)
        # Kron reduction: a conductor held at 0 V just drops out of an admittance matrix.
        series, each_end = inverse(r + 1j * x)[:kept, :kept], shunt[:kept, :kept] / 2
        return in_series(series), np.kron(np.eye(2), each_end).astype(complex)


def line_code(table: LineCodeTable, conductors: Conductors, frequency_hz: float) -> LineCode:
    if table.geometry:
        refuse(table, PER_KM, "with a geometry")
        table = _from_geometry(table, table.geometry, conductors, frequency_hz)
    else:
        refuse(table, {"earth_resistivity_ohm_metres"}, "without a geometry")
        if table.model_fields_set & {"c_nf_per_km", "c0_nf_per_km"}:
            refuse(table, {"b_us_per_km", "b0_us_per_km"}, "together with a capacitance")
    rows = matrix_size({key: getattr(table, key) for key in sorted(PER_KM)})
    if rows is None:
        refuse(table, {"kept_conductors"}, "without matrices or a geometry")
    elif (table.kept_conductors or 0) > rows:
        raise InputError(f"kept_conductors = {table.kept_conductors}, but there are only {rows}.")
    code = LineCode(table.name, table, frequency_hz, rows)
    code.admittance(code.conductors or 3, 1.0)  # a mistake is the code's, even if no line uses it
    return code


def _from_geometry(
    table: LineCodeTable, geometry: list[Any], conductors: Conductors, frequency_hz: float
) -> LineCodeTable:
    """The same code, written as matrices."""
    placed = conductors.at(
        [read_keys(PlaceTable, row, f"conductor {n}") for n, row in enumerate(geometry, 1)]
    )
    z_ohm_per_km = 1e3 * series_impedance(placed, frequency_hz, table.earth_resistivity_ohm_metres)
    return table.model_copy(
        update={
            "r_ohm_per_km": z_ohm_per_km.real,
            "x_ohm_per_km": z_ohm_per_km.imag,
            "c_nf_per_km": 1e12 * shunt_capacitance(placed),
            "kept_conductors": table.kept_conductors or len(placed),
            "rating_a": table.rating_a or placed[0][0].rating_a,
        }
    )
