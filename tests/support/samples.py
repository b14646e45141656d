"""Small cases and readers that several test files use."""

import tomllib
from pathlib import Path

import numpy as np

import dynsim

ROOT = Path(__file__).resolve().parents[2]
VALIDATION = ROOT / "validation"
HOUSES = range(5, 15)


def validation_case(name):
    return dynsim.load_case(VALIDATION / name / "case.toml")


def reference(name):
    table = np.genfromtxt(VALIDATION / name / "reference.csv", delimiter=",", names=True, deletechars="")
    return {column: table[column] for column in table.dtype.names}


def tolerances(name):
    return tomllib.loads((VALIDATION / name / "expected.toml").read_text("utf-8"))["tolerances"]


def errors_by_signal(results, expected):
    """The largest error of each signal, at the expected times, which the run must have sampled."""
    rows = np.searchsorted(results.time, expected["time_s"] - 1e-9)
    np.testing.assert_allclose(results.time[rows], expected["time_s"], atol=1e-9)
    errors = {}
    for channel in set(expected) & set(results.channels):
        signal = channel.rpartition(".")[2]
        errors[signal] = max(errors.get(signal, 0), abs(results[channel][rows] - expected[channel]).max())
    return errors


def assert_within(results, expected, allowed):
    errors = errors_by_signal(results, expected)
    assert {signal: errors[signal] for signal in allowed if not errors[signal] <= allowed[signal]} == {}


def at(results, channel, time_s):
    row = abs(results.time - time_s).argmin()
    assert abs(results.time[row] - time_s) < 1e-9
    return results[channel][row]


def logged(results, target):
    return [(event.time_s, event.what) for event in results.events if event.target == target]


def stiff(*devices, kv=0.12, phases=1, ohm=1e-7, duration=1.0, channels="*", events=(), **run):
    """Devices on the bus `b` of a source with a purely resistive impedance."""
    nodes = "b.1" if phases == 1 else "b.1.2.3"
    source = {"name": "grid", "bus": nodes, "kv": kv, "r_ohm": ohm, "x_ohm": 0}
    return dynsim.Case(
        network={"frequency_hz": 60, "source": [source]},
        run={"duration": duration, **run},
        record={"channels": channels},
        devices=[{"bus": nodes, **device} for device in devices],
        events=list(events),
    )


def charger(name="ev", **keys):
    return {"type": "ev_charger", "name": name, **keys}


def load(name="load", **keys):
    return {"type": "load", "name": name, "kv": 0.12, **keys}


def setting(at, target, **values):
    return {"type": "set", "at": at, "target": target, "values": values}
