"""Whatever the network, power balances and neither order nor names matter."""

import random
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dynsim
from dynsim.simulation.in_memory import run_in_memory

pytestmark = pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")

DEVICES = [
    {"type": "load", "kv": 0.4, "kw": 20, "kvar": 8, "connection": "delta", "nodes": "1.2.3"},
    {"type": "load", "kv": 0.23, "kw": 6, "model": "current", "nodes": "2"},
    {"type": "load", "kv": 0.4, "kw": 5, "kvar": -2, "model": "impedance", "nodes": "1.3"},
    {"type": "ev_charger", "preset": "level2_4kw", "control": "smart", "departure": "9 h", "nodes": "3"},
    {"type": "ev_charger", "preset": "three_phase_11kw", "nodes": "1.2.3"},
    {"type": "pv_inverter", "kv": 0.23, "nodes": "1"},
    {"type": "induction_motor", "preset": "5hp_460v", "kv": 0.4, "load_quadratic_nm": 10, "nodes": "1.2.3"},
]


@st.composite
def plans(draw):
    buses = draw(st.integers(2, 7))
    bus, ohm = st.integers(1, buses - 1), st.floats(0.005, 0.15)
    links = [(draw(st.integers(0, k - 1)), k) for k in range(1, buses)]
    links += draw(
        st.lists(st.tuples(bus, bus).filter(lambda ends: ends[0] != ends[1]), max_size=3 * (buses > 2))
    )
    lines = [(*ends, draw(ohm), draw(ohm)) for ends in links]
    devices = draw(st.lists(st.tuples(st.sampled_from(DEVICES), bus), min_size=1, max_size=6))
    when = st.floats(0, 0.08)
    faults = draw(
        st.lists(st.tuples(when, bus, st.sampled_from(["1", "2.3", "1.2.3"]), st.floats(0.05, 3)), max_size=2)
    )
    return lines, devices, faults, draw(st.lists(st.tuples(when, st.integers(0, len(lines) - 1)), max_size=1))


def case_of(plan, prefix="", shuffle=lambda entries: None):
    lines, devices, faults, openings = plan
    line_tables = [
        {
            "name": f"{prefix}l{k}",
            "from_bus": f"{prefix}b{a}",
            "to_bus": f"{prefix}b{b}",
            "r_ohm": r,
            "x_ohm": x,
        }
        | {"r0_ohm": 3 * r, "x0_ohm": 3 * x}
        for k, (a, b, r, x) in enumerate(lines)
    ]
    device_tables = [
        {key: value for key, value in keys.items() if key != "nodes"}
        | {"name": f"{prefix}d{k}", "bus": f"{prefix}b{bus}.{keys['nodes']}"}
        for k, (keys, bus) in enumerate(devices)
    ]
    shuffle(line_tables), shuffle(device_tables)
    source = {"name": "grid", "bus": f"{prefix}b0", "kv": 0.4, "r_ohm": 0.005, "x_ohm": 0.02}
    events = [
        {"type": "fault", "at": at, "duration": 0.03, "bus": f"{prefix}b{bus}.{nodes}", "r_ohm": r_ohm}
        for at, bus, nodes, r_ohm in faults
    ]
    events += [{"type": "disconnect", "at": at, "target": f"{prefix}l{k}"} for at, k in openings]
    return dynsim.Case(
        network={"source": [source], "line": line_tables},
        run={"duration": 0.15, "tolerance_pu": 1e-7},
        record={"every": 0.01, "channels": ["*.p_kw", "*.loss_kw", "*.v_volts"]},
        devices=device_tables,
        events=events,
    )


@given(plans())
def test_power_balances_and_order_and_names_do_not_matter(plan):
    lines, devices, faults, _ = plan
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        trace = run_in_memory(case_of(plan))
    channels, time = trace.channels, trace.time
    used_kw = sum(channels[f"d{k}.p_kw"] for k in range(len(devices)))
    used_kw += sum(channels[f"line.l{k}.loss_kw"] for k in range(len(lines)))
    for at, bus, nodes, r_ohm in faults:
        on = (time >= at - 1e-9) & (time < at + 0.03 - 1e-9)
        used_kw += (
            on * sum(channels[f"b{bus}.{node}.v_volts"] ** 2 for node in nodes.split(".")) / r_ohm / 1e3
        )
    np.testing.assert_allclose(-channels["source.grid.p_kw"], used_kw, atol=1e-3)

    if any("Do not rely on the island's voltages" in str(one.message) for one in said):
        return  # its converters slip poles, and 1e-9 ohm more in a line gives another course
    other = run_in_memory(case_of(plan, "z", random.Random(1).shuffle)).channels
    for name, values in other.items():
        np.testing.assert_allclose(values, channels[name.replace("z", "")], atol=5e-3, err_msg=name)
