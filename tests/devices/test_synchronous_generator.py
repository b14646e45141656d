"""The synchronous generator in closed form, in every mode, and beside cars."""

import numpy as np
import pytest
from samples import at, load, logged, setting, stiff

import dynsim
from dynsim.devices.machines.synchronous.filters import delay

MODES = ("dynamic", "quasi_static", "auto")
KVA, KV, DROOP = 500, 0.48, 0.03


def diesel(name="set", **keys):
    return {"type": "synchronous_generator", "name": name, "preset": "diesel_500kva", **keys}


def on_the_grid(*devices, ohm=0.01 + 0.04j, **more):
    case = stiff(*devices, kv=KV, phases=3, ohm=ohm.real, **more)
    case.network["source"][0]["x_ohm"] = ohm.imag
    return case.set("record.every", 0.01 if case.run.get("mode", "dynamic") == "dynamic" else 1)


def island(*devices, kw=200, **more):
    case = on_the_grid(*devices, load(kv=KV, kw=kw, kvar=50), **more)
    case.edits = [{"target": "grid", "values": {"connected": False}}]
    return case


def statuses(results, name="set"):
    return {what: time_s for time_s, what in logged(results, name)}


def test_it_starts_at_what_is_asked_and_its_field_is_that_of_the_phasor_diagram(run):
    keys = {"output_kw": 300, "output_start_kvar": 100, "saturation": [0, 0]}
    results = run(on_the_grid(diesel(**keys), duration=0))
    v = results["set.v_pu"][0]
    i = (0.6 - 0.2j) / v
    axis = v + (0.015 + 1.7j) * i
    i_d = -(i * abs(axis) / axis).imag
    assert [results["set.p_kw"][0], results["set.q_kvar"][0]] == pytest.approx([-300, -100])
    assert results["set.load_angle_deg"][0] == pytest.approx(np.angle(axis, deg=True))
    assert results["set.e_field_pu"][0] == pytest.approx(abs(axis) + (2.8 - 1.7) * i_d)


@pytest.mark.parametrize("ohm", [0.002j, 0.2j])
def test_it_starts_at_its_voltage_on_a_strong_or_a_weak_grid(run, ohm):
    results = run(on_the_grid(diesel(output_kw=200, v_start_pu=1.002), ohm=ohm, duration=0))
    assert [results["set.v_pu"][0], results["set.p_kw"][0]] == pytest.approx([1.002, -200])


def test_a_voltage_out_of_reach_is_warned_of(run):
    with pytest.warns(dynsim.DynsimWarning, match="cannot reach v_start_pu"):
        run(on_the_grid(diesel(v_start_pu=1.1), ohm=0.001j, duration=0))


