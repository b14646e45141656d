"""A network's regulators, capacitor controls and storage controllers as devices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.times import NEVER
from dynsim.case.schema import Run
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.devices import PARTS
from dynsim.modelling.batch import Batch, Declared, Drive, Through, Wiring
from dynsim.network.circuit import EARTH, CapacitorControl, Element, Network, Regulator, StorageControl

Pair = tuple[int, int]
_WATCHED_VOLTS, _WATCHED_AMPERES, _VOLTS, _AMPERES, _OWN_VOLTS = 0, 3, 6, 10, 14  # first ports


@dataclass(frozen=True, eq=False, kw_only=True)
class ControlSet(DeviceSet):
    """One control. Its wiring does not depend on its keys."""

    wiring: Wiring
    through: Through | None = None
    drive: Drive | None = None

    def batch(self, frequency_hz: float) -> Batch:
        keys, drives = (
            self.keys.updated(omega_rad_s=2 * np.pi * frequency_hz),
            [self.drive] if self.drive else [],
        )
        return Batch(
            self.type, self.names, 1, keys.equations(), keys, self.wiring, False, self.through, drives
        )


class Dispatcher(NamedTuple):
    """A control, and the devices with which it shares the states of its type's `links`."""

    control: ControlSet
    devices: list[tuple[str, str]]  # type and name


def control_sets(network: Network, run: Run, elements: dict[Element, Element]) -> Iterator[ControlSet]:
    """`elements` gives the simulation's element for each of the network's."""
    acting = network.controls_on if run.controls is None else run.controls
    shared = {"connected": acting, "start_s": run.start}
    for regulator in network.regulators:
        yield _regulator(regulator, network.origin, shared)
    for control in network.capacitor_controls:
        yield _bank(control, elements[control.monitored], network.origin, shared)


def dispatchers_of(
    network: Network, run: Run, elements: dict[Element, Element], customers: Sequence[DeviceSet]
) -> list[Dispatcher]:
    types = {name: some.type for some in customers for name in some.names} if network.storage_controls else {}
    dispatchers = []
    for control in network.storage_controls:
        keys = {"connected": True, "start_s": run.start, "watched_phases": len(control.measured)}
        wires = _monitoring(control, elements[control.monitored])
        if fleet := [(types[name], name) for name in control.batteries if name in types]:
            control_set = _set(control, PARTS["storage control"], keys, wires, None, network.origin)
            dispatchers.append(Dispatcher(control_set, fleet))
    return dispatchers


def _regulator(control: Regulator, origin: str, shared: dict[str, Any]) -> ControlSet:
    element, (watched, _) = control.element, control.measured[0]
    forward, reverse = control.compensator_volts * (not control.remote), control.reverse_compensator_volts
    keys = {
        "compensator_r_volts": forward.real,
        "compensator_x_volts": forward.imag,
        "reverse_compensator_r_volts": reverse.real,
    }
    keys |= {
        "reverse_compensator_x_volts": reverse.imag,
        "tap_raises": 1.0 if watched in control.tapped else -1.0,
        "watched_phases": min(len(control.remote or control.measured), 3),
    }
    measured = (control.measured * 3)[:3]
    own = _nodes(element, measured)
    width = len(element.nodes) // element.terminals
    terminal = (
        range(watched // width * width, (watched // width + 1) * width) if control.reverse != "ignore" else ()
    )
    wires = _wires(element, (control.remote * 3)[:3] if control.remote else own, measured, terminal, own[0])
    drive = Drive(element, "tap", control.admittance_at, control.delay_s)
    return _set(control, PARTS["regulator"], shared | keys, wires, drive, origin)


def _bank(control: CapacitorControl, monitored: Element, origin: str, shared: dict[str, Any]) -> ControlSet:
    v_min, v_max = control.override_volts or (0.0, NEVER)
    watched = min(len(control.measured), 3)
    keys = {"steps": control.steps_on, "steps_max": len(control.steps), "watched_phases": watched}
    wires = _monitoring(control, monitored)
    wait_s = max(control.on_delay_s + control.dead_time_s, control.off_delay_s)
    drive = Drive(control.element, "steps", control.admittance_at, wait_s)
    keys |= {"v_min_volts": v_min, "v_max_volts": min(v_max, NEVER)}  # type: ignore[dict-item]
    return _set(control, PARTS["capacitor control"], shared | keys, wires, drive, origin)


def _monitoring(control: CapacitorControl | StorageControl, monitored: Element) -> tuple[Wiring, Through]:
    measured, width = (control.measured * 3)[:3], len(control.monitored.nodes) // monitored.terminals
    terminal = range(control.monitored_terminal * width, (control.monitored_terminal + 1) * width)
    return _wires(monitored, _nodes(monitored, measured), measured, terminal, (EARTH, EARTH))


def _set(
    control: Any,
    declared: Declared,
    keys: dict[str, Any],
    wires: tuple[Wiring, Through],
    drive: Drive | None,
    origin: str,
) -> ControlSet:
    alike = {field.name for field in fields(control)} & set(declared.model_fields)
    return ControlSet(
        control.name.partition(".")[0].lower(),
        declared,
        [control.name],
        [""],
        np.full((1, 1, 2), EARTH),
        {name: getattr(control, name) for name in alike} | keys,
        lambda _: origin,
        wiring=wires[0],
        through=wires[1],
        drive=drive,
    )


def _nodes(element: Element, conductors: Sequence[Pair]) -> list[Pair]:
    nodes = [*element.nodes.tolist(), EARTH]
    return [(nodes[start], nodes[end]) for start, end in conductors]


def _wires(
    element: Element, volts: Sequence[Pair], measured: Sequence[Pair], terminal: Sequence[int], own: Pair
) -> tuple[Wiring, Through]:
    voltages = [*enumerate(volts, _WATCHED_VOLTS), (_OWN_VOLTS, own)]
    voltages += [(_VOLTS + k, (element.nodes[conductor], EARTH)) for k, conductor in enumerate(terminal[:4])]
    currents = [
        *enumerate((start for start, _ in measured), _WATCHED_AMPERES),
        *enumerate(terminal[:4], _AMPERES),
    ]
    wires = [
        (port, node, sign, -1, 0) for port, ends in voltages for node, sign in zip(ends, (1, -1), strict=True)
    ]
    wires += [
        (port, node, 1, row, column) for port, row in currents for column, node in enumerate(element.nodes)
    ]
    port, node, sign, row, column = np.array([wire for wire in wires if wire[1] != EARTH]).T
    wiring = Wiring(np.zeros_like(port), port, node, sign.astype(complex), np.zeros(len(port), complex))
    return wiring, Through([element], row, column)
