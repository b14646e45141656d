"""Converters at their limits: the small inputs in `inputs/limits`, and others of each one's kind."""

import numpy as np
import pytest
from opender_peer import Peer
from samples import ROOT, at, charger, load, logged, setting, stiff
from scipy.optimize import brentq

import dynsim

LIMITS = ROOT / "tests/inputs/limits"
MODES = ("dynamic", "auto", "quasi_static")
every_mode = pytest.mark.parametrize("mode", MODES)
pytestmark = pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")


def small(name, file="case.toml"):
    return dynsim.load_case(LIMITS / name / file)


def fault(bus, at=0.2, r_ohm=0.0, **keys):
    return {"type": "fault", "at": at, "bus": bus, "r_ohm": r_ohm, **keys}


def whats(results, target):
    return [what for _, what in logged(results, target)]


# Phase currents


@pytest.mark.parametrize("connection", ["wye", "delta"])
@pytest.mark.parametrize(("bus", "between"), [("b.1", False), ("b.2.3", True), ("b.1.3", False)])
def test_a_grid_forming_charger_limits_its_greatest_phase(run, connection, bus, between):
    case = small("former_phase_current").set("record.channels", ["d.i*_a", "l.i[123]_a"])
    case.events[0] |= {"bus": bus, "between_phases": between}
    case.devices[0] |= {"connection": connection, "l_ac_mh": 1.2 if connection == "wye" else 3.6}
    results, limit_a = run(case), 1.5 * 20e3 / (np.sqrt(3) * 400)
    lines = np.array([results[f"l.i{k}_a"] for k in (1, 2, 3)])
    np.testing.assert_allclose([results[f"d.i{k}_a"] for k in (1, 2, 3)], lines, atol=0.02)
    np.testing.assert_allclose(results["d.i_a"], lines.max(axis=0), atol=0.02)
    if connection == "wye" or bus != "b.1":  # a delta feeds no fault from one phase to earth
        assert results["d.i_a"].max() == pytest.approx(limit_a, rel=1e-6)


@pytest.mark.parametrize("connection", ["wye", "delta"])
@pytest.mark.parametrize(
    "device",
    [
        load("it", kv=0.46, kw=9, kvar=2),
        {"type": "induction_motor", "name": "it", "preset": "5hp_460v", "load_torque_nm": 10},
        {"type": "pv_inverter", "name": "it", "kv": 0.46},
        charger("it", preset="three_phase_11kw", kv=0.46, dc_kv=0.85),
    ],
    ids=lambda device: device["type"],
)
def test_a_device_s_phase_currents_are_those_of_its_lines(run, device, connection):
    sag = [setting(0.1, "grid", phase_v_pu=[1, 0.9, 0.95])]
    results = run(stiff(device | {"connection": connection}, kv=0.46, phases=3, ohm=0.01, events=sag))
    lines = [results[f"source.grid.i{k}_a"][-1] for k in (1, 2, 3)]
    assert [results[f"it.i{k}_a"][-1] for k in (1, 2, 3)] == pytest.approx(lines, rel=1e-4)
    assert results["it.i_a"][-1] == pytest.approx(max(lines), rel=1e-4)


# Protection


@every_mode
@pytest.mark.parametrize(
    ("name", "device", "out_s"), [("charger_lost_phase", "d", 0.21), ("charger_one_phase_sag", "dc", 0.7)]
)
def test_one_low_phase_drops_a_charger_out(run, name, device, out_s, mode):
    results = run(small(name), {"run.mode": mode, "record.every": 0.1})
    assert logged(results, device)[0][0] == pytest.approx(out_s)
    assert results[f"{device}.p_kw"][-1] == 0 and results.summary["waiting_devices"] == 1


def test_a_low_line_voltage_drops_a_charger_out_although_its_phases_are_whole(run):
    closer = [setting(0.2, "grid", phase_angle_deg=[0, -40, 40])]  # 0.39 pu between phases 2 and 3
    results = run(stiff(charger(preset="dc_fast_150kw"), kv=0.48, phases=3, events=closer))
    assert logged(results, "ev") == [(pytest.approx(0.21), "ceased: voltage beyond its limit")]
    assert (results.summary["ceased_devices"], results.summary["first_waiting"][0]["bus"]) == (1, "b.1.2.3")


@pytest.mark.parametrize("file", ["line_to_line.toml", "category_I_at_0.47.toml"])
def test_pv_ceases(run, file):
    results = run(small("pv_cessation", file))
    assert results["pv.p_kw"][0] == pytest.approx(-30)
    assert not results["pv.p_kw"][(results.time > 0.67) & (results.time < 4.5)].any()