def test_a_classical_machine_swings_at_the_frequency_of_its_synchronising_torque():
    keys = {"rotor": "classical", "exciter": "none", "governor": "none", "r_stator_pu": 0, "damping_pu": 2}
    modes = dynsim.modes(on_the_grid(diesel(output_start_kvar=0, **keys), ohm=0.1j * 1e3 * KV**2 / KVA))
    swing = max(np.roots([2 * 1, 2, 120 * np.pi / (0.2 + 0.1)]), key=np.imag)
    assert max(modes.eigenvalues, key=np.imag) == pytest.approx(swing, rel=1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("droop_pu", [DROOP, 0])
def test_an_island_ends_on_the_droop_after_a_load_step(run, mode, droop_pu):
    sets = diesel(output_kw=200, v_start_pu=1, droop_pu=droop_pu, r_stator_pu=0)
    results = run(island(sets, duration=20, mode=mode, events=[setting(1, "load", kw=300)]))
    assert [results["set.f_hz"][0], results["set.v_pu"][0]] == pytest.approx([60, 1])
    speed = max(np.roots([1, -1 - droop_pu * 0.4, droop_pu * 0.6]))  # the torque is the power over the speed
    assert results["set.f_hz"][-1] == pytest.approx(60 * speed, abs=1e-3)
    assert results["b.f_hz"][-1] == pytest.approx(results["set.f_hz"][-1], abs=1e-4)
    assert ("dynamic window opens" in statuses(results, "run")) == (mode == "auto")


def test_two_sets_share_by_their_ratings(run):
    results = run(island(diesel(r_stator_pu=0), diesel("small", rating_kva=250, r_stator_pu=0), duration=0))
    assert [results["set.p_kw"][0], results["small.p_kw"][0]] == pytest.approx([-400 / 3, -200 / 3])


def test_the_shaft_supplies_the_losses_of_an_unbalanced_load(run):
    one_phase = load("one", bus="b.1.2", kv=KV, kw=100)
    results = run(island(diesel(output_kw=300), one_phase, duration=1))
    squares = sum(results[f"set.i{k}_a"] ** 2 for k in (1, 2, 3)) / (KVA / KV) ** 2
    negative = results["b.unbalance_percent"] / 100 * results["set.v_pu"] / abs(0.03 + 0.14j)
    # The terminal's power is net of what the negative sequence brings back to the rotor and the stator.
    assert results["set.torque_pu"] * results["set.speed_pu"] == pytest.approx(
        300 / KVA + 0.015 * squares + 0.03 * negative**2, abs=1e-5
    )


@pytest.mark.filterwarnings("ignore:.*no steady state")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("droop_pu", [DROOP, 0])
def test_a_load_beyond_the_engine_trips_it_in_every_mode(run, mode, droop_pu):
    case = island(diesel(droop_pu=droop_pu), duration=10, mode=mode, events=[setting(1, "load", kw=550)])
    results = run(case)
    assert 2 < statuses(results)["tripped: speed outside its limits"] < 5
    assert "speed left its limits" in results.summary["ups"]["ended_by"]


@pytest.mark.parametrize("mode", MODES)
def test_it_starts_synchronises_and_takes_its_load(run, mode):
    start = {"type": "connect", "at": 1, "target": "set"}
    sets = diesel(connected=False, t_start=3, output_kw=200)
    results = run(on_the_grid(sets, duration=30, mode=mode, events=[start]))
    times = statuses(results)
    slipping_s = 0 if mode == "quasi_static" else (90 - 5) / 360 / 0.1
    assert [times["at speed"], times["breaker closed"]] == pytest.approx([4, 4 + slipping_s], abs=0.02)
    assert results["set.i_a"].max() < KVA / KV / 3**0.5
    assert results["set.p_kw"][-1] == pytest.approx(-200, rel=0.01)  # less its stator's loss


def test_a_standby_set_starts_a_dead_building_and_hands_it_back(run):
    case = dynsim.load_case("hospital").set("run.duration", 30).set("record.channels", "*")
    case.fleets, case.events[1] = [], {"type": "connect", "at": 12, "target": "grid"}
    results = run(case)
    assert at(results, "diesel.speed_pu", 0.5) == at(results, "main.1.v_pu", 9) == 0
    assert statuses(results, "diesel")["breaker closed"] == pytest.approx(1 + 0.05 + 0.02 + 8)
    assert at(results, "diesel.p_kw", 16) == pytest.approx(-140, rel=1e-3)
    assert statuses(results, "diesel")["off"] == statuses(results, "transfer")["on the grid"] > 17


@pytest.mark.parametrize("mode", ["dynamic", "auto"])
def test_the_hospital_passes_from_its_cars_to_its_diesel(run, mode):
    results = run("hospital", {"run.mode": mode, "record.channels": "*"})
    assert at(results, "main.f_hz", 8) == pytest.approx(
        60 + 4 * at(results, "car1.p_kw", 8) / 50 / (2 * np.pi)
    )
    assert at(results, "car1.p_kw", 8) == pytest.approx(-140 / 4, rel=0.02)
    assert abs(results["car1.p_kw"][-1]) < 0.5
    assert results["lift.speed_pu"][-1] > 0.95
    assert results["main.1.v_pu"][results.time > 1.5].min() > 0.85


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["quasi_static", "auto"])
def test_an_isochronous_set_that_joins_cars_has_an_equilibrium(run, mode):
    results = run("hospital", {"run.mode": mode, "run.duration": 120, "record.every": 1})
    windows = [what for _, what in logged(results, "run")]
    assert windows[-1:] == ["dynamic window closes"] * (mode == "auto")
    assert results["main.f_hz"][-1] == pytest.approx(60, abs=1e-3)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("p_set_kw", [0, 5])
def test_a_battery_on_the_grid_holds_its_set_point_and_pays_for_its_resistance(run, mode, p_set_kw):
    battery = {"type": "v2b_charger", "name": "it", "preset": "stationary_battery", "r_ac_ohm": 0.02}
    results = run(stiff(battery | {"p_set_kw": p_set_kw}, kv=0.127, ohm=0.01, duration=5, mode=mode))
    assert results["it.p_kw"] == pytest.approx(p_set_kw, abs=1e-3)
    stored_kw = (results["it.soc"][-1] - 0.9) * 40 * 3600 / 5
    assert stored_kw == pytest.approx(p_set_kw - 0.02e-3 * results["it.i_a"][0] ** 2, abs=1e-4)


def test_the_engines_dead_time_delays_a_slow_wave_and_keeps_its_size():
    a, b = np.hsplit(np.array([delay(*unit, 0.02) for unit in np.eye(3)]).T, [2])
    response = a[2] @ np.linalg.solve(10j * np.eye(2) - a[:2], b[:2]) + b[2]
    assert response == pytest.approx(np.exp(-10j * 0.02), abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bus": "b.1", "phases": 1}, "needs three phases"),
        ({"x_subtransient_pu": 0.3}, "x_subtransient_pu must not be above x_d_transient_pu"),
        ({"output_kw": -300}, "delivered is positive"),
        ({"v_start_pu": 1, "output_start_kvar": 0}, "not both"),
        ({"rotor": "classical"}, 'needs exciter = "none"'),
        ({"saturation": [0.4, 0.1]}, "saturation needs"),
    ],
)
def test_keys_that_cannot_work_are_refused(run, keys, message):
    with pytest.raises(dynsim.InputError, match=message):
        run(on_the_grid(diesel(**keys)))
