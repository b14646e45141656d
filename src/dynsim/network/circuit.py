"""A network as the engine takes it, whatever file it came from: nodes, admittances, sources, controls."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dynsim.base.arrays import Indices, Phasors, Reals
from dynsim.base.profile import Profile
from dynsim.base.time_current import Curve

EARTH = -1
LOW_VOLTAGE_KV = 1.0  # at most, between phases
METRES = {
    "mm": 1e-3,
    "cm": 1e-2,
    "m": 1.0,
    "km": 1e3,
    "in": 0.0254,
    "ft": 0.3048,
    "kft": 304.8,
    "mi": 1609.344,
}

Shapes = Literal["daily", "yearly", "duty"]


@dataclass(eq=False)
class Element:
    """A passive element, or a source's impedance: `currents in = admittance @ voltages`."""

    name: str  # "<kind>.<own name>": line, switch, transformer, capacitor, reactor, earthing or source
    nodes: Indices  # of each conductor, terminal after terminal; EARTH for node 0
    admittance: Phasors  # siemens, when closed; with a controlled tap at 1 and no controlled steps
    terminals: int = 2
    phases: int = 3  # the first conductors of each terminal
    closed: bool = True
    rating_a: float = 0.0  # of the first terminal's phase conductors; 0 where unknown
    length_km: float = 0.0

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


@dataclass(eq=False)
class Source:
    """Voltages behind an element. It injects `admittance[:, :phases] @ (v_pu * volts)` at its nodes."""

    element: Element
    volts: Phasors  # of each phase at 1 pu
    v_pu: float = 1.0
    shapes: dict[Shapes, Profile] = field(default_factory=dict)  # a shape replaces v_pu


def balanced_volts(kv: float, phases: int, angle_deg: float, turn: int = -1) -> Phasors:
    """Of a source with `kv` between neighbouring phases, or across its only one."""
    volts = 1e3 * kv / (2 * np.sin(np.pi / phases) if phases > 1 else 1)
    return volts * np.exp(1j * (np.radians(angle_deg) + turn * 2 * np.pi * np.arange(phases) / phases))


@dataclass(eq=False)
class Regulator:
    """A transformer's tap changer and its control."""

    name: str  # "regulator.<own name>"
    element: Element
    tapped: Indices  # the element's conductors that belong to the tapped winding
    unscaled: Phasors  # the part of the element's admittance that does not follow the tap
    measured: list[tuple[int, int]]  # of each watched phase: the conductor, and the one it returns on
    v_set_volts: float
    band_volts: float
    pt_ratio: float
    ct_primary_a: float = 300.0
    compensator_volts: complex = 0j
    pick: Literal["first", "lowest", "highest", "mean"] = "first"  # among the watched phases
    remote: list[tuple[int, int]] | None = None  # pairs of nodes that replace the compensated voltages
    v_limit_volts: float = 0.0  # on the winding's own voltage; 0 for none
    tap: float = 0.0  # steps from neutral; the ratio is 1 + tap * tap_step_pu
    tap_step_pu: float = 0.00625
    tap_min: float = -16.0
    tap_max: float = 16.0
    most_taps_at_once: int = 16
    delay_s: float = 15.0
    tap_delay_s: float = 2.0
    reverse: Literal["ignore", "regulate", "neutral", "cogeneration"] = "ignore"
    reverse_v_set_volts: float = 120.0
    reverse_band_volts: float = 3.0
    reverse_compensator_volts: complex = 0j
    reverse_kw: float = 100.0
    reverse_delay_s: float = 60.0

    def admittance_at(self, tap: float) -> Phasors:
        scale = np.ones(len(self.element.nodes))
        scale[self.tapped] = 1 / (1 + tap * self.tap_step_pu)
        return scale[:, None] * (self.element.admittance - self.unscaled) * scale + self.unscaled


