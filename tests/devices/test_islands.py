"""Grid-forming chargers, islands and the transfer."""

import numpy as np
import pytest
from samples import assert_within, at, load, logged, reference, setting, tolerances, validation_case

import dynsim
from dynsim.analysis.summaries import island_summary

CARS = ("ev1", "ev2", "ev3")


def three_cars(duration, *events, kw=3.0, kvar=1.5, **keys):
    case = validation_case("lot_3_steps").set("run.duration", duration).set("record.channels", "*")
    case.devices[3] |= {"kw": kw, "kvar": kvar}
    for car in case.devices[:3]:
        car |= keys
    case.events = list(events)
    return case


def each(results, signal, row=-1):
    return np.array([results[f"{car}.{signal}"][row] for car in CARS])


def test_three_cars_match_their_reference_and_the_published_figures(run):
    results = run(validation_case("lot_3_steps"))
    assert_within(results, reference("lot_3_steps"), tolerances("lot_3_steps"))
    assert results["ev1.f_hz"][0] == pytest.approx(60.088, abs=5e-4)
    assert results["ev1.p_kw"][0] > 0  # the emptiest car absorbs at light load
    full_load = run(three_cars(0, kw=0.9 * 5.76, kvar=np.sqrt(0.19) * 5.76))
    assert [results["main.1.v_pu"][0], full_load["main.1.v_pu"][0]] == pytest.approx(
        [1.040, 0.9455], abs=5e-4
    )


def test_one_car_gives_the_published_figures(run):
    results = run("lot_one_car")
    assert results["ev.f_hz"][0] == pytest.approx(60 + 0.8 / (2 * np.pi))
    assert [results["ev.v_pu"][0], results["ev.v_pu"][-1]] == pytest.approx([1.04, 0.97], abs=0.005)


def test_at_equilibrium_the_shares_follow_the_charge_and_the_power_balances(run):
    results = run(three_cars(1))
    for row in (0, -1):
        assert np.ptp(each(results, "soc", row) * (1 + each(results, "p_kw", row) / 1.92)) < 1e-6 * (
            1 + 9 * -row
        )
        losses_kw = sum(results[channel][row] for channel in results.select("line.*.loss_kw"))
        assert -each(results, "p_kw", row).sum() == pytest.approx(3 + losses_kw, abs=1e-6 * (1 + 99 * -row))
    assert results["main.f_hz"] == pytest.approx(results["ev1.f_hz"], abs=1e-5)


def test_a_larger_charger_that_keeps_its_presets_voltage_droop_is_warned_about(run):
    with pytest.warns(dynsim.DynsimWarning, match="keeps its preset's gamma_v_per_var"):
        run(three_cars(0, rating_kva=5))


