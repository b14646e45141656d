import numpy as np
import pytest
from samples import at, charger, logged, setting, stiff
from scipy.integrate import trapezoid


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
