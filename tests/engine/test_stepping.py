"""The integration: its order, its events, its time grid and its failures."""

import csv

import numpy as np
import oracle
import pytest
from samples import (
    HOUSES,
    VALIDATION,
    assert_within,
    at,
    charger,
    errors_by_signal,
    load,
    reference,
    setting,
    stiff,
    tolerances,
    validation_case,
)

import dynsim
from dynsim.case.scenario import resolve
from dynsim.engine.groups.kernels import CACHED_NUMBERS
from dynsim.simulation.simulation import Simulation

LOSSES = {"r_ac_ohm": 0.15, "g_dc_pu": 0.01, "r_dc_pu": 0.02}


def test_error_falls_fourfold_when_the_step_halves(run):
    exact = oracle.run("fault_uncontrolled", duration_s=1.4, every_s=0.004, rtol=1e-11)
    settings = {"run.duration": 1.4, "record.every": 0.004}
    errors = [
        errors_by_signal(run(validation_case("fault_uncontrolled"), settings | {"run.step": step}), exact)[
            "q_kvar"
        ]
        for step in (0.002, 0.001, 0.0005, 0.00025)
    ]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("control", ["smart", "uncontrolled", "droop"])
def test_a_lossy_run_with_no_event_stays_at_its_operating_point(run, control):
    case = validation_case("fault_smart")
    case.events, case.run["duration"] = [], 10
    case.fleets[0] |= LOSSES | {
        "control": control,
        "departure": "1000 h",
        "battery_kwh": 1e6,
        "soc_target": 0.0,
    }
    results = run(case)
    assert max(np.ptp(results[channel]) for channel in results.channels) < 1e-7


def test_a_fault_between_steps_matches_the_oracle_with_losses(run):
    keys = LOSSES
    exact = oracle.run(
        "fault_smart", shunts=[oracle.fault("N1.1", 10, 0.10037, 0.20041)], duration_s=0.6, **keys
    )
    case = validation_case("fault_smart").set("run.duration", 0.6).set("run.step", 0.0002)
    case.fleets[0] |= keys
    case.events[0] |= {"at": 0.10037, "duration": 0.20041}
    assert_within(run(case), exact, tolerances("fault_smart"))


def test_events_are_not_rounded_to_a_step(run):
    exact = oracle.run(
        "fault_uncontrolled", shunts=[oracle.fault("N1.1", 10, 0.1004, 0.2003)], duration_s=0.5
    )
    case = validation_case("fault_uncontrolled").set("run.duration", 0.5).set("event.duration", 0.2003)
    on_time, rounded = (errors_by_signal(run(case, {"event.at": at_s}), exact) for at_s in (0.1004, 0.101))
    assert on_time["p_kw"] < 2e-4 < 2e-3 < rounded["p_kw"]


def test_a_fault_between_phases_matches_the_oracle(run):
    exact = oracle.run("fault_smart", shunts=[oracle.fault("R4.1", 0.5, 0.1, 0.2, to="R4.2")], duration_s=0.5)
    case = validation_case("fault_smart").set("run.duration", 0.5).set("run.step", 0.0005)
    case.events[0] |= {"at": 0.1, "duration": 0.2, "bus": "R4.1.2", "r_ohm": 0.5, "between_phases": True}
    assert_within(run(case), exact, tolerances("fault_smart"))


@pytest.mark.parametrize("control", ["smart", "uncontrolled"])
@pytest.mark.parametrize("bus", ["N0", "N1", "N1.1", "R1.1", "R4.2", *(f"R{k}" for k in range(1, 15))])
def test_chargers_recover_from_a_bolted_fault(run, bus, control):
    case = validation_case("fault_smart").set("fleet.control", control)
    case.events[0] |= {"bus": bus, "r_ohm": 0}
    results = run(case)
    assert results.summary["trips"] == 0
    for house in HOUSES:
        power = results[f"ev{house}.p_kw"]
        assert power[results.time >= 1.9] == pytest.approx(power[0], rel=0.05)


def test_samples_keep_their_grid_when_steps_are_cut(run):
    case = validation_case("fault_uncontrolled").set("run.step", "50 ms").set("record.every", "70 ms")
    results = run(case)
    assert results.summary["cut_steps"] > 0
    assert results.time.tolist() == [*(np.arange(36) * 70 / 1000), 2.5]
    exact = oracle.run("fault_uncontrolled", every_s=0.07)
    assert_within(results, {name: values[:35] for name, values in exact.items()}, {"v_pu": 2e-3})