@pytest.mark.parametrize("r_ohm", [0.01, 0.04, 0.075, 0.1, 0.25])
@pytest.mark.parametrize(
    ("bus", "between"), [("b.2", False), ("b.1.2", True)], ids=["one phase", "line to line"]
)
@pytest.mark.parametrize("category", ["I", "II", "III"])
def test_pv_rides_through_unbalanced_faults_as_opender_does(run, category, bus, between, r_ohm):
    case = small("pv_cessation", "line_to_line.toml").set("run.duration", 4)
    case.devices[0] |= {"category": category, "irradiance_pu": 0.7}
    case.events = [fault(bus, 0.5, r_ohm, duration=2.5, between_phases=between)]
    results = run(case)
    phasors = [
        results[f"b.{k}.v_volts"] * np.exp(1j * np.radians(results[f"b.{k}.angle_deg"])) for k in "123"
    ]
    peer = Peer(0.7, NP_ABNORMAL_OP_CAT=f"CAT_{category}")
    p_pu, _, tripped = peer.follow(np.transpose(phasors) / (480 / np.sqrt(3)), 0.01)

    trips_s = [time_s for time_s, what in logged(results, "pv") if what.startswith("tripped")]
    assert trips_s == pytest.approx(results.time[tripped > 0][:1].tolist(), abs=0.02)
    settled = np.isin(results.time.round(2), [0.4, 0.62, 0.9, 1.5, 2.4, 2.9, 3.5, 4])
    assert results["pv.p_kw"][settled] / 100 == pytest.approx(p_pu[settled], abs=0.02)


# The current limit


def voltage_at_the_limit(source_pu, r_ohm, x_ohm):
    """Of 45 A in phase with the terminal's voltage, behind that impedance."""
    return (np.sqrt((240 * source_pu) ** 2 - (45 * x_ohm) ** 2) - 45 * r_ohm) / 240


@every_mode
def test_a_run_starts_at_the_limit_and_stays_there(run, mode):
    v_pu = voltage_at_the_limit(0.6, 0.078446, 0.392232)
    with pytest.warns(dynsim.DynsimWarning, match=rf"current limit.*d \(bus b.1, at {v_pu:.3f} pu\)"):
        results = run(small("start_at_limit"), {"run.mode": mode})
    assert results["d.i_a"] == pytest.approx(45, rel=1e-5)
    assert results["d.v_pu"] == pytest.approx(v_pu, abs=1e-5)
    assert results["d.vdc_pu"] == pytest.approx(1, abs=1e-5)


@every_mode
@pytest.mark.parametrize("name", ["start_on_four_wire", "start_on_long_spur"])
def test_a_weak_customer_does_not_stop_the_case(run, name, mode):
    with pytest.warns(dynsim.DynsimWarning, match=r"current limit.*\(bus \S+, at 0\.\d+ pu\)"):
        results = run(small(name), {"run.mode": mode, "record.channels": "ev*.i_a"})
    assert max(results[channel][0] for channel in results.channels) == pytest.approx(45, rel=1e-6)
    assert max(results[channel].max() for channel in results.channels) < 45.01


@pytest.mark.parametrize("preset", ["level1", "level2_7kw"])
def test_a_supply_that_cannot_give_the_limit_still_starts(run, preset):
    kv, ohm = (0.12, 8) if preset == "level1" else (0.24, 8)
    with pytest.warns(dynsim.DynsimWarning, match=r"ev \(bus b.1, at 0.0\d+ pu\)"):
        results = run(stiff(charger(preset=preset), kv=kv, ohm=ohm, duration=0.5))
    assert results["ev.i_a"][0] == pytest.approx(1e3 * kv * (1 - results["ev.v_pu"][0]) / ohm)


@every_mode
@pytest.mark.parametrize(
    ("name", "source_pu", "r_ohm", "x_ohm"),
    [("modes_disagree", 1, 0.784465, 3.922323), ("sag_drains_link", 0.6, 0.078446, 0.392232)],
)
def test_all_modes_come_to_one_steady_state_at_the_limit(run, name, source_pu, r_ohm, x_ohm, mode):
    results = run(small(name), {"run.mode": mode})
    assert results["d.i_a"][1:] == pytest.approx(45, rel=1e-4)
    assert results["d.v_pu"][1:] == pytest.approx(voltage_at_the_limit(source_pu, r_ohm, x_ohm), abs=1e-4)
    assert results["d.vdc_pu"][1:] == pytest.approx(1, abs=1e-4) and results.summary["trips"] == 0


