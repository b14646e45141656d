import numpy as np
import pytest
from samples import at, charger, logged, setting, stiff
from scipy.integrate import trapezoid

import dynsim


def test_energy_balances_through_a_sag(run):
    r_ohm, g_dc, r_dc, rating_kva = 0.15, 0.01, 0.02, 1.92
    car = charger(control="smart", departure="11:00", r_ac_ohm=r_ohm, g_dc_pu=g_dc, r_dc_pu=r_dc)
    results = run(stiff(car, ohm=0.05, duration=0.25, step="0.1 ms", events=[setting(0, "grid", v_pu=0.88)]))
    vdc, i_b, i_a = results["ev.vdc_pu"], results["ev.i_b"], results["ev.i_a"]

    ac_kj = trapezoid(results["ev.p_kw"], results.time)
    battery_kj = 3600 * 26.96 * (results["ev.soc"][-1] - 0.5)
    lost_kj = trapezoid(r_ohm * i_a**2 / 1e3 + rating_kva * (g_dc * vdc**2 + r_dc * i_b**2), results.time)
    stored_kj = rating_kva * (0.5 * vdc**2 + 0.00165 * i_b**2) / 2
    link_kj = stored_kj[-1] - stored_kj[0]
    assert min(abs(battery_kj), lost_kj, abs(link_kj)) > 5e-3
    assert ac_kj == pytest.approx(battery_kj + lost_kj + link_kj, abs=1e-6)


@pytest.mark.parametrize("v_pu", [0.8, 0.9, 0.93, 0.95, 1.04])
def test_laws_follow_their_formulas(run, v_pu):
    cars = charger("smart", control="smart", soc=0.4, departure="10 h"), charger("droop", control="droop")
    results = run(stiff(*cars, duration=3, events=[setting(0, "grid", v_pu=v_pu)]))
    p_c = 0.5 * 26.96 / 10 / 1.92
    smart = p_c
    if v_pu > 0.94:
        smart = min(p_c + v_pu * (1 - np.exp(-30 * (v_pu - 0.94) * (1 - p_c))), 1)
    if v_pu < 0.92:
        smart = p_c + (v_pu + p_c) * (np.exp(-70 * (0.92 - v_pu) * (1 - p_c)) - 1)
    for name, p in (("smart", smart), ("droop", np.interp(v_pu, [0.88, 0.92, 0.96], [-1, 0, 1]))):
        assert results[f"{name}.p_kw"][-1] == pytest.approx(1.92 * p, abs=2e-3)
        assert results[f"{name}.q_kvar"][-1] == pytest.approx(-1.92 * np.sqrt(1 - p**2), abs=2e-3)


def test_it_draws_only_between_arrival_and_departure(run):
    results = run(stiff(charger(arrival=0.2503, departure="18:00:02"), duration=2.5, start="18:00"))
    assert logged(results, "ev") == [(0.2503, "running"), (2.0, "left")]
    assert not results["ev.p_kw"][(results.time < 0.2503) | (results.time >= 2)].any()
    assert at(results, "ev.p_kw", 1.9) == pytest.approx(1.92, rel=0.01)
    assert results["ev.soc"][-1] == at(results, "ev.soc", 2.0) > 0.5


@pytest.mark.parametrize(
    ("start", "arrival", "departure", "hours_left"),
    [("18:00", None, "07:00", 13), ("20:00", "18:00", "06:00", 10), ("00:00", None, "11:00", 11)],
)
def test_a_departure_earlier_than_the_arrival_is_on_the_next_day(run, start, arrival, departure, hours_left):
    car = charger(control="smart", soc=0.4, v_charge_pu=1.5, arrival=arrival, departure=departure)
    assert run(stiff(car, start=start, duration=0))["ev.p_kw"] == pytest.approx(0.5 * 26.96 / hours_left)


def test_it_stops_charging_when_full(run):
    results = run(stiff(charger(soc=0.89, battery_kwh=0.05), duration=4))
    assert logged(results, "ev") == [
        (pytest.approx(0.01 * 0.05 * 3600 / 1.92, abs=1e-4), "stopped charging at soc_max")
    ]
    assert abs(results["ev.p_kw"][-1]) < 1e-3


def test_an_empty_car_gives_no_support_until_it_can_charge_again(run):
    sag = [setting(0, "grid", v_pu=0.89), setting(4, "grid", v_pu=0.94)]
    results = run(stiff(charger(control="droop", soc=0.105, battery_kwh=0.05), duration=6, events=sag))
    assert [what for _, what in logged(results, "ev")] == ["stopped discharging at soc_min", "running"]
    assert abs(at(results, "ev.p_kw", 3.9)) + abs(at(results, "ev.q_kvar", 3.9)) < 2e-3
    assert results["ev.p_kw"][-1] == pytest.approx(0.96, abs=0.01)


def test_it_trips_on_its_dc_link_and_stays_off(run):
    jump = [setting(0.1, "grid", angle_deg=170)]
    results = run(stiff(charger(c_dc_s=0.01, kp_dc=0.1), events=jump))
    ((time_s, what),) = logged(results, "ev")
    assert what.startswith("tripped")
    assert results.summary["trips"] == 1
    assert not results["ev.i_a"][results.time > time_s].any()


def test_the_current_limit_holds_in_a_deep_sag(run):
    results = run(stiff(charger(), duration=3, events=[setting(0, "grid", v_pu=0.4)]))
    assert results["ev.i_a"][-1] == pytest.approx(1.5 * 16, rel=1e-3)
    assert results["ev.vdc_pu"].min() > 0.8


