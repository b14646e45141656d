"""The smart-charging benchmark, against its references and its published figures."""

import numpy as np
import pytest
from samples import HOUSES, VALIDATION, assert_within, at, reference, tolerances, validation_case


@pytest.mark.parametrize(
    "network", ["split_phase_lv", str(VALIDATION / "split_phase.dss")], ids=["toml", "dss"]
)
@pytest.mark.parametrize("name", ["fault_smart", "fault_uncontrolled", "load_step_smart"])
def test_matches_its_reference(run, name, network):
    results = run(validation_case(name), {"network": network})
    assert set(reference(name)) - {"time_s"} == set(results.channels)
    assert_within(results, reference(name), tolerances(name))


def settled(results, signal, time_s):
    return {house: at(results, f"ev{house}.{signal}", time_s) for house in HOUSES}


def test_uncontrolled_fault_is_lowest_at_r14(run):
    volts = settled(run(validation_case("fault_uncontrolled")), "v_pu", 1.495)
    assert min(volts, key=volts.get) == 14
    assert volts[14] == pytest.approx(0.82, abs=0.005)


def test_smart_fault_is_lowest_at_r13_and_the_cars_feed_the_network(run):
    results = run(validation_case("fault_smart"))
    volts, power = settled(results, "v_pu", 1.495), settled(results, "p_kw", 1.495)
    assert min(volts, key=volts.get) == 13
    assert volts[13] == pytest.approx(0.87, abs=0.005)
    # Published: R5 does not feed either. With the published battery of 26.96 kWh it does.
    assert [house for house in HOUSES if power[house] > 0] == [8]
    assert power[5] == pytest.approx(-0.55, abs=0.01)


def test_smart_charging_lifts_r4_after_the_load_step(run):
    results = run(validation_case("load_step_smart"))
    assert [house for house, v in settled(results, "v_pu", 2.995).items() if v < 0.92] == [13, 14]
    r4 = np.minimum(results["R4.1.v_pu"], results["R4.2.v_pu"])
    assert 1.0 <= results.time[r4 < 0.92].max() < 1.1


def test_uncontrolled_charging_leaves_r4_low(run):
    results = run(validation_case("load_step_smart"), {"fleet.control": "uncontrolled"})
    assert results["R4.2.v_pu"][(results.time >= 1) & (results.time < 3)].max() < 0.92
    assert at(results, "R4.2.v_pu", 2.995) == pytest.approx(0.887, abs=0.001)


def test_1177_chargers_are_flat_before_the_fault_and_return_after_it(run, shared):
    results = run(shared / "cases/ieee8500_fault.toml")
    volts = np.column_stack([results[channel] for channel in results.select("*.v_pu")])
    assert volts.shape == (201, 1177)
    assert abs(volts[results.time < 0.5] - volts[0]).max() < 2e-5
    assert (volts[55] - volts[0]).min() < -0.1
    assert abs(volts[-1] - volts[0]).max() < 1e-3
    assert results.summary["trips"] == 0