def test_a_sample_at_an_event_holds_the_value_after_it(run):
    events = [setting(time_s, "load", kw=kw) for time_s, kw in ((0, 2), (0.1 + 0.2, 3), (1, 4))]
    results = run(stiff(load(kw=1), events=events), {"record.every": 0.1})
    assert results["load.p_kw"] == pytest.approx([2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 4], rel=1e-5)


def test_a_run_stops_once_its_condition_has_held(run):
    case = validation_case("fault_uncontrolled")
    case.stops = [{"channel": "R4.2.v_pu", "below": 0.9, "for": "123.4 ms"}]
    results = run(case)
    assert (results.status, results.time[-1]) == ("stopped", pytest.approx(1.1234))
    assert run(case, {"stop.for": 0.6}).status == "complete"


def test_a_stop_is_found_between_steps(run):
    case = stiff(load(kw=1, profile={"times": [0, 1], "values": [0, 1]}), step="10 ms")
    case.stops = [{"channel": "load.p_kw", "above": 0.3333, "for": 0.1}]
    assert run(case).time[-1] == pytest.approx(0.4333)


def test_a_diverging_run_names_the_time_and_the_device_and_keeps_its_samples(tmp_path):
    case = stiff(charger("good"), charger("bad"), events=[setting(0.25, "bad", t_meter_s=1e-12)])
    case.events.append(setting(0.25, "grid", v_pu=0.9))
    with pytest.raises(dynsim.SimulationError, match=r"t = 0.25 s, in bad: its state '[vq]_m'"):
        dynsim.run(case, tmp_path / "out.h5")
    results = dynsim.open_results(tmp_path / "out.h5")
    assert (results.status, results.time[-1]) == ("failed", 0.25)
    assert at(results, "bad.p_kw", 0.2) == pytest.approx(1.92)


def test_a_charger_with_no_equilibrium_is_named_with_its_equation(run):
    with pytest.raises(dynsim.SimulationError, match=r"ev has no equilibrium.*'i_d'"):
        run(stiff(charger(dc_kv=0.2)))


def test_results_do_not_depend_on_the_per_unit_base(run):
    """One charger of twice the rating and half the inductance is two chargers."""
    sag = [setting(0.1, "grid", v_pu=0.9)]
    keys = {"control": "smart", "departure": "11:00"}
    two = run(stiff(charger(**keys), charger("twin", **keys), ohm=0.1, events=sag))
    one = run(stiff(charger(rating_kva=3.84, l_ac_mh=0.825, battery_kwh=53.92, **keys), ohm=0.1, events=sag))
    assert one["ev.p_kw"] == pytest.approx(2 * two["ev.p_kw"], abs=1e-8)


def test_chargers_scattered_through_a_group_beyond_the_cache_match_the_reference(run):
    """It is worked a vector at a time. The other cars stay away, so most blocks skip the corrector."""
    case = validation_case("fault_smart")
    cars = [{"name": f"away{k}", "bus": "R5.1", "soc": 0.5, "arrival": 60} for k in range(2209)]
    instances = (0, 43, 84, 127, 500, 777, 1023, 1024, 2100, 2218)
    with (VALIDATION / "fault_smart/ten_chargers.csv").open() as file:
        for instances_of, car in zip(instances, csv.DictReader(file), strict=True):
            cars.insert(instances_of, car | {"soc": float(car["soc"])})
    case.set("fleet.table", cars)
    assert max(len(group.struct.states) for group in Simulation(resolve(case)).system.groups) > CACHED_NUMBERS
    assert_within(run(case), reference("fault_smart"), tolerances("fault_smart"))


def test_an_altered_pivot_is_counted_and_currents_that_do_not_balance_are_named(run, tmp_path):
    """A delta secondary with nothing to earth cannot return a charger's current from earth."""
    (tmp_path / "Master.dss").write_text(
        """new circuit.c basekv=4.16 bus1=s
        new transformer.t buses=[s b] conns=[delta delta] kvs=[4.16 0.208] kvas=[50 50] ppm=0
        set voltagebases=[4.16 0.208]
        calcv"""
    )
    case = dynsim.Case(network=str(tmp_path / "Master.dss"), run={"duration": 0})
    assert run(case).summary["altered_pivots"] == 1
    case.devices = [charger(bus="b.1")]
    with pytest.warns(dynsim.DynsimWarning, match=r"currents at b\.\d miss their balance"):
        run(case)