def test_a_new_law_takes_over_without_a_jump(run):
    results = run(
        stiff(
            charger(droop_v_pu=[0.9, 1.1], droop_p_pu=[0, 1]),
            duration=3,
            events=[setting(1, "ev", control="droop")],
        )
    )
    assert at(results, "ev.p_kw", 1.001) == pytest.approx(1.92, abs=0.01)
    assert results["ev.p_kw"][-1] == pytest.approx(0.96, abs=0.005)
    assert np.diff(results["ev.soc"]).max() < 3e-8


def test_disconnecting_and_connecting(run):
    events = [
        {"type": "disconnect", "at": 0.2, "target": "EV"},
        {"type": "connect", "at": 0.4, "target": "e*"},
    ]
    results = run(stiff(charger(), duration=2, events=events))
    assert [at(results, "ev.p_kw", t) for t in (0.1, 0.2, 0.4, 2)] == pytest.approx(
        [1.92, 0, 0, 1.92], abs=0.01
    )


def test_three_phases_draw_balanced_currents_from_an_unbalanced_supply(run):
    sag = [setting(0, "grid", phase_v_pu=[1, 0.7, 1])]
    results = run(stiff(charger(preset="three_phase_11kw"), kv=0.4, phases=3, duration=2, events=sag))
    amperes = 11e3 / (np.sqrt(3) * 400 * 0.9)
    assert [results[f"source.grid.i{k}_a"][-1] for k in (1, 2, 3)] == pytest.approx([amperes] * 3, rel=1e-3)


def test_one_that_is_not_bidirectional_never_feeds(run):
    case = stiff(
        charger(control="droop", bidirectional=False), duration=3, events=[setting(0, "grid", v_pu=0.85)]
    )
    assert run(case)["ev.p_kw"][-1] == pytest.approx(0, abs=1e-3)


def test_a_lithium_battery_charges_at_constant_current_then_constant_voltage(run):
    cell = {
        "ocv_soc": [0, 1],
        "ocv_pu": [0.9, 1.1],
        "r_battery_pu": 0.1,
        "v_full_pu": 1.1,
        "i_charge_pu": 0.8,
    }
    results = run(
        stiff(charger(battery="lithium", battery_kwh=0.5, soc_max=1, **cell), duration=600, step="2 ms")
    )
    soc, i_b = results["ev.soc"], results["ev.i_b"]
    assert i_b[soc < 0.599] == pytest.approx(0.8, abs=2e-3)
    assert i_b[soc > 0.601] == pytest.approx(2 * (1 - soc[soc > 0.601]), abs=2e-3)
    assert soc[-1] > 0.8 and results["ev.v_battery_pu"].max() == pytest.approx(1.1, abs=2e-4)


@pytest.mark.parametrize(
    ("shape", "i_d", "i_q"), [("p_priority", 0.8, 0.6), ("q_priority", 0, 1), ("each_axis", 0.8, 1)]
)
@pytest.mark.filterwarnings("ignore:.*very low voltages")
@pytest.mark.parametrize("from_the_start", [False, True])
def test_current_limits(run, shape, i_d, i_q, from_the_start):
    case = stiff(charger(control="droop", droop_p_pu=[0.4] * 3, i_max_pu=1, current_limit=shape), duration=6)
    if from_the_start:
        case.edits = [{"target": "grid", "values": {"v_pu": 0.5}}]
    else:
        case.events = [setting(0, "grid", v_pu=0.5)]
    results = run(case)
    assert (results["ev.i_d"][-1], results["ev.i_q"][-1]) == pytest.approx((i_d, i_q), abs=2e-3)


@pytest.mark.parametrize(("holds", "exponent"), [("power", 0), ("current", 1), ("impedance", 2)])
def test_what_it_holds_in_a_sag(run, holds, exponent):
    results = run(stiff(charger(holds=holds), duration=3, events=[setting(0, "grid", v_pu=0.72)]))
    assert results["ev.p_kw"][-1] == pytest.approx(1.92 * 0.8**exponent, abs=2e-3)


def test_a_fleet_ceases_and_resumes_on_a_ramp(run):
    results = run("fleet_dropout")
    (ceased_s, what), (resumed_s, _) = logged(results, "ev14")
    assert (ceased_s, resumed_s, what[:6]) == (pytest.approx(0.51), pytest.approx(0.65), "ceased")
    assert at(results, "ev14.p_kw", 1.2) == pytest.approx(1.92 * 0.5, abs=0.05)
    no_chargers = dict(
        zip(
            dynsim.powerflow("split_phase_lv").nodes["node"],
            dynsim.powerflow("split_phase_lv").nodes["v_pu"],
            strict=True,
        )
    )
    assert at(results, "ev14.v_pu", 0.62) == pytest.approx(no_chargers["R14.2"])


@pytest.mark.parametrize(("v_pu", "tolerated_s"), [(0, 0.2), (0.8, 10), (1.15, 3), (1.3, 0)])
def test_sae_j2894_trips_and_waits(run, v_pu, tolerated_s):
    car = charger(protection="j2894", modulation_ratio=0.7, i_max_pu=1.2)
    sag = [setting(1, "grid", v_pu=v_pu + 1e-6), setting(12, "grid", v_pu=1)]
    results = run(stiff(car, duration=200, events=sag, step="2 ms", channels="ev.p_kw"))
    (tripped_s, what), (back_s, _) = logged(results, "ev")
    assert (tripped_s, what[:7]) == (pytest.approx(1 + tolerated_s), "tripped")
    assert 132 <= back_s <= 192 and results["ev.p_kw"][-1] == pytest.approx(1.92, abs=1e-3)
