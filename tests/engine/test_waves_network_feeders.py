"""Whole feeders in waves: they rest at the phasor solution, and return to it after a fault."""

import json
import os
import runpy

import numpy as np
import pytest
from samples import ROOT, validation_case

import dynsim

FEEDERS = [
    *("ieee4_yy_bal", "ieee4_dy_bal", "ieee4_yd_bal", "ieee4_grdyd_bal", "ieee4_oyod_unbal", "ieee13"),
    *("ieee34", "ieee123", "european_lv", "nev", "ieee8500_unbal", "brazil_alpe", "brazil_ulas628"),
]
LARGE_NODES = 2000

pytestmark = pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")


def table(results, glob):
    return np.array([results[channel] for channel in results.select(glob)])


def in_one_piece(results):
    return np.concatenate([values for _, values in results.blocks()])


@pytest.mark.parametrize("name", FEEDERS)
def test_a_public_feeder_stays_at_its_phasor_solution(shared, run, name):
    facts = {one["name"]: one for one in json.loads((shared / "feeders/index.json").read_text("utf-8"))}[name]
    step = "250 us" if facts["nodes"] > LARGE_NODES else "50 us"
    case = dynsim.Case(
        network=str(shared / "feeders" / facts["master"]),
        run={"mode": "emt", "duration": 1, "emt_step": step},
        record={"every": "37 ms", "channels": ["*.*.v_pu"]},
    )
    waves, phasors = run(case), run(case, {"run.mode": "dynamic"})
    assert waves.channels == phasors.channels and len(waves.channels) >= facts["nodes"]
    assert abs(in_one_piece(waves) - in_one_piece(phasors)).max() < 1e-3


def differences(run, case, settings):
    """The times, and at each the largest difference in a charger's voltage between the modes."""
    phasors, waves = run(case), run(case, {"run.mode": "emt", **settings})
    assert [event.what for event in waves.events] == [event.what for event in phasors.events]
    assert table(waves, "ev*.v_pu").min() < 0.9
    return waves.time, abs(table(waves, "ev*.v_pu") - table(phasors, "ev*.v_pu")).max(axis=0)


def test_ten_chargers_agree_with_the_phasor_run_between_transients(run):
    time, difference = differences(run, validation_case("fault_smart"), {})
    settled = (time < 1) | ((time > 1.1) & (time < 1.5)) | (time > 1.65)
    assert difference[settled].max() < 3e-3


def test_the_8500_node_fault_agrees_with_the_phasor_run_after_its_transient(shared, run):
    case = dynsim.load_case(shared / "cases/ieee8500_fault.toml").set("run.duration", 0.7)
    case.events[0]["at"] = 0.05
    time, difference = differences(run, case, {"run.emt_step": "100 us"})
    settled = (time < 0.05) | (time > 0.45)
    assert difference[settled].max() < 3e-3


def test_two_threads_give_the_same_numbers_as_one(run, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(2), raising=False)
    case = runpy.run_path(ROOT / "benchmarks/synthetic.py")["fleet_case"](2100, 0.04).set("run.mode", "emt")
    case.events = [{"type": "fault", "at": 0.005, "duration": 0.01, "bus": "pole30.1", "r_ohm": 10}]
    one, two = run(case), run(case, {"run.threads": 2})
    np.testing.assert_array_equal(in_one_piece(one), in_one_piece(two))
    assert np.ptp(one["ev300.v_pu"]) > 0.02
