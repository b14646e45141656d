"""Large networks are solved by partitions, and their devices are seated out of the case's order."""

import os
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import ROOT, at, charger, stiff

import dynsim
from dynsim.case.scenario import resolve
from dynsim.engine.network.partitions import partition_count, partitions_of
from dynsim.engine.small_signal.linearisation import linearise
from dynsim.simulation.simulation import Simulation

fleet_case = runpy.run_path(ROOT / "benchmarks/synthetic.py")["fleet_case"]
HOMES = 2100  # four partitions


def shuffled_fleet(duration_s):
    case = fleet_case(HOMES, duration_s)
    random = np.random.default_rng(1)
    random.shuffle(case.fleets[0]["table"])
    random.shuffle(case.network["load"])
    return case


@given(st.integers(1, 5000), st.integers(1, 5000), st.integers(0, 99))
def test_no_district_depends_on_another(nodes, reach, seed):
    random = np.random.default_rng(seed)
    parent = np.arange(nodes) + random.integers(1, reach + 1, nodes)
    parent[parent >= nodes] = -1
    partition, separator = partitions_of(parent, random.permutation(nodes)), partition_count(nodes)
    child = np.flatnonzero(parent >= 0)
    assert ((partition[parent[child]] == partition[child]) | (partition[parent[child]] == separator)).all()
    assert ((partition >= 0) & (partition <= separator)).all()
    assert (
        not separator
        or np.bincount(partition, minlength=separator)[:separator].max() <= 2 * nodes / separator
    )


def test_a_meshed_network_in_districts_gives_the_dense_solution(run):
    buses, random = 2200, np.random.default_rng(2)
    ends = [(int(random.integers(max(0, bus - 200), bus)), bus) for bus in range(1, buses)]
    ends += [tuple(random.choice(buses, 2, replace=False).tolist()) for _ in range(30)]
    ohm, kw = random.uniform(0.1, 0.5, len(ends)), random.uniform(1, 9, buses)
    lines = [
        {"name": f"l{k}", "from_bus": f"b{a}.1", "to_bus": f"b{b}.1", "r_ohm": ohm[k], "x_ohm": 2 * ohm[k]}
        for k, (a, b) in enumerate(ends)
    ]
    loads = [
        {"name": f"h{bus}", "bus": f"b{bus}.1", "kv": 7.2, "kw": kw[bus], "kvar": 0, "model": "impedance"}
        for bus in random.permutation(buses).tolist()
    ]
    source = {"name": "grid", "bus": "b0.1", "kv": 7.2, "r_ohm": 0.1, "x_ohm": 0}
    results = run(
        dynsim.Case(
            network={"source": [source], "line": lines, "load": loads},
            run={"duration": 0.001},
            record={"channels": ["load.*.v_pu"]},
        )
    )

    matrix = np.diag(1e3 * kw / 7200**2 + 0j)
    for (a, b), r_ohm in zip(ends, ohm, strict=True):
        matrix[np.ix_([a, b], [a, b])] += np.array([[1, -1], [-1, 1]]) / (r_ohm * (1 + 2j))
    matrix[0, 0] += 1 / 0.1
    expected = abs(np.linalg.solve(matrix, np.r_[1 / 0.1, np.zeros(buses - 1)]))
    assert np.ptp(expected) > 0.02
    np.testing.assert_allclose([results[f"load.h{bus}.v_pu"][0] for bus in range(buses)], expected, atol=1e-8)


def test_each_device_keeps_its_own_keys_and_its_place_in_the_log(run):
    case = shuffled_fleet(0.03)
    cars, case.events = case.fleets[0]["table"], []
    for car in cars[:200]:
        car["arrival"] = 0.01
    results = run(case, {"record.channels": ["ev*.soc"]})
    assert [results[f"{car['name']}.soc"][0] for car in cars] == pytest.approx([car["soc"] for car in cars])
    assert [event.target for event in results.events] == [car["name"] for car in cars[:200]]


def test_the_states_of_a_linear_model_keep_the_cases_order():
    case = shuffled_fleet(1.0)
    states = linearise(Simulation(resolve(case)).system).states
    assert list(dict(states)) == [car["name"] for car in case.fleets[0]["table"]]


@pytest.mark.parametrize(("threads", "mode"), [(2, "dynamic"), (3, "dynamic"), (2, "quasi_static")])
def test_results_do_not_depend_on_the_threads(run, monkeypatch, threads, mode):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(threads), raising=False)
    case = shuffled_fleet(0.25).set("run.mode", mode)
    one, several = run(case), run(case, {"run.threads": threads})
    for (_, ours), (_, theirs) in zip(one.blocks(), several.blocks(), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert one.summary["lowest_voltage"] == several.summary["lowest_voltage"]
    assert np.ptp(one["ev1099.p_kw"]) > 0.5


def test_a_new_rating_reaches_the_network(run):
    """The factors hold the weights by which currents are drawn, even of a device with no admittance."""
    doubling = {"type": "set", "at": 0.1, "target": "ev", "values": {"rating_kva": 3.84}}
    results = run(stiff(charger(control="uncontrolled"), ohm=0.1, events=[doubling]))
    v_pu, p_kw = at(results, "ev.v_pu", 1), at(results, "ev.p_kw", 1)
    assert p_kw > 3.5
    assert 120 * (1 - v_pu) == pytest.approx(0.1 * 1e3 * p_kw / (120 * v_pu), rel=1e-3)
