"""Negative-sequence current control under unbalanced faults, against the sequence networks."""

import numpy as np
import pytest
from samples import at, charger, setting, stiff

import dynsim

MODES = ("dynamic", "quasi_static", "auto")
KV, KVA, I_MAX = 0.48, 100, 1.1
AMPERES = KVA / KV / np.sqrt(3)
A = np.exp(2j * np.pi / 3)
COMMON = {"name": "c", "kv": KV, "rating_kva": KVA, "i_max_pu": I_MAX, "negative_sequence": "reactive"}
CONVERTERS = {
    "charger": {"type": "ev_charger", "preset": "dc_fast_150kw", "protection": "none", **COMMON},
    "pv": {"type": "pv_inverter", "preset": "pv_three_phase", "trips": False, **COMMON},
}
pytestmark = pytest.mark.filterwarnings("ignore:.*current limit")


def faulted(run, device, mode, x_source_pu, x_fault_pu, **more):
    """Between phases b and c from 0.1 s, with an impedance at the source's angle."""
    ohm = (0.3 + 1j) * 1e3 * KV**2 / KVA
    fault = {"type": "fault", "at": 0.1, "bus": "b.2.3", "between_phases": True}
    fault |= {"r_ohm": x_fault_pu * ohm.real, "x_ohm": x_fault_pu * ohm.imag}
    more = {"duration": 4, "mode": mode, "events": [fault]} | more
    case = stiff(device, kv=KV, phases=3, ohm=x_source_pu * ohm.real, **more)
    case.network["source"][0]["x_ohm"] = x_source_pu * ohm.imag
    return run(case)


def sequences(results):
    """The last positive and negative sequence of the voltage, and of the current."""
    v = [results[f"b.{k}.v_pu"][-1] * np.exp(1j * np.radians(results[f"b.{k}.angle_deg"][-1])) for k in "123"]
    frame = np.exp(1j * results["c.theta"][-1])
    i = [complex(results[f"c.i_d{s}"][-1], results[f"c.i_q{s}"][-1]) * frame for s in ("", "_negative")]
    return np.dot(v, [1, A, A**2]) / 3, np.dot(v, [1, A**2, A]) / 3, *i


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", CONVERTERS)
def test_it_is_a_reactor_in_the_negative_sequence_network(run, kind, mode):
    results = faulted(run, CONVERTERS[kind] | {"k_negative": 3}, mode, 0.1, 1.5)
    v_1, v_2, _, i_2 = sequences(results)
    z_2, z_fault = 1 / (1 / (0.03 + 0.1j) - 3j), 0.45 + 1.5j
    assert v_2 == pytest.approx(v_1 * z_2 / (z_2 + z_fault), abs=1e-5)
    assert i_2 == pytest.approx(-3j * v_2, abs=1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("connection", ["wye", "delta"])
@pytest.mark.parametrize("kind", CONVERTERS)
def test_in_a_deep_fault_the_greatest_line_current_is_at_the_limit(run, kind, connection, mode):
    results = faulted(run, CONVERTERS[kind] | {"k_negative": 6, "connection": connection}, mode, 0.02, 0.04)
    _, v_2, i_1, i_2 = sequences(results)
    lines = [results[f"c.i{k}_a"] / AMPERES for k in "123"]
    assert np.max(lines, axis=0)[-1] == pytest.approx(I_MAX, abs=1e-4)
    assert np.max(lines) < 1.005 * I_MAX
    assert abs(i_1) <= 0.5 * I_MAX + 1e-4 <= abs(i_2) + 2e-4
    if connection == "wye":
        assert np.angle(i_2 / v_2, deg=True) == pytest.approx(-90, abs=0.01)


@pytest.mark.parametrize("kind", CONVERTERS)
def test_it_starts_at_rest_under_unbalance_and_stops_with_its_converter(run, kind):
    off = {"type": "disconnect", "at": 0.5, "target": "c"}
    battery = {"ocv_pu": [1 + 1e-9 * k for k in range(7)]} if kind == "charger" else {}  # it does not drift
    case = stiff(CONVERTERS[kind] | battery, kv=KV, phases=3, events=[setting(0, "c", k_negative=2), off])
    case.edits = [{"target": "grid", "values": {"phase_v_pu": [0.91, 1, 1]}}]
    results = run(case)
    size = np.hypot(results["c.i_d_negative"], results["c.i_q_negative"])
    assert size[results.time < 0.5] == pytest.approx(2 * 0.03, abs=1e-6)
    assert results["c.vdc"][results.time < 0.5] == pytest.approx(1, abs=1e-8)
    assert size[-1] == at(results, "c.i_a", 1) == 0


def test_on_waves_it_is_the_same_reactor(run):
    device = CONVERTERS["charger"] | {"k_negative": 3}
    results = faulted(run, device, "emt", 0.1, 1.5, duration=0.6)
    v_1, v_2, _, i_2 = sequences(results)
    z_2, z_fault = 1 / (1 / (0.03 + 0.1j) - 3j), 0.45 + 1.5j
    assert v_2 == pytest.approx(v_1 * z_2 / (z_2 + z_fault), rel=0.015)
    assert i_2 == pytest.approx(-3j * v_2, rel=0.015)


def test_it_needs_three_phases_and_a_limit_of_magnitude(run):
    with pytest.raises(dynsim.InputError, match="needs three phases"):
        run(stiff(charger(negative_sequence="reactive")))
    with pytest.raises(dynsim.InputError, match="limits each phase"):
        run(stiff(CONVERTERS["charger"] | {"current_limit": "each_axis"}, kv=KV, phases=3))
