"""Every model and preset passes the same three tests."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from samples import ROOT, load, logged, setting, stiff

import dynsim
from dynsim.case.library import read_preset

PRESETS = {
    file.stem: tomllib.loads(file.read_text("utf-8"))["type"]
    for file in sorted((ROOT / "devices").glob("*.toml"))
}
WORKING = {
    "ev_charger": {
        "control": "smart",
        "departure": "1000 h",
        "battery_kwh": 1e7,
        "soc_target": 0,
        "alpha_charge": 10,
    },
    "v2b_charger": {"battery_kwh": 1e7},
    "synchronous_generator": {"output_kw": 300, "output_start_kvar": 50},
    "pv_inverter": {"irradiance_pu": 0.7},
    "air_conditioner": {"stall_time": 1},  # a stall has tests of its own
}


def on_a_feeder(preset, duration, events=()):
    """Behind 5 % of impedance; a grid-forming one alone with its load."""
    kind = PRESETS[preset]
    keys = read_preset(preset, kind, Path(), "")
    kv, kva, phases = (
        keys["kv"],
        keys.get("rating_kva") or keys["kw"],
        3 if kind == "induction_motor" else keys.get("phases") or 1,
    )
    working = WORKING.get(kind, {"load_quadratic_nm": 3 * kva})
    device = {"type": kind, "name": "it", "preset": preset, **working}
    case = stiff(
        device, load(kv=kv, kw=kva / 2), kv=kv, phases=phases, ohm=50 * kv**2 / kva, duration=duration
    )
    case.record, case.events = {"every": "10 ms", "channels": "it.*"}, list(events)
    case.edits = [{"target": "grid", "values": {"connected": kind != "v2b_charger"}}]
    return case, kva


@pytest.mark.parametrize("preset", PRESETS)
def test_flat_with_no_event(run, preset):
    case, kva = on_a_feeder(preset, 60)
    results = run(case)
    assert abs(results["it.p_kw"][0]) > 0.1 * kva
    assert (
        max(np.ptp(results["it.v_pu"]), np.ptp(results["it.p_kw"]) / kva, np.ptp(results["it.q_kvar"]) / kva)
        < 2e-5
    )


# An air conditioner's one mode, that of its frequency meter, leaves no trace in these signals.
@pytest.mark.parametrize("preset", [name for name, kind in PRESETS.items() if kind != "air_conditioner"])
def test_stable_modes_predict_a_small_disturbance(run, preset):
    case, kva = on_a_feeder(preset, 3)
    modes = dynsim.modes(case)
    assert modes.stable

    case.events = [setting(0, "load", kw=0.51 * kva), setting(0.05, "load", kw=0.5 * kva)]
    results = run(case, {"run.tolerance_pu": 1e-9, "run.step": "0.2 ms"})
    after = results.time >= 0.05
    signals = [
        results[f"it.{name}"][after]
        for name in ("v_pu", "p_kw", "vdc_pu", "speed_pu")
        if f"it.{name}" in results
    ]
    waves = np.exp(np.outer(results.time[after] - 0.05, [0, *modes.eigenvalues]))

    def misfit(waves):
        basis = np.c_[waves.real, waves.imag]
        return max(
            abs(basis @ np.linalg.lstsq(basis, y)[0] - y).max() / np.ptp(y)
            for y in signals
            if np.ptp(y) > 1e-5
        )

    assert misfit(waves) < 2e-3
    assert misfit(waves**1.5) > 3 * misfit(waves)  # other rates do not fit


@pytest.mark.parametrize("preset", PRESETS)
def test_recovers_from_a_bolted_fault_or_logs_a_trip(run, preset):
    case, kva = on_a_feeder(
        preset, 5, [{"type": "fault", "at": 0.1, "duration": 0.15, "bus": "b", "r_ohm": 0}]
    )
    results = run(case)
    assert results["it.v_pu"].min() < 0.01
    tripped = any(what.startswith("tripped") for _, what in logged(results, "it"))
    assert tripped or results["it.p_kw"][-1] == pytest.approx(results["it.p_kw"][0], abs=0.01 * kva)
