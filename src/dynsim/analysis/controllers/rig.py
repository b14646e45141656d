"""One device, alone on a source: what a play-in and the bench run."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.base.checking import checked
from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import read_toml, with_home
from dynsim.base.profile import Profile
from dynsim.case.case import Case, examples, load_case
from dynsim.case.fleets.keys import DeviceReader, Rows
from dynsim.case.fleets.user_defined import is_own
from dynsim.case.library import presets, read_network
from dynsim.case.names import matcher
from dynsim.case.outputs.channels import device_owners
from dynsim.case.scenario import Scenario, resolve
from dynsim.case.schema import Run
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.case.wiring.terminals import Buses
from dynsim.devices import TYPES
from dynsim.network.circuit import EARTH

# A preset, a type, "file.py:Class" or "case:name"; a class; a device's table; or a case and a name.
Device = str | os.PathLike[str] | type | Mapping[str, Any] | tuple[Case, str]

BUS, SOURCE = "rig_terminal", "rig_supply"
SINGLE_PHASE_UNDER_KV = 0.3
STIFF_PU = 1e-6j


@dataclass(frozen=True)
class Rig:
    home: Case  # with this device alone, and the edits, events and controllers that name it
    frequency_hz: float = 60.0
    nodes: dict[str, float] = field(default_factory=dict)  # that it had in its case, with their base volts

    @property
    def keys(self) -> dict[str, Any]:
        return self.home.devices[0]

    @property
    def name(self) -> str:
        return str(self.keys["name"])

    def changed(self, settings: Mapping[str, Any]) -> "Rig":
        """With other keys of the device, or of the run as in `run.step`, or of its controllers."""
        home = self.home.copy()
        for key, value in settings.items():
            home.set(key if key.startswith("run.") else whole_key(key), value)
        return replace(self, home=home)

    def checked(self) -> DeviceSet:
        """Unless the device says how many phases it has, its voltage and its rules decide."""
        home = self.home
        run = checked(Run, home.run | {"duration": 0}, f"{home._origin}, [run]")
        buses = Buses(read_network(self._network(3, kv=1.0), Path(), ""))

        def at(bus: str) -> DeviceSet:
            rows = Rows(self.keys | {"bus": bus}, home._origin, home._folder)
            return DeviceReader(run, buses, home.allow_code).read(rows)[0]

        try:
            device = at(BUS)
        except InputError:
            if self.keys.get("phases"):
                raise
            with suppress(InputError):  # a model may refuse three phases
                return at(f"{BUS}.1")
            raise
        if not device.values["phases"] and device.values["kv"] < SINGLE_PHASE_UNDER_KV:
            with suppress(InputError):
                return at(f"{BUS}.1")
        device.require(device.phases != 2, "it can be tested on one phase or three, not two")
        return device

    def signals(self) -> list[str]:
        return list(device_owners(self.checked().batch(self.frequency_hz), False).signals)

    def case(self, duration_s: float, supply: Mapping[str, Any], z_pu: complex = STIFF_PU) -> Case:
        """`supply` holds the source's keys, and `z_pu` is its impedance on the device's rating."""
        device, case = self.checked(), self.home.copy()
        z_ohm = z_pu * float(device.keys.base_ohm)
        case.network = self._network(
            device.phases, kv=device.values["kv"], r_ohm=z_ohm.real, x_ohm=z_ohm.imag
        )
        case.devices[0]["bus"] = case.network["source"][0]["bus"]
        case.run["duration"] = duration_s
        case.edits += [{"target": SOURCE, "values": dict(supply)}] * bool(supply)
        return case

    def _network(self, phases: int, **keys: float) -> dict[str, Any]:
        source = {"name": SOURCE, "bus": f"{BUS}.1" if phases == 1 else f"{BUS}.1.2.3", **keys}
        return {"frequency_hz": self.frequency_hz, "source": [source]}


def whole_key(key: str) -> str:
    """In a rig's case. A key is the device's, unless it is a controller's."""
    return key if key.startswith("controller.") else f"device.1.{key}"


def is_case(subject: Any) -> bool:
    if not isinstance(subject, str | os.PathLike):
        return isinstance(subject, Case)
    path = with_home(Path(subject))
    if path.is_file():
        return path.suffix.lower() == ".toml" and "network" in read_toml(path)
    return str(subject) in examples() or (path.is_dir() and str(subject).casefold() not in _library())


def rig_of(
    device: Device, settings: Mapping[str, Any] | None, nominal_hz: float | None, allow_code: bool
) -> Rig:
    rig = _found(device, allow_code).changed(settings or {})
    return rig if nominal_hz is None else replace(rig, frequency_hz=nominal_hz)


