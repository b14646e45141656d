"""Whether a stored run was made from the same input as the one in hand."""

import dataclasses
import datetime
import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from dynsim.base.paths import PACKAGE
from dynsim.base.profile import Profile
from dynsim.case.scenario import Scenario

_PLAIN = {float, int, bool, str, type(None)}


class Identity:
    """`case` holds from version to version, so it is coarse. `inputs` is exact, within one `engine`."""

    def __init__(self, scenario: Scenario) -> None:
        self.hashes = {"case": _case(scenario), "engine": _engine(), "inputs": _inputs(scenario)}

    def has_engine_of(self, stored: Mapping[str, Any]) -> bool:
        return stored.get("engine") == self.hashes["engine"]

    def matches(self, stored: Mapping[str, Any]) -> bool:
        compared = ("case", "inputs") if self.has_engine_of(stored) else ("case",)
        return all(stored.get(name) == self.hashes[name] for name in compared)


def _case(scenario: Scenario) -> str:
    """It changes with what the user wrote: the case's tables, its devices, the network and its loads."""
    case, network = scenario.case, scenario.network
    tables = {
        name: value
        for name, value in vars(case).items()
        if value and name not in ("path", "allow_code", "title")
    }
    tables["run"] = {key: value for key, value in case.run.items() if key != "threads"}
    written = json.dumps(tables, sort_keys=True, default=_plain)
    devices = [(some.names, some.buses, _from_files(some.values)) for some in scenario.devices]
    devices += [([], [], _rounded(np.nansum(log.sessions, axis=1))) for log in scenario.session_logs]
    devices += [([], [], [one.body.digest]) for one in scenario.controllers]
    feeder = [network.buses, _rounded([abs(e.admittance).sum() for e in network.elements])]
    loads = _rounded([customer.keys.get(key, 0) for customer in network.customers for key in ("kw", "kvar")])
    sources = [_rounded(abs(source.v_pu * source.volts)) for source in network.sources]
    return hashlib.sha256(json.dumps([written, devices, feeder, loads, sources]).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """What stands for a value that JSON lacks."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, datetime.time | datetime.date):  # TOML's own, written without quotes
        return value.isoformat()
    return getattr(value, "__name__", type(value).__name__)


def _from_files(values: dict[str, Any]) -> list[Any]:
    """What tables and profiles have given. Defaults are left out, since a later version may have more."""
    given: list[Any] = []
    for _, value in sorted(values.items()):
        for one in dict.fromkeys(value) if getattr(value, "dtype", None) == "O" else [value]:
            if isinstance(one, Profile):
                given.append(_rounded([one.times_s.sum(), one.values @ np.arange(1, len(one.values) + 1)]))
            elif isinstance(one, np.ndarray):
                given.append(_rounded(one))
    return given


def _rounded(numbers: Any) -> list[str]:
    return [f"{number:.6g}" for number in np.ravel(numbers)]


@cache
def _engine() -> str:
    """The workspace's layout holds only for the very source that wrote it."""
    layers = ("engine", "modelling", "devices", "case", "network")
    files = sorted(file for layer in layers for file in (PACKAGE / layer).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _inputs(scenario: Scenario) -> str:
    network, elements = scenario.network, scenario.elements
    devices = [(some.names, some.branches, some.values) for some in (*scenario.devices, *scenario.customers)]
    parts = (
        np.concatenate([element.nodes for element in elements]),
        np.concatenate([element.admittance.ravel() for element in elements]),
        repr([(element.name, element.closed, element.rating_a) for element in elements]),
        (network.frequency_hz, network.controls_on, network.base_volts),
        (network.sources, network.regulators, network.capacitor_controls, devices, scenario.profiles),
        [(one.name, one.monitored.name, one.switched.name, one.settings) for one in network.protection],
        [log.sessions for log in scenario.session_logs],
    )
    digest = hashlib.sha256()
    for part in _bytes(parts):
        digest.update(part)
    return digest.hexdigest()


def _bytes(value: Any) -> Iterator[bytes]:
    """In single precision, since another computer may round the last digits otherwise."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield value.astype(np.complex64 if value.dtype == complex else np.float32).tobytes()
    elif isinstance(value, np.ndarray):
        places: dict[Any, int] = {}
        yield repr([places.setdefault(one, len(places)) for one in value]).encode()
        yield from _bytes(list(places))
    elif isinstance(value, list | tuple):
        yield from (part for one in value for part in _bytes(one))
    elif isinstance(value, dict) or dataclasses.is_dataclass(value):
        items = (value if isinstance(value, dict) else vars(value)).items()
        yield repr([item for item in items if type(item[1]) in _PLAIN]).encode()
        yield from _bytes([item for item in items if type(item[1]) not in _PLAIN])
    else:
        yield repr(value).encode()
