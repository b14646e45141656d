import numpy as np
import pytest
from samples import at, logged, setting, stiff

import dynsim

MODES = ["dynamic", "auto", "quasi_static"]
STALLED = 1 / complex(0.114, 0.104)
Q_RATED = np.tan(np.arccos(0.97))


def unit(name="ac", **keys):
    return {"type": "air_conditioner", "name": name, "kw": 1, "restart_share": 0, **keys}


def sag(v_pu, at_s, for_s, back_pu=1):
    return [setting(at_s, "grid", v_pu=v_pu), setting(at_s + for_s, "grid", v_pu=back_pu)]


def supplied(*units, every=0.1, **more):
    case = stiff(*units, kv=0.24, **more)
    case.record["every"] = every
    return case


@pytest.mark.parametrize(
    ("v_pu", "p_pu", "q_pu"),
    [
        (1.0, 1, Q_RATED),
        (1.1, 1, Q_RATED + 6 * (0.24**2 - 0.14**2)),
        (0.65, 1 + 12 * 0.21**3.2, Q_RATED - 6 * 0.14**2 + 11 * 0.21**2.5),
        (0.3, 0.09 * STALLED.real, -0.09 * STALLED.imag),
    ],
)
def test_it_runs_on_its_curves(run, v_pu, p_pu, q_pu):
    case = supplied(unit(stall_v_pu=0, dropout_v_pu=[0, 0]))
    case.edits = [{"target": "grid", "values": {"v_pu": v_pu}}]
    results = run(case)
    assert results["ac.p_kw"] + 1j * results["ac.q_kvar"] == pytest.approx(complex(p_pu, q_pu), rel=1e-5)


def test_its_one_mode_is_that_of_its_frequency_meter():
    assert list(dynsim.modes(supplied(unit())).eigenvalues) == pytest.approx([-1 / 0.05], rel=1e-4)


def test_its_powers_follow_the_frequency(run):
    results = run(supplied(unit(), events=[setting(0, "grid", f_hz=58.8)]))
    powers = results["ac.p_kw"][-1], results["ac.q_kvar"][-1]
    assert powers == pytest.approx((0.98, Q_RATED * 1.066), rel=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_it_stalls_heats_trips_and_returns_on_time(run, mode):
    events = sag(0.55, 0.5, 0.03) + sag(0.55, 1, 0.1, back_pu=0.8)
    ac = unit(trip_heat_pu=[1.5, 1.5], rest_time=30)
    results = run(supplied(ac, every=20, duration=60, events=events, mode=mode))
    (stall_s, stalled), (trip_s, tripped), (back_s, back) = logged(results, "ac")
    assert (stalled, tripped, back) == ("stalled", "tripped: thermal overload", "running")

    def heated(heat, i_squared, for_s):
        return 0.114 * i_squared + (heat - 0.114 * i_squared) * np.exp(-for_s / 15)

    sagged = ((1 + 12 * 0.31**3.2) ** 2 + (Q_RATED - 6 * 0.14**2 + 11 * 0.31**2.5) ** 2) / 0.55**2
    heat = heated(heated(heated(0.114 / 0.97**2, sagged, 0.03), 0.97**-2, 0.47), sagged, 0.033)
    heat, final = heated(heat, abs(0.55 * STALLED) ** 2, 0.067), 0.114 * abs(0.8 * STALLED) ** 2
    assert sum(end - start for start, end in results.summary.get("windows", [])) < 5
    assert (stall_s, back_s - trip_s) == pytest.approx((1.033, 30))
    assert trip_s == pytest.approx(1.1 + 15 * np.log((final - heat) / (final - 1.5)), abs=0.01)
    assert at(results, "ac.heat", 40) == pytest.approx(1.5 * np.exp((trip_s - 40) / 15), rel=0.03)


def test_its_heat_is_steady_in_steps_far_longer_than_its_time_constant(run):
    events = [setting(600, "grid", v_pu=0.86)]
    results = run(
        supplied(unit(), every=600, duration="5 h", slow_step=600, events=events, mode="quasi_static")
    )
    final = 0.114 * (1 + (Q_RATED - 6 * 0.14**2) ** 2) / 0.86**2
    assert results["ac.heat"][2:] == pytest.approx(final, rel=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_a_fleet_spreads_over_its_ranges_and_a_fifth_restarts(run, mode):
    case = supplied(duration=2, events=sag(0.475, 0.5, 0.2), mode=mode)
    case.fleets = [{"type": "air_conditioner", "bus": "b.1", "count": 400, "kw": 1}]
    results = run(case)
    kw = np.array([results[channel] for channel in results.select("ac*.p_kw")])
    assert (kw[:, 6] == 0).mean() == pytest.approx(0.25, abs=0.07)  # three standard deviations
    assert kw[:, 9] == pytest.approx(STALLED.real, rel=1e-3)
    assert (kw[:, 11] < 1.01).mean() == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize(("outage_s", "kw"), [(2, STALLED.real), (400, 1)])
def test_it_stalls_after_a_short_outage_only(run, outage_s, kw):
    events = [
        {"type": t, "at": s, "target": "grid"} for t, s in (("disconnect", 1), ("connect", 1 + outage_s))
    ]
    results = run(supplied(unit(), every=1, duration=outage_s + 2, events=events, mode="auto"))
    assert at(results, "ac.v_pu", 2) == 0 and results["ac.p_kw"][-1] == pytest.approx(kw, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"trip_heat_pu": [2, 1]}, "least value first"), ({"pickup_v_pu": [0.3, 0.6]}, "above dropout_v_pu")],
)
def test_bad_ranges_are_refused(run, keys, cause):
    with pytest.raises(dynsim.InputError, match=cause):
        run(supplied(unit(**keys)))


def test_placed_by_rule_they_delay_a_feeders_recovery_alike_in_every_mode(run):
    case = dynsim.Case(
        network="ieee13",
        run={"duration": 20},
        record={"every": 1, "channels": ["671.1.v_pu"]},
        fleets=[{"type": "air_conditioner", "share": 0.5, "kw": {"uniform": [2.5, 5]}}],
        events=[{"type": "fault", "at": 0.5, "duration": 0.1, "bus": "671", "r_ohm": 0.1}],
    )
    dynamic, *others = (run(case, {"run.mode": mode})["671.1.v_pu"] for mode in MODES)
    assert dynamic[1] < 0.85 and dynamic[-1] > dynamic[0] > 0.95
    assert abs(others - dynamic).max() < 0.002


@pytest.mark.parametrize("back_s", [0.31, 0.47, 0.83, 1.0021])
def test_a_slow_step_that_ends_a_rounding_error_before_a_timer_does_not_miss_it(run, back_s):
    """While it heats, the steps are a twentieth of t_thermal_s, so two of them make up restart_time."""
    keys = {"restart_share": 1, "t_thermal_s": 3, "trip_heat_pu": [8, 8], "restart_time": 0.3}
    case = supplied(unit(**keys), every=2, events=sag(0.55, back_s - 0.1, 0.1))
    case.run |= {"mode": "quasi_static", "duration": 4}
    assert logged(run(case), "ac")[-1] == (pytest.approx(back_s + 0.3, abs=1e-6), "running")