def _library() -> dict[str, dict[str, str]]:
    by_preset = {preset: {"type": kind, "preset": preset} for kind in TYPES for preset in presets(kind)}
    return by_preset | {kind: {"type": kind} for kind in TYPES}


def _found(device: Device, allow_code: bool) -> Rig:
    def alone(keys: Mapping[str, Any], label: str) -> Rig:
        # Messages begin with the case's path, and its folder is the working one.
        devices = [{"name": "device", **keys}]
        return Rig(Case(network="", devices=devices, allow_code=allow_code, path=Path(Path(label).name)))

    if isinstance(device, tuple):
        return _of_case(*device, allow_code)
    if isinstance(device, Mapping):
        preset = {"type": _library().get(str(device.get("preset")), {}).get("type")}
        return alone(preset | dict(device), "the device")
    if is_case(device):
        raise InputError(
            "this is a whole case. Name one of its devices, as in fault_smart:ev5 or (case, 'ev5')."
        )
    text = str(device)
    if is_own(device):
        return alone({"type": device if callable(device) else text}, getattr(device, "__name__", text))
    if text.casefold() in _library():
        return alone(_library()[text.casefold()], text)
    if text.lower().endswith(".toml"):
        if "type" not in (preset := read_toml(with_home(Path(text)))):
            raise InputError(f"{text}: the key 'type' is missing. Add it, as in type = \"ev_charger\".")
        return alone({"type": preset["type"], "preset": text}, text)
    case, colon, name = text.rpartition(":")
    if not colon:
        raise InputError(
            f"{text}: there is no such preset or type. {suggestion(text, _library())} "
            "A device of a case is CASE:NAME, and a model of your own is FILE.py:CLASS."
        )
    return _of_case(load_case(case), name, allow_code)


def _of_case(case: Case, name: str, allow_code: bool) -> Rig:
    case = replace(case.copy(), allow_code=allow_code or case.allow_code)
    scenario = resolve(case)
    written = {str(keys["name"]).casefold(): keys for keys in _written(scenario)}
    if name.casefold() not in written:
        raise InputError(f"{case._origin}: there is no device {name!r}. {suggestion(name, written)}")
    keys = written[name.casefold()]
    name = str(keys["name"])
    among = next(some for some in scenario.devices if name in some.names)
    device = among.taken([among.names.index(name)])
    for key, value in device.values.items():  # as they were read, since a table may lie in another folder
        if isinstance(one := value[0] if isinstance(value, np.ndarray) else value, Profile):
            keys[key] = one

    def own(tables: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [
            table | {"target": name}
            for table in tables
            if any(
                target == known or matcher(target).match(known)
                for target in np.atleast_1d(table.get("target", [])).tolist()
                for known in (name, among.fleet or name)
            )
        ]

    home = Case(
        network="",
        run={
            key: value
            for key, value in case.run.items()
            if key in ("start", "step", "emt_step") or value == "emt" == case.run.get("mode")
        },
        devices=[keys | {"phases": device.phases}],
        edits=own(case.edits),
        events=own(case.events),
        controllers=list(_controllers_of(scenario, name, among.fleet)),
        allow_code=case.allow_code,
        path=case.path,
    )
    network, (lines, returns) = scenario.network, device.branches[0].T
    to_earth = device.phases == 3 or (returns == EARTH).all()
    nodes = {network.node_name(n): float(network.base_volts[network.node_bus[n]]) for n in lines if to_earth}
    return Rig(home, network.frequency_hz, nodes)


def _controllers_of(scenario: Scenario, name: str, fleet: str) -> Iterator[dict[str, Any]]:
    """Those that set the device's keys, without their other outputs."""

    def is_meant(target: str, *names: str) -> bool:
        return any(target == known or matcher(target).match(known) for known in names)

    for table, controller in zip(scenario.case.controllers, scenario.controllers, strict=True):
        places = {output: controller.target_and_key(output) for output in controller.keys.outputs}
        own = {one: f"{name}.{key}" for one, (target, key) in places.items() if is_meant(target, name, fleet)}
        for channel in controller.keys.inputs.values() if own else ():
            if not is_meant(channel.rpartition(".")[0], name):
                raise InputError(
                    f"{controller.where}: it sets {name} from {channel!r}, which is not there when {name} is "
                    "tried alone. Run or fit the whole case, or let it read the device's own channels."
                )
        if own:
            yield table | {"name": controller.name, "outputs": own}


def _written(scenario: Scenario) -> Iterator[dict[str, Any]]:
    yield from scenario.case.devices
    for rows in scenario.fleets:
        for row in range(rows.count):
            cells = {key: column[row] for key, column in rows.columns.items() if column[row] is not None}
            yield rows.shared | cells
