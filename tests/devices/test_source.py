import numpy as np
import pytest
from samples import at, charger, setting, stiff


def test_a_sag_and_a_jump_by_phase(run):
    events = [
        setting(0.1, "grid", phase_v_pu=[1, 0.5, 1], phase_angle_deg=[10, 0, 0]),
        setting(0.2, "grid", v_pu=0.8),
    ]
    results = run(stiff(kv=0.4, phases=3, events=events))
    assert [at(results, f"b.{k}.v_pu", 0.2) for k in (1, 2, 3)] == pytest.approx([0.8, 0.4, 0.8])
    assert [at(results, f"b.{k}.angle_deg", 0.1) for k in (1, 2, 3)] == pytest.approx([10, -120, 120])


def test_profiles_by_phase(run):
    ramps = [{"times": [0, 1], "values": [1, end]} for end in (0.2, 0.6, 1.0)]
    case = stiff(kv=0.4, phases=3)
    case.edits = [{"target": "grid", "values": {"phase_profiles": ramps, "angle_profile": ramps[0]}}]
    results = run(case)
    assert [at(results, f"b.{k}.v_pu", 0.5) for k in (1, 2, 3)] == pytest.approx([0.6, 0.8, 1])
    assert at(results, "b.1.angle_deg", 0.5) == pytest.approx(0.6)


@pytest.mark.parametrize(
    "values",
    [
        {"f_hz": 59, "f_ramp_hz_per_s": 2},
        {"f_profile": {"times": [0, 0.1, 0.6, 2], "values": [60, 60, 59, 59]}},
    ],
)
def test_a_frequency_ramp_turns_the_angle_and_the_pll_follows(run, values):
    results = run(stiff(charger(), duration=2, events=[setting(0.1, "grid", **values)]))
    ramping = np.clip(results.time - 0.1, 0, 0.5)
    turns = -(ramping**2) - np.maximum(results.time - 0.6, 0)
    assert np.unwrap(results["b.1.angle_deg"], period=360) == pytest.approx(360 * turns, abs=1e-3)
    assert [at(results, "ev.f_hz", t) for t in (0.5, 2)] == pytest.approx([59.2, 59], abs=1e-4)


def test_a_run_starts_at_rest_off_the_nominal_frequency(run):
    case = stiff(charger(), ohm=0.1)
    case.edits = [{"target": "grid", "values": {"f_hz": 60.4}}]
    results = run(case)
    assert results["ev.f_hz"] == pytest.approx(60.4, abs=1e-5)
    assert results["ev.p_kw"] == pytest.approx(1.92, abs=1e-6)


def test_an_edit_opens_a_line_before_the_start(run):
    case = stiff(charger())
    case.edits = [{"target": "grid", "values": {"connected": False}}]
    results = run(case)
    assert not results["b.1.v_pu"].any() and results.events == []