def test_the_published_limit_leaves_room_for_losses_too(run):
    lossy = charger(r_ac_ohm=0.15, g_dc_pu=0.01, r_dc_pu=0.02)
    results = run(stiff(lossy, duration=100, events=[setting(0, "grid", v_pu=0.6)], channels="ev.*"))
    assert results["ev.vdc_pu"][-1] > 0.9 and results["ev.i_a"][-1] == pytest.approx(24, rel=1e-3)


@pytest.mark.parametrize("v_pu", [0.15, 0.3, 0.6])
def test_an_assumed_preset_limits_the_magnitude_and_does_not_wind_up(run, v_pu):
    car = charger(preset="level2_7kw", control="droop", droop_p_pu=[0.95] * 3)
    sag = [setting(0.1, "grid", v_pu=v_pu), setting(1.1, "grid", v_pu=1)]
    results = run(stiff(car, kv=0.24, duration=2.5, events=sag))
    assert 43 < results["ev.i_a"].max() < 45.01
    after, q_ref = results.time > 1.1, -np.sqrt(1 - 0.95**2)
    assert results["ev.q_kvar"][after].min() / 7.2 > 1.2 * q_ref  # the loop's own overshoot is 13 %
    assert (at(results, "ev.p_kw", 1.7), results["ev.q_kvar"][-1]) == pytest.approx(
        (6.84, 7.2 * q_ref), abs=0.1
    )


def test_holding_current_does_not_wait_for_the_power_loop(run):
    car = charger(preset="level2_7kw", holds="current")
    results = run(stiff(car, kv=0.24, duration=0.3, events=[setting(0.1, "grid", v_pu=0.72)]))
    assert at(results, "ev.p_kw", 0.2) == pytest.approx(7.2 * 0.8, rel=0.04)


@every_mode
def test_the_published_charger_warns_in_a_swell(run, mode):
    with pytest.warns(dynsim.DynsimWarning, match=r"d \(bus b.1, at 1.\d+ pu\).*lost control"):
        results = run(small("swell"), {"run.mode": mode})
    assert results.summary["device_warnings"] == {"lost_control": ["d"]}


@every_mode
@pytest.mark.parametrize(
    ("device", "limit_a"),
    [(charger("it", preset="level2_7kw"), 45), ({"type": "pv_inverter", "name": "it", "trips": False}, 25)],
    ids=["charger", "pv"],
)
def test_other_converters_trip_on_overcurrent_in_a_swell(run, device, limit_a, mode):
    case = stiff(device, kv=0.24, ohm=0.02, events=[setting(0.5, "grid", v_pu=1.5)], mode=mode)
    results = run(case, {"record.every": 0.001})
    assert logged(results, "it") == [(pytest.approx(0.5, abs=0.03), "tripped: overcurrent")]
    assert results["it.i_a"].max() < 1.021 * limit_a
    assert results.summary["highest_voltage"]["v_pu"] == pytest.approx(1.5, abs=0.005)
    assert results.summary["first_trips"][0]["v_pu"] == pytest.approx(1.5, abs=0.005)


# Presets


def test_an_assumed_preset_is_steady_on_a_bundled_feeder(run):
    case = small("preset_oscillates")
    case.events = [setting(0.1, "source.source", v_pu=1.0)]
    results = run(case)
    assert max(np.ptp(results[channel][results.time > 3]) for channel in results.channels) < 1e-4


@pytest.mark.parametrize("x_over_r", [0.2, 1, 5])
@pytest.mark.parametrize(
    ("preset", "kv", "kva", "bus"),
    [
        ("level2_4kw", 0.22, 4, "b.1"),
        ("level2_7kw", 0.24, 7.2, "b.1"),
        ("three_phase_11kw", 0.4, 11, "b"),
        ("dc_fast_150kw", 0.48, 150, "b"),
        ("pv_single_phase", 0.24, 5, "b.1"),
        ("pv_three_phase", 0.48, 100, "b"),
        ("level2_v2b", 0.22, 6, "b.1"),
        ("three_phase_v2b", 0.4, 11, "b"),
        ("stationary_battery", 0.127, 20, "b.1"),
    ],
)
def test_assumed_presets_are_stable_at_a_short_circuit_ratio_of_3(preset, kv, kva, bus, x_over_r):
    kind = "pv_inverter" if "pv" in preset else "ev_charger" if "kw" in preset else "v2b_charger"
    laws = {"pv_inverter": ("power_factor", "volt_var"), "ev_charger": ("uncontrolled", "smart", "droop")}
    # On a lower voltage a grid-forming charger asks for more than its limit, and has no equilibrium.
    for v_pu in (0.9, 0.95, 1.0, 1.05)[kind == "v2b_charger" :]:
        for law in [{"control": law} for law in laws.get(kind, ())] or [{}]:
            source = {"name": "grid", "bus": bus, "kv": kv, "v_pu": v_pu, "x_over_r": x_over_r}
            case = dynsim.Case(
                network={"source": [source | {"short_circuit_mva": 3e-3 * kva}]}, run={"duration": 0}
            )
            case.devices = [{"type": kind, "name": "it", "preset": preset, "bus": bus, **law}]
            assert dynsim.modes(case).stable, (v_pu, law)


