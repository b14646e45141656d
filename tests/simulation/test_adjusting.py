"""Readers and setters on a simulation, against the same changes written as events."""

import numpy as np
import pytest

import dynsim
from dynsim.case.scenario import resolve
from dynsim.simulation.in_memory import run_in_memory
from dynsim.simulation.simulation import Simulation


def chargers():
    case = dynsim.load_case("fault_smart").set("fleet.control", "setpoint").set("run.duration", 0.5)
    case.events, case.record = [], {"every": 0.01, "channels": ["ev*.p_kw", "ev*.q_kvar"]}
    return case.set("fleet.p_set_kw", 1.0)


def advance(simulation, time_s):
    for _ in simulation.run_until(time_s):
        simulation.take_samples()


@pytest.mark.parametrize(
    "values",
    [{"p_set_kw": -0.5, "q_set_kvar": 0.3}, {"rating_kva": 0.9}, {"battery_kwh": 0.1}, {"soc_max": 0.1999}],
    ids=["a row", "a new batch", "a derived parameter", "a key with rules"],
)
def test_a_setter_does_what_an_event_does(values):
    case, channels = chargers().set("fleet.soc_min", 0.01), ["ev*.p_kw", "ev*.soc", "N1.1.v_pu"]
    simulation = Simulation(resolve(case).with_access(channels, "here"))
    read, write = simulation.reader(channels, "here"), simulation.setter(["ev*"], list(values), "here")
    advance(simulation, 0.1)
    each = {key: value * np.linspace(1, 0.95, 10) for key, value in values.items()}
    write(each)
    advance(simulation, 0.5)

    case.record["channels"] = channels
    case.events = [
        {"type": "set", "at": 0.1, "target": name, "values": {key: each[key][k] for key in each}}
        for k, name in enumerate(write.names)
    ]
    trace = run_in_memory(case)
    assert read() == pytest.approx([trace.channels[name][-1] for name in read.channels], abs=1e-10)


@pytest.mark.parametrize(("p_kw", "q_kvar"), [(1.0, -0.5), (-1.2, 0.4), (0.0, 0.0)])
def test_the_setpoint_law_draws_what_it_is_told(p_kw, q_kvar):
    trace = run_in_memory(chargers().set("fleet.p_set_kw", p_kw).set("fleet.q_set_kvar", q_kvar))
    assert trace.channels["ev7.p_kw"] == pytest.approx(p_kw, abs=1e-4)
    assert trace.channels["ev7.q_kvar"] == pytest.approx(q_kvar, abs=1e-4)
