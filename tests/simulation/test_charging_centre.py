"""The voltage law, and the charging centre that uses it."""

import numpy as np
import pytest
from centre_peer import centre_named
from samples import ROOT, setting
from scipy.optimize import brentq

import dynsim
from dynsim.simulation.in_memory import run_in_memory

CENTRE = ROOT / "examples/ieee13_charging_centre/centre.toml"
X_OHM, KV, RATING_KVA = 100.0, 4.16, 16.8


def station(*events, mode="quasi_static", duration=0, **keys):
    """A car on each phase of `far`, behind a reactance with `mid` half-way."""
    case = dynsim.load_case(CENTRE)
    ends = ("near", "mid"), ("mid", "far")
    case.network = {
        "frequency_hz": 60,
        "source": [{"name": "grid", "bus": "near", "kv": KV}],
        "line": [{"name": b, "from_bus": a, "to_bus": b, "r_ohm": 0, "x_ohm": X_OHM / 8} for a, b in ends],
    }
    case.fleets[0] |= {"table": [{"bus": f"far.{k}"} for k in (1, 2, 3)], **keys}
    case.run, case.edits, case.events = {"mode": mode, "duration": duration}, [], list(events)
    case.record = {"channels": ["*.v_positive_pu", "ev*.p_kw", "ev*.q_kvar"], "every": 1}
    return case


def kvar_by_closed_form(p_kw, most_kvar, v_set_pu=1.0, along=1.0):
    """Of each car, from the two-bus power flow and the droop."""
    x_pu = X_OHM / 4 / (1e3 * KV**2 / 3)  # on 1 kVA a phase

    def off_the_droop(q_kvar):
        half = 0.5 - q_kvar * x_pu
        far = np.sqrt(half + np.sqrt(half**2 - x_pu**2 * (p_kw**2 + q_kvar**2)))
        held = abs(far + 1j * x_pu * (1 - along) * (p_kw - 1j * q_kvar) / far)
        return q_kvar - most_kvar * np.clip((held - v_set_pu) / 0.001, -1, 1)

    return brentq(off_the_droop, -RATING_KVA, RATING_KVA)


@pytest.mark.parametrize(
    ("keys", "p_kw", "most_kvar", "along"),
    [
        ({}, 15.12, 7.32295, 1),
        ({"regulated_bus": "mid"}, 15.12, 7.32295, 0.5),
        ({"regulated_bus": "mid.2"}, 15.12, 7.32295, 0.5),
        ({"p_set_pu": -0.5, "v_set_pu": 0.9}, -8.4, 4.06831, 1),  # the power factor binds
        ({"p_set_pu": 0.96, "v_set_pu": 1.1}, 16.128, 4.704, 1),  # the rating binds
    ],
)
def test_the_equilibrium_is_that_of_the_droop(keys, p_kw, most_kvar, along):
    cars = dynsim.powerflow(station(**keys)).devices
    q_kvar = kvar_by_closed_form(p_kw, most_kvar, keys.get("v_set_pu", 1.0), along)
    assert cars["p_kw"] == pytest.approx([p_kw] * 3, abs=1e-4)
    assert cars["q_kvar"] == pytest.approx([q_kvar] * 3, abs=1e-3)


@pytest.mark.parametrize("mode", ["dynamic", "quasi_static", "auto"])
def test_every_mode_follows_a_new_setpoint(mode):
    found = run_in_memory(station(setting(1, "ev", v_set_pu=1.01), mode=mode, duration=12)).channels
    expected = [kvar_by_closed_form(15.12, 7.32295, v_set_pu) for v_set_pu in (1.0, 1.01)]
    assert found["ev1.q_kvar"][[0, -1]] == pytest.approx(expected, abs=0.01)
    assert found["far.v_positive_pu"][[0, -1]] == pytest.approx([1, 1.01], abs=0.001)


def test_a_late_car_takes_its_share_through_the_lag():
    case = station(mode="dynamic", duration=6, v_set_pu=1.1, arrival=1)
    q_kvar = run_in_memory(case).channels["ev1.q_kvar"]
    left = np.exp(-1) / (1 - 1 / 12 / 5)  # after the law's 5 s, the reactive loop lags by 1 / ki_q
    assert q_kvar[[0, -1]] == pytest.approx([0, -7.32295 * (1 - left)], abs=0.02)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (station(regulated_bus="mdi"), "ev1: regulated_bus: the network has no bus 'mdi'"),
        (station(regulated_bus="mid.1.2"), "three phases, or one node, as in 'mid.1'"),
        (station(power_factor_min=1.1), "power_factor_min = 1.1"),
        (station(setting(1, "ev", regulated_bus="mid"), duration=2), "cannot be set in a run"),
    ],
)
def test_bad_keys_are_named(case, message):
    with pytest.raises(dynsim.InputError, match=message):
        run_in_memory(case)


def test_the_twenty_cases_match_opendss():
    runs = dynsim.study("ieee13_charging_centre", workers=1).tables["runs"]
    assert len(set(runs["variant"])) == 20
    tolerances = {"kw": 1e-3, "pu": 1e-6, "percent": 1e-4, "kvar": 0.02}
    for row, name in enumerate(runs["variant"]):
        for measure, value in centre_named(name).items():
            tolerance = tolerances[measure.rpartition("_")[2]]
            assert runs[measure][row] == pytest.approx(value, abs=tolerance), (name, measure)