def test_so_is_one_whose_own_preset_file_keeps_it(run, tmp_path):
    (preset := tmp_path / "larger.toml").write_text('preset = "level1_v2b"\nrating_kva = 5\n')
    with pytest.warns(dynsim.DynsimWarning, match="keeps its preset's gamma_v_per_var"):
        run(three_cars(0, preset=str(preset)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keys", [{"resize": True}, {"resize": False}, {"gamma_v_per_var": 0.006}])
def test_a_chosen_voltage_droop_is_not_warned_about(run, keys):
    run(three_cars(0, rating_kva=5, **keys))


def test_the_summary_does_not_credit_a_generators_energy_to_the_cars(run):
    ups = run(three_cars(0)).summary["ups"] | {"energy_kwh": {"car": 1.0, "diesel": 2.0}}
    assert "  Energy delivered: 3 kWh (diesel 2, car 1)" in island_summary(ups)


def test_plain_droop_shares_equally(run):
    assert np.ptp(each(run(three_cars(0, sharing="rating")), "p_kw")) < 1e-8


def test_compensating_the_inductor_shares_reactive_power_better(run):
    spreads = [
        np.ptp(each(run(three_cars(0, kw=0.5, kvar=3, soc=0.6, compensate_inductor=on)), "q_kvar"))
        for on in (True, False)
    ]
    assert spreads[0] < spreads[1] / 2


def fifty_cars(duration, kw, *events):
    case = validation_case("lot_50_day")
    case.run, case.stops, case.events = {"duration": duration}, [], list(events)
    case.record = {"every": "10 ms", "channels": ["ev*.loading_percent", "main.1.v_pu"]}
    case.devices[0] |= {"kw": kw, "kvar": 0.484 * kw, "profile": None}
    return case


def test_fifty_cars_carry_a_step_to_86_kva_within_their_rating(run):
    results = run(fifty_cars(5, 40, setting(0.5, "building", kw=77.76, kvar=37.66)))
    assert max(results[channel][-1] for channel in results.select("ev*")) <= 100
    assert results["main.1.v_pu"][-1] > 0.94 and results.summary["trips"] == 0


@pytest.mark.parametrize("kw", [160, 200, 700, 1000])
def test_too_much_load_ends_in_a_reported_collapse(run, kw):
    results = run(fifty_cars(10, 40, setting(0.5, "building", kw=kw, kvar=kw / 2)))
    assert results.summary["ups"]["ended_by"].startswith("collapse")
    assert results["main.1.v_pu"][-1] == 0 and np.isfinite(results["main.1.v_pu"]).all()
    assert results.events[-1].what == "went dead"
    with pytest.warns(dynsim.DynsimWarning, match="more than an island's chargers can carry"):
        assert run(fifty_cars(10, kw)).summary["ups"]["ended_by"].startswith("collapse")


@pytest.mark.parametrize(
    "events",
    [
        [{"type": "fault", "at": 0.1, "duration": 0.3, "bus": "main.1", "r_ohm": 0}],
        [{"type": "fault", "at": 0.1, "duration": 0.3, "bus": "car2.1", "r_ohm": 0.3}],
        [setting(0.1, "building", kw=10), setting(0.6, "building", kw=3)],
    ],
)
def test_the_current_limit_holds_and_the_island_recovers(run, events):
    results = run(three_cars(6, *events))
    assert max(results[f"{car}.i_a"].max() for car in CARS) == pytest.approx(1.5 * 1920 / 127, rel=1e-6)
    assert each(results, "p_kw") == pytest.approx(each(results, "p_kw", 0), abs=0.005)


def test_cars_leave_at_soc_min_and_the_island_goes_dead(run):
    results = run(three_cars(30, kw=1, kvar=0, battery_kwh=0.004))
    assert each(results, "soc") == pytest.approx(0.1, abs=1e-4)
    assert results.events[-1].what == "went dead" and results["main.1.v_pu"][-1] == 0
    ups = results.summary["ups"]
    assert (ups["ended_by"], ups["autonomy_s"]) == (
        "the last cars reached soc_min",
        results.events[-1].time_s,
    )
    assert list(ups["energy_kwh"].values()) == pytest.approx([0.0012, 0.0028, 0.002], rel=0.01)


def test_a_car_arrives_in_step_and_leaves(run):
    case = three_cars(9, kw=2, kvar=1).set("device.ev2.arrival", 1).set("device.ev2.departure", 5)
    results = run(case)
    assert at(results, "ev2.i_a", 1) < 1e-3 and results["ev2.i_a"].max() < 1920 / 127
    assert at(results, "ev2.p_kw", 4.9) == pytest.approx(
        run(three_cars(0, kw=2, kvar=1))["ev2.p_kw"][0], abs=0.005
    )
    assert results["ev1.p_kw"][-1] == pytest.approx(results["ev1.p_kw"][0], abs=0.005)


def test_a_full_car_takes_no_more(run):
    case = three_cars(6, setting(0, "building", kw=0, kvar=0)).set("device.ev1.soc_max", 0.39)
    assert run(case)["ev1.p_kw"][-1] == pytest.approx(0, abs=2e-3)
    assert run(three_cars(1, kw=0, kvar=0).set("device.ev1.soc_max", 0.39))["ev1.p_kw"] == pytest.approx(
        0, abs=1e-4
    )


def test_restoration_divides_the_frequency_s_deviation_and_keeps_the_shares(run):
    plain = run(three_cars(0))
    restored = run(three_cars(40, setting(0, "building", kw=3), kw=1, restoration_gain=9, t_restoration_s=5))
    assert restored["ev1.f_hz"][-1] - 60 == pytest.approx((plain["ev1.f_hz"][0] - 60) / 10, rel=0.01)
    assert each(restored, "p_kw") == pytest.approx(each(plain, "p_kw"), abs=0.005)


def test_islands_have_frequencies_of_their_own(run):
    cars = [
        {"name": f"ev{k}", "bus": f"car{k}_1.{k}", "soc": soc} for k, soc in enumerate((0.3, 0.6, 0.9), 1)
    ]
    case = dynsim.Case(
        network=dynsim.parking_lot(3, 2, phases=3), run={"duration": 1}, record={"channels": "main.*"}
    )
    case.fleets = [{"type": "v2b_charger", "table": cars}]
    results = run(case)
    for node, soc in enumerate((0.3, 0.6, 0.9), 1):
        assert results[f"main.{node}.f_hz"] == pytest.approx(60 + soc / (2 * np.pi), abs=1e-5)


def test_followers_pv_and_a_motor_rest_inside_an_island(run):
    line = {"name": "l", "from_bus": "a", "to_bus": "b", "r_ohm": 0.02, "x_ohm": 0.02}
    battery = {"type": "v2b_charger", "rating_kva": 50, "kv": 0.46, "l_ac_mh": 0.8, "gamma_v_per_var": 0.001}
    case = dynsim.Case(network={"bus": [{"name": "a", "base_kv": 0.46}], "line": [line]}, run={"duration": 2})
    case.record["channels"] = ["*.p_kw", "*.f_hz", "motor.speed_pu"]
    case.devices = [
        battery | {"name": "battery", "bus": "a", "battery_kwh": 1e6},
        {"type": "induction_motor", "name": "motor", "preset": "5hp_460v", "bus": "b"},
        {"type": "pv_inverter", "name": "pv", "bus": "b", "kv": 0.46, "frequency_watt": False},
        {
            "type": "ev_charger",
            "name": "ev",
            "bus": "b.1.2",
            "preset": "level2_7kw",
            "kv": 0.46,
            "dc_kv": 0.8,
        },
    ]
    results = run(case)
    f_hz = 60 + 0.5 * (1 + results["battery.p_kw"][0] / 50) / (2 * np.pi)
    for name in ("battery", "pv", "ev", "b"):
        assert results[f"{name}.f_hz"] == pytest.approx(f_hz, abs=1e-4)
    assert results["motor.speed_pu"] == pytest.approx(f_hz / 60, abs=1e-5)
    assert dynsim.modes(case).stable


def test_the_whole_outage(run):
    results = run(
        "lot_outage", {"record.every": "1 ms", "record.channels": ["main.1.v_pu", "ev*.p_kw", "transfer.*"]}
    )
    times = {what: time_s for time_s, what in logged(results, "transfer")}
    assert (times["grid lost"], times["opened"], times["synchronising"]) == pytest.approx((1, 1.05, 8))
    island = (results.time >= 1.55) & (results.time < times["on the grid"])
    assert results["main.1.v_pu"][island] == pytest.approx(0.99, abs=0.05)

    before = np.flatnonzero(island)[-1]
    assert (
        abs(results["transfer.angle_deg"][before]) < 10.1 and abs(results["transfer.slip_hz"][before]) < 0.3
    )
    assert abs(results["transfer.v_grid_pu"][before] - results["transfer.v_island_pu"][before]) < 0.1
    assert abs(at(results, "transfer.angle_deg", 8)) > 30
    for row in (0, -1):
        assert each(results, "p_kw", row) == pytest.approx(1.92, abs=0.01)
    ups = results.summary["ups"]
    assert (ups["without_supply_s"], ups["ended_by"]) == (pytest.approx(0.07), "the grid returned")


def test_it_does_not_reclose_out_of_its_limits(run):
    results = run("lot_outage", {"transfer.sync_f_hz": 0.01})
    assert logged(results, "transfer")[-1][1] == "synchronising"


def test_loads_are_shed_by_priority_and_restored_with_the_grid(run):
    case = dynsim.load_case("lot_outage").set("run.duration", 25)
    case.devices += [
        load(name, bus="main.1", kv=0.127, kw=kw) for name, kw in (("lift", 0.5), ("cooling", 3))
    ]
    case.sheddings = [{"bus": "main.1", "loads": ["cooling", "lift"]}]
    results = run(case)
    assert [what for _, what in logged(results, "cooling")] == ["shed", "restored"]
    assert logged(results, "lift") == []


def test_a_stationary_battery_shares_by_its_rating(run):
    case = three_cars(0, kw=12)
    case.devices.append(
        {"type": "v2b_charger", "name": "store", "preset": "stationary_battery", "bus": "main.1"}
    )
    results = run(case)
    assert 0.9 * (1 + results["store.p_kw"][0] / 20) == pytest.approx(
        0.4 * (1 + results["ev1.p_kw"][0] / 1.92)
    )


def test_the_generator_gives_the_library_s_lot_and_the_sizing_rule_its_count(run):
    case = fifty_cars(0, 60)
    assert run(case)["main.1.v_pu"] == pytest.approx(
        run(case, {"network": dynsim.parking_lot(5, 10)})["main.1.v_pu"]
    )
    # 10 A through 0.3 Ω and n (n + 1) / 2 times 0.1 Ω: 9 V for three cars, 13 V for four; 10 V are allowed.
    assert dynsim.cars_on_a_circuit(rating_kva=1, kv=0.1, l_ac_mh=0, cord_ohm=0.3, bay_ohm=0.1) == 3