@pytest.mark.parametrize("mode", ["auto", "quasi_static"])
def test_a_full_car_idles(run, mode):
    results = run(small("full_car_pulses"), {"run.mode": mode, "record.channels": ["e.p_kw", "e.soc"]})
    assert whats(results, "e") == ["stopped charging at soc_max"]
    full = results.time > 320
    assert abs(results["e.p_kw"][full]).max() < 1e-9 and results["e.soc"][full] == pytest.approx(0.9)


def test_losses_do_not_take_an_idle_car_under_soc_min(run):
    car = charger(preset="level2_7kw", control="droop", droop_p_pu=[0] * 3, soc=0.1001)
    soc = run(stiff(car, kv=0.24, duration="5 h", mode="quasi_static", channels="ev.soc"))["ev.soc"]
    assert soc[-1] == pytest.approx(0.1, abs=1e-6)


@pytest.mark.parametrize("source_pu", np.arange(1.03, 1.07, 0.005).round(3))
def test_an_equilibrium_is_found_where_a_law_is_steepest(run, source_pu):
    def misfit(v):
        p = np.interp(v, [0.88, 0.92, 0.96], [-1, 0, 1])
        return abs(v + (0.03 + 0.33j) * complex(p, np.sqrt(1 - p * p)) / v) - source_pu

    source = {"name": "grid", "bus": "b.1", "kv": 0.24, "v_pu": source_pu, "r_ohm": 0.24, "x_ohm": 2.64}
    case = dynsim.Case(network={"source": [source]}, run={"duration": 0})
    case.devices = [charger(preset="level2_7kw", control="droop", bus="b.1")]
    assert run(case)["ev.v_pu"] == pytest.approx(brentq(misfit, 0.93, 1.1), abs=1e-8)


def test_a_run_that_ends_in_an_oscillation_says_so(run):
    source = {"name": "grid", "bus": "b.1", "kv": 0.24, "r_ohm": 4.0, "x_ohm": 0.43}
    case = dynsim.Case(network={"source": [source]}, run={"duration": 6}, record={"channels": "ev.v_pu"})
    case.devices = [charger(bus="b.1", preset="level2_7kw", protection="none")]
    case.events = [setting(0.2, "grid", v_pu=0.7), setting(0.7, "grid", v_pu=0.96)]
    with pytest.warns(dynsim.DynsimWarning, match=r"ev \(bus b.1, at .* pu\) still oscillates"):
        results = run(case)
    assert np.ptp(results["ev.v_pu"][results.time > 4]) > 0.05


# Islands


@every_mode
def test_an_island_rides_through_a_short_fault(run, mode):
    results = run(small("slow_island_fault"), {"run.mode": mode})
    assert results["c1.status"].tolist() == [1] * 6
    assert results["main.1.v_pu"][3:] == pytest.approx(results["main.1.v_pu"][0], abs=1e-3)
    assert results.summary["ups"]["most_loaded"]["peak_percent"] < 160


@every_mode
@pytest.mark.parametrize("from_the_start", [False, True])
@pytest.mark.parametrize("kw", [8.4, 8.5, 8.6, 12, 50])
def test_an_overloaded_island_gives_its_current_limit(run, kw, from_the_start, mode):
    case = small("island_overload").set("run.mode", mode).set("run.duration", 3)
    case.record["channels"] += ["c?.i_a"]
    case.devices[3]["kw"], case.events[0]["values"]["kw"] = kw if from_the_start else 3, kw
    results = run(case)
    assert [at(results, f"c{k}.i_a", 0.2) for k in (1, 2, 3)] == pytest.approx(
        [1.5 * 1920 / 127] * 3, rel=0.12
    )
    # Under 0.7 pu the load is an impedance, through which the three limits flow nearly in phase.
    assert at(results, "main.1.v_pu", 0.5) == pytest.approx(3 * 1.5 * 1.92 * 0.49 / np.hypot(kw, 1), rel=0.03)
    assert results.summary["ups"]["ended_by"] == "collapse: the load was beyond the chargers' capacity"