@dataclass(eq=False)
class CapacitorControl:
    """What switches a capacitor bank's steps."""

    name: str  # "capcontrol.<own name>"
    element: Element
    steps: list[Phasors]  # the admittance that each step adds
    steps_on: int
    watches: Literal["voltage", "current", "kvar", "time"]
    on: float  # volts or amperes after the instrument transformer, kvar, or the hour of the day
    off: float
    monitored: Element
    measured: list[tuple[int, int]]  # of each watched phase: conductors of `monitored`; EARTH for earth
    monitored_terminal: int = 0  # where kvar is summed
    pick: Literal["first", "lowest", "highest", "mean"] = "first"
    pt_ratio: float = 60.0
    ct_ratio: float = 60.0
    override_volts: tuple[float, float] | None = None  # closes under the first, opens over the second
    on_delay_s: float = 15.0
    off_delay_s: float = 15.0
    dead_time_s: float = 300.0

    def admittance_at(self, steps_on: float) -> Phasors:
        return sum(self.steps[: round(steps_on)], self.element.admittance)


@dataclass(eq=False)
class StorageControl:
    """What dispatches a fleet of batteries, to targets of a monitored power or by the clock."""

    name: str  # "storagecontroller.<own name>"
    batteries: list[str]
    monitored: Element
    monitored_terminal: int
    measured: list[tuple[int, int]]  # of each phase: its conductor in `monitored`, and EARTH
    pick: Literal["first", "lowest", "highest", "mean"]
    high_kw: float
    high_band_kw: float
    low_kw: float
    low_band_kw: float
    discharge_hour: float  # negative for never
    charge_hour: float
    discharge_rate: float  # by the clock, over each battery's rated power
    charge_rate: float
    most_kw: float  # the order at which every battery gives its rated power


@dataclass(eq=False)
class Protection:
    """A fuse, a recloser or a relay. It opens phase conductors at one terminal of an element."""

    name: str  # "<kind>.<own name>": fuse, recloser or relay
    model: str  # "fuse", "overcurrent relay" or "limit relay"
    monitored: Element
    monitored_terminal: int
    switched: Element
    switched_terminal: int
    settings: dict[str, Any]  # its model's keys and curves
    imported: bool = False  # it then acts only if the run asks for it


@dataclass(eq=False)
class Customer:
    """A load or a generator that comes with the network, in the keys of a `load` unless they name a type."""

    keys: dict[str, Any]  # name ("load.<own name>", "pvsystem.…"), bus, kv, kw, kvar, …
    shapes: dict[Shapes, dict[str, Any]] = field(default_factory=dict)  # keys that change under each
    # For `replaces`: rating_kva, with a PV system's peak_kw and irradiance_pu, or a generator's constants.
    inverter: dict[str, float] | None = None
    part_of: dict[str, Any] | None = None  # the keys of a machine that is frozen as a load a conductor

    def under(self, shapes: Shapes | None) -> dict[str, Any]:
        return self.keys | (self.shapes.get(shapes, {}) if shapes else {})


@dataclass(eq=False)
class Network:
    origin: str  # the file, for messages
    frequency_hz: float
    buses: list[str]  # as the user spelt them
    node_bus: Indices  # of each node, its place in `buses`
    node_number: Indices  # of each node, its number within the bus
    base_volts: Reals  # of each bus, phase to neutral
    elements: list[Element]
    sources: list[Source]
    customers: list[Customer] = field(default_factory=list)
    regulators: list[Regulator] = field(default_factory=list)
    capacitor_controls: list[CapacitorControl] = field(default_factory=list)
    controls_on: bool = True  # false freezes taps and steps where they stand
    coordinates: Reals | None = None  # x and y of each bus; NaN where unknown
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # of what was generated, for `check`
    homes: dict[str, list[str]] = field(default_factory=dict)  # of each lumped load, the loads split from it
    storage_controls: list[StorageControl] = field(default_factory=list)
    protection: list[Protection] = field(default_factory=list)
    curves: dict[str, Curve] = field(default_factory=dict)  # time-current curves, by name in folded case

    def node_name(self, node: int) -> str:
        return f"{self.buses[self.node_bus[node]]}.{self.node_number[node]}"
