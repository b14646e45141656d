"""A line's impedance and capacitance from its conductors and their places."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from dynsim.base.arrays import Phasors, Reals
from dynsim.base.checking import Table
from dynsim.base.errors import InputError
from dynsim.network.native.keys import Named, look_up, refuse

MU_0 = 4e-7 * math.pi  # H/m
EPSILON_0 = 8.8541878e-12  # F/m
COPPER_OHM_M = 2.3715e-8  # a tape shield at 50 °C


class WireTable(Named):
    r_ohm_per_km: PositiveFloat
    diameter_mm: PositiveFloat
    gmr_mm: PositiveFloat | None = None
    rating_a: NonNegativeFloat = 0.0


class CableTable(Named):
    core: str
    insulation_diameter_mm: PositiveFloat
    insulation_thickness_mm: PositiveFloat | None = None
    relative_permittivity: float = Field(2.3, ge=1)
    screen_diameter_mm: PositiveFloat
    strand: str | None = None
    strands: PositiveInt | None = None
    tape_thickness_mm: PositiveFloat | None = None
    tape_overlap_percent: float = Field(20.0, ge=0, lt=100)
    rating_a: NonNegativeFloat = 0.0


class PlaceTable(Table):
    wire: str
    x_m: float
    height_m: float


@dataclass
class Screen:
    """A concentric neutral or a tape shield, as one equivalent conductor."""

    r_ohm_per_m: float
    gmr_m: float
    radius_m: float
    strands: int  # 0 for a tape
    c_f_per_m: float  # to its core

    def distance_m(self, from_centre_m: float) -> float:
        """The geometric mean distance to a wire outside it."""
        if not self.strands:
            return from_centre_m
        return from_centre_m * (1 - (self.radius_m / from_centre_m) ** self.strands) ** (1 / self.strands)


@dataclass
class Conductor:
    name: str
    r_ohm_per_m: float
    gmr_m: float
    radius_m: float  # overall
    rating_a: float
    screen: Screen | None = None


class Conductors:
    """The wires and cables of a network."""

    def __init__(self) -> None:
        self.wires: dict[str, Conductor] = {}
        self.cables: dict[str, Conductor] = {}

    def add_wire(self, wire: WireTable) -> None:
        radius_m = wire.diameter_mm / 2e3
        gmr_m = wire.gmr_mm / 1e3 if wire.gmr_mm else radius_m * math.exp(-1 / 4)
        if gmr_m > radius_m:
            raise InputError("the geometric mean radius exceeds the radius. Check their units.")
        self.wires[wire.name.casefold()] = Conductor(
            wire.name, wire.r_ohm_per_km / 1e3, gmr_m, radius_m, wire.rating_a
        )

    def add_cable(self, cable: CableTable) -> None:
        if cable.name.casefold() in self.wires:
            raise InputError("a wire has the same name. Rename one.")
        core = look_up(cable.core, self.wires, "wire")
        self.cables[cable.name.casefold()] = Conductor(
            cable.name,
            core.r_ohm_per_m,
            core.gmr_m,
            cable.screen_diameter_mm / 2e3,
            cable.rating_a or core.rating_a,
            self._screen(cable, core),
        )

    def _screen(self, cable: CableTable, core: Conductor) -> Screen:
        outer_m, screen_m = cable.insulation_diameter_mm / 2e3, cable.screen_diameter_mm / 2e3
        inner_m = (
            outer_m - cable.insulation_thickness_mm / 1e3 if cable.insulation_thickness_mm else core.radius_m
        )
        if not 0.99 * core.radius_m <= inner_m < outer_m <= screen_m:
            raise InputError(
                "the insulation does not fit between the core and the screen. Check the diameters."
            )
        c_f_per_m = 2 * math.pi * EPSILON_0 * cable.relative_permittivity / math.log(outer_m / inner_m)
        if cable.tape_thickness_mm:
            refuse(cable, {"strand", "strands"}, "for a tape shield")
            tape_m = cable.tape_thickness_mm / 1e3
            area_m2 = 2 * math.pi * screen_m * tape_m * math.sqrt(50 / (100 - cable.tape_overlap_percent))
            radius_m = _around(core, screen_m - tape_m / 2)
            return Screen(COPPER_OHM_M / area_m2, radius_m, radius_m, 0, c_f_per_m)
        if cable.strand and cable.strands:
            refuse(cable, {"tape_overlap_percent"}, "for a concentric neutral")
            strand, count = look_up(cable.strand, self.wires, "wire"), cable.strands
            radius_m = _around(core, screen_m - strand.radius_m)
            gmr_m = radius_m * (count * strand.gmr_m / radius_m) ** (1 / count)
            return Screen(strand.r_ohm_per_m / count, gmr_m, radius_m, count, c_f_per_m)
        raise InputError("give strand and strands for a concentric neutral, or tape_thickness_mm for a tape.")

    def at(self, places: list[PlaceTable]) -> list[tuple[Conductor, complex]]:
        """Each conductor with its place, x + j height."""
        known = self.wires | self.cables
        placed = [(look_up(p.wire, known, "wire or cable"), complex(p.x_m, p.height_m)) for p in places]
        for (i, (one, here)), (j, (other, there)) in combinations(enumerate(placed, 1), 2):
            if abs(here - there) < 0.99 * (one.radius_m + other.radius_m):
                raise InputError(f"conductors {i} and {j} of the geometry overlap. Check x_m and height_m.")
        return placed


def _around(core: Conductor, screen_radius_m: float) -> float:
    if screen_radius_m <= core.radius_m:
        raise InputError("the screen reaches into the core. Check screen_diameter_mm.")
    return screen_radius_m


def series_impedance(
    placed: list[tuple[Conductor, complex]], frequency_hz: float, earth_ohm_m: float
) -> Phasors:
    """Ohms a metre by the modified Carson equations: a row a conductor, then a row a screen."""
    screens = [(core, wire.screen) for core, (wire, _) in enumerate(placed) if wire.screen]
    parts: list[Conductor | Screen] = [*(wire for wire, _ in placed), *(screen for _, screen in screens)]
    centres = np.array([place for _, place in placed] + [placed[core][1] for core, _ in screens])
    distance_m = abs(centres[:, None] - centres)
    for row, (core, screen) in enumerate(screens, len(placed)):
        for wire in range(len(placed)):
            mean_m = screen.radius_m if wire == core else screen.distance_m(distance_m[row, wire])
            distance_m[row, wire] = distance_m[wire, row] = mean_m
    np.fill_diagonal(distance_m, [part.gmr_m for part in parts])

    omega_mu = 2 * math.pi * frequency_hz * MU_0
    return_depth_m = 2 * math.exp(0.5 - np.euler_gamma) * math.sqrt(earth_ohm_m / omega_mu)
    resistance = np.diag([part.r_ohm_per_m for part in parts]) + omega_mu / 8
    return resistance + 1j * omega_mu / (2 * math.pi) * np.log(return_depth_m / distance_m)


def shunt_capacitance(placed: list[tuple[Conductor, complex]]) -> Reals:
    """Farads a metre, in the rows of `series_impedance`. A buried bare wire has none."""
    screens = [(core, wire.screen) for core, (wire, _) in enumerate(placed) if wire.screen]
    capacitance = np.zeros((len(placed) + len(screens),) * 2)
    for row, (core, screen) in enumerate(screens, len(placed)):
        capacitance[np.ix_([core, row], [core, row])] = screen.c_f_per_m * np.array([[1, -1], [-1, 1]])

    overhead = [i for i, (wire, place) in enumerate(placed) if not wire.screen and place.imag > wire.radius_m]
    if overhead:
        centres = np.array([placed[i][1] for i in overhead])
        distance_m = abs(centres[:, None] - centres) + np.diag([placed[i][0].radius_m for i in overhead])
        to_images_m = abs(centres[:, None] - centres.conj())
        potential = np.log(to_images_m / distance_m) / (2 * math.pi * EPSILON_0)
        capacitance[np.ix_(overhead, overhead)] = np.linalg.inv(potential)
    return capacitance