def test_the_switch_stays_open_on_a_faulted_island(run):
    results = run(small("transfer_onto_fault"))
    assert not results["transfer.closed"][results.time > 0.3].any() and results["tie.i_a"].max() < 30


@every_mode
@pytest.mark.parametrize("clears_s", [4, None])
def test_the_switch_closes_onto_a_dead_bus_only_when_it_has_no_fault(run, clears_s, mode):
    case = small("transfer_onto_fault").set("run.mode", mode).set("run.duration", 5)
    case.events[2] = fault("main.1", 0.5, 0.01) | ({"duration": clears_s - 0.5} if clears_s else {})
    results = run(case)
    closings_s = [time_s for time_s, what in logged(results, "transfer") if what == "on the grid"]
    assert closings_s == ([pytest.approx(clears_s)] if clears_s else [])
    assert results.summary["ups"]["ended_by"] == "collapse: a fault in the island tripped the chargers"


@every_mode
@pytest.mark.parametrize("limit", [{"sync_v_pu": 0.001}, {"sync_f_hz": 0.01}])
def test_the_switch_keeps_its_limits_in_every_mode(run, limit, mode):
    case = dynsim.load_case("lot_outage").set("run.mode", mode)
    case.transfers[0] |= limit
    assert whats(run(case), "transfer")[-1] == "synchronising"


@every_mode
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"departure": 1}, "the last charger left"),
        ({"soc": 0.1001, "battery_kwh": 3}, "the last cars reached soc_min"),
        ({}, "the last charger was disconnected"),
    ],
)
def test_the_summary_names_what_ended_the_island(run, change, cause, mode):
    case = small("slow_island_fault").set("run.mode", mode)
    case.devices[0] |= change
    case.devices.append(charger(bus="car2.1", control="droop", droop_p_pu=[0] * 3, kv=0.127, dc_kv=0.33))
    case.events = [{"type": "disconnect", "at": 3, "target": "c1"}]
    assert run(case).summary["ups"]["ended_by"] == cause


def test_a_collapse_that_follows_from_empty_cars_says_so(run):
    case = small("island_overload").set("run.duration", 10).set("run.mode", "quasi_static")
    case.events, case.devices[3]["kw"] = [], 5
    for car in case.devices[:2]:
        car |= {"soc": 0.1005, "battery_kwh": 3}
    assert run(case).summary["ups"]["ended_by"].endswith("capacity, after cars had reached soc_min")


# The network


@every_mode
def test_a_load_whose_power_jumps_is_named_and_the_run_goes_on(run, mode):
    with pytest.warns(dynsim.DynsimWarning, match="vminpu.*vlowpu"):
        results = run(small("load_power_jumps"), {"run.mode": mode, "record.every": 0.05})
    # Neither side of the jump has a solution, so the voltage rests on it.
    assert at(results, "barn.2.v_pu", 0.15) * 400 / np.sqrt(3) / 230 == pytest.approx(0.5, abs=0.011)


@pytest.mark.parametrize("model", [3, 4, 6, 7])
def test_every_model_s_jump_has_a_solution(run, model):
    jumping = load(kw=10, kvar=5, opendss_model=model, v_min_pu=0.8)
    steps = [setting(k / 100, "grid", v_pu=v_pu) for k, v_pu in enumerate(np.arange(1.3, 0.4, -0.01))]
    results = run(stiff(jumping, ohm=0.15, events=steps, channels=["load.p_kw", "source.grid.p_kw"]))
    assert results["load.p_kw"] == pytest.approx(-results["source.grid.p_kw"], rel=2e-3)


def test_a_stiff_source_gives_what_its_line_takes(run):
    results = run(small("stiff_source"))
    assert results["line.a.p_kw"] == pytest.approx(1.001, abs=1e-4)
    assert results["source.source.p_kw"] == pytest.approx(-1.001, abs=1e-4)


def test_a_line_of_no_impedance_is_metered_rightly(run):
    network = {
        "source": [{"name": "grid", "bus": "a", "kv": 12.47, "r_ohm": 1}],
        "line": [{"name": "link", "from_bus": "a", "to_bus": "b", "r_ohm": 1e-12}],
    }
    case = dynsim.Case(network=network, run={"duration": 0}, record={"channels": "link.p_kw"})
    case.devices = [load(bus="b", kv=12.47, kw=10)]
    assert run(case)["link.p_kw"] == pytest.approx(10, abs=1e-3)
