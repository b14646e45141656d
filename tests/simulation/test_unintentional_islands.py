"""Sections that lose their source. The expected values are closed forms, and the times those of IEEE 1547."""

import numpy as np
import pytest
from samples import at, charger, logged

import dynsim
from dynsim import DynsimWarning

MODES = ["dynamic", "auto", "quasi_static"]


def section(*devices, kv=0.24, nodes=".1", duration=3.0, reclose_s=None, **run):
    source = {"name": "grid", "bus": f"a{nodes}", "kv": kv, "r_ohm": 1e-4, "x_ohm": 1e-4}
    switch = {"name": "main", "from_bus": f"a{nodes}", "to_bus": f"b{nodes}"}
    events = [{"type": "disconnect", "at": 0.1, "target": "switch.main"}]
    events += [{"type": "connect", "at": reclose_s, "target": "switch.main"}] if reclose_s else []
    return dynsim.Case(
        network={"frequency_hz": 60, "source": [source], "switch": [switch]},
        run={"duration": duration, **run},
        record={"every": 0.01, "channels": ["b.1.v_pu", "b.1.angle_deg", "b.1.f_hz", "*.p_kw"]},
        devices=[{"bus": f"b{nodes}", **device} for device in devices],
        events=events,
    )


def pv(**keys):
    return {"type": "pv_inverter", "name": "pv", **keys}


def heater(kw, kv=0.24, **keys):
    return {"type": "load", "name": "heater", "kv": kv, "kw": kw, "model": "impedance", **keys}


def island_of(results):
    return results.summary["unintentional_islands"]["first"][0]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("v_pu", "lasts_s"), [(1.0, None), (0.95, None), (1.15, 2.0), (0.6, 2.0)])
def test_pv_and_an_impedance_settle_at_their_powers_voltage(run, mode, v_pu, lasts_s):
    inverter = pv(
        category="I", rating_kva=5, profile={"values": [0.5], "interval": 1, "interpolation": "hold"}
    )
    pv_kw = -at(run(section(inverter, duration=0.05)), "pv.p_kw", 0)
    results = run(section(inverter, heater(pv_kw / v_pu**2), mode=mode))
    assert at(results, "b.1.v_pu", 1.5) == pytest.approx(v_pu, rel=0.01)
    assert at(results, "heater.p_kw", 1.5) == pytest.approx(-at(results, "pv.p_kw", 1.5), rel=1e-4)
    if lasts_s:
        time_s, what = logged(results, "pv")[-1]
        assert what == f"tripped: {'over' if v_pu > 1 else 'under'}voltage"
        assert time_s == pytest.approx(0.1 + lasts_s, abs=0.02) and island_of(results)["to_s"] == time_s
        assert results["b.1.v_pu"][-1] == 0
    else:
        assert island_of(results)["to_s"] is None and results["b.1.v_pu"][-1] > 0.9


def test_unmatched_reactive_power_moves_the_frequency(run):
    """A load whose Q falls with the frequency settles where Q = 0."""
    assert logged(run(section(pv(), heater(5, kvar=0.1))), "pv")[-1][1] == "tripped: overfrequency"
    results = run(section(pv(), heater(5, kvar=0.02, q_frequency_factor=-100), duration=20))
    assert results["b.1.f_hz"][-1] == pytest.approx(60.6, abs=0.01)


@pytest.mark.parametrize("mode", MODES)
def test_loads_follow_the_grid_s_frequency(run, mode):
    case = section(heater(10, kvar=4, p_frequency_factor=1.5, q_frequency_factor=-2), mode=mode)
    case.events = [{"type": "set", "at": 0.1, "target": "source.grid", "values": {"f_hz": 57}}]
    results = run(case, {"record.channels": ["heater.*"]})
    assert (results["heater.p_kw"][-1], results["heater.q_kvar"][-1]) == pytest.approx((9.25, 4.4), rel=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_a_motor_s_voltage_decays_with_its_open_circuit_time_constant(run, mode):
    circuit = {"r_rotor_ohm": 0.02, "l_rotor_mh": 0.2, "l_magnetising_mh": 9.8, "inertia_kg_m2": 1e6}
    motor = {"type": "induction_motor", "name": "motor", "load_torque_nm": 0, **circuit}
    results = run(section(motor, kv=0.46, nodes=".1.2.3", mode=mode))
    assert at(results, "b.1.v_pu", 0.7) / at(results, "b.1.v_pu", 0.2) == pytest.approx(np.exp(-1), rel=1e-3)
    assert island_of(results)["to_s"] == pytest.approx(
        0.1 + 0.5 * np.log(at(results, "b.1.v_pu", 0.1) / 0.05), abs=0.011
    )


def test_reclosing_out_of_phase_is_reported(run):
    motor = {"type": "induction_motor", "name": "motor", "load_torque_nm": 700, "inertia_kg_m2": 10}
    results = run(section(motor, kv=0.46, nodes=".1.2.3", reclose_s=0.3, duration=1), {"record.every": 1e-4})
    before_deg = at(results, "b.1.angle_deg", 0.2999)
    assert abs(before_deg) > 90 and island_of(results)["reclosed_deg"] == pytest.approx(
        abs(before_deg), abs=1
    )


def test_a_feeding_charger_carries_the_section_and_a_charging_one_does_not(run):
    feeding = charger(preset="level2_7kw", control="schedule", discharge_windows=["00:00-01:00"])
    assert run(section(feeding, heater(8)))["b.1.v_pu"][-1] == pytest.approx((7.2 / 8) ** 0.5, rel=1e-3)
    results = run(section(charger(preset="level2_7kw"), heater(8)))
    assert at(results, "b.1.v_pu", 0.1) == 0 and "unintentional_islands" not in results.summary
    assert at(run(section(feeding, heater(8), unintentional_islands=False)), "b.1.v_pu", 0.1) == 0


@pytest.mark.parametrize("loads", [[], [heater(0.01)], [heater(1, model="power")]])
def test_load_rejection_ends_the_island(run, loads):
    with pytest.warns(DynsimWarning, match="too little load"):
        results = run(section(pv(), *loads))
    assert results["b.1.v_pu"].max() < 1.01 and logged(results, "pv")[-1] == (2.1, "tripped: undervoltage")


@pytest.mark.parametrize("mode", MODES)
def test_pv_rides_through_a_short_interruption(run, mode):
    results = run(section(pv(), heater(50), reclose_s=0.6, mode=mode))
    assert at(results, "b.1.v_pu", 0.5) == 0
    assert logged(results, "pv")[-1] == (pytest.approx(0.7), "running")
    assert results["pv.p_kw"][-1] == pytest.approx(results["pv.p_kw"][0], rel=1e-3)


def test_an_island_survives_a_checkpoint(run, tmp_path):
    case = section(pv(category="I"), heater(4))

    def interrupt(time_s, duration_s):
        if time_s > 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dynsim.run(case, tmp_path / "cut.h5", progress=interrupt)
    resumed, whole = dynsim.run(case, tmp_path / "cut.h5", resume=True), run(case)
    assert np.array_equal(resumed["b.1.v_pu"], whole["b.1.v_pu"]) and resumed.events == whole.events


def test_an_island_far_above_its_rated_voltage_gets_a_warning(run):
    """At the first instant, the current of 5 kW flows into a load of half that."""
    with pytest.warns(DynsimWarning, match=r"at t = 0.1 s an island reaches 2.0\d pu, on bus b"):
        run(section(pv(rating_kva=5, irradiance_pu=1), heater(2.5), duration=0.2))
