"""What a new user runs into: each gets the right answer, or words that lead to it."""

import subprocess
import sys

import numpy as np
import pytest
from samples import charger, load, setting, stiff

import dynsim
from dynsim.case.scenario import resolve

PV = {"type": "pv_inverter", "name": "pv", "kv": 0.12, "rating_kva": 5}


def test_an_inverter_that_keeps_ceasing_is_named(run):
    case = stiff(PV, ohm=0.5, duration=20, channels="pv.p_kw", mode="quasi_static")  # 1.15 pu at full power
    with pytest.raises(dynsim.SimulationError, match=r"keep dropping out \(momentary cessation\).*: pv\."):
        run(case)
    with pytest.warns(dynsim.DynsimWarning, match="keep dropping out"):
        auto, dynamic = (run(case, {"run.mode": mode}).summary for mode in ("auto", "dynamic"))
    assert auto["cycling"] == ["pv"] and auto["cessations"] == dynamic["cessations"] > 20


def test_ceasing_at_each_of_many_events_is_no_cycle(run):
    sags = [setting(k / 2 + 0.1, "grid", v_pu=0.3 if k % 2 == 0 else 1.0) for k in range(50)]
    summary = run(stiff(PV, duration=26, events=sags, channels=[], mode="quasi_static")).summary
    assert (summary["cessations"], summary["cycling"]) == (25, [])


def test_a_full_car_idles_whatever_the_step(run):
    car = charger(soc=0.899, g_dc_pu=0.02)
    soc = run(stiff(car, duration="10 h", channels="ev.soc", mode="quasi_static", slow_step="1 h"))["ev.soc"]
    assert soc[1:] == pytest.approx(0.9, abs=1e-6)


def test_a_neutral_need_not_be_node_4():
    wires = [
        {"name": f"w{end}", "from_bus": f"a.{start}", "to_bus": f"b.{end}", "r_ohm": 1.0}
        for start, end in ((1, 1), (0, 10))
    ]
    home = {"name": "home", "bus": "b.1.10", "kv": 0.1, "kw": 1, "model": "impedance"}
    network = {"source": [{"name": "grid", "bus": "a.1", "kv": 0.1}], "line": wires, "load": [home]}
    nodes = dynsim.powerflow(dynsim.Case(network=network, run={"duration": 0})).nodes
    assert nodes["v_neutral_pu"][nodes["node"].index("b.1")] == pytest.approx(10 / 12, abs=1e-6)


def in_kilowatts(t, x, p):
    return 7.0, 0.0


def forgetful(t, x, p):
    return (1.0, 0.0) if x.soc < 0.5 else None


def stepping(t, x, p):
    return (0.1, 0.0) if x.v_m < 0.96 else (1.0, 0.0)


@pytest.mark.parametrize(
    ("device", "said"),
    [
        (charger(droop_v_pu=[207, 215, 225]), "droop_v_pu is over 3"),
        (charger(dc_kv=0.1), "Raise dc_kv"),
        (charger(battery_kwh=40_000), "not in Wh"),
        (charger(control="schedule", p_profile={"times": [0, 1], "values": [0, 7]}), "not in kW"),
        (charger(control=in_kilowatts), "far more than the rating"),
        (PV | {"peak_kw": 5000}, "peak_kw is in kW"),
        (PV | {"profile": {"times": [0, 1], "values": [0, 800]}}, "W/m²"),
        (PV | {"over_voltage_trips": [[132, 2]]}, "not in volts"),
        (PV | {"p_limit_pu": 80}, "p_limit_pu is over 20"),
    ],
)
def test_a_value_that_looks_mistaken_is_doubted(device, said):
    with pytest.warns(dynsim.DynsimWarning, match=said):
        resolve(stiff(device))


def test_a_source_s_profile_in_volts_is_doubted():
    volts = setting(0.5, "grid", profile={"times": [0, 1], "values": [120, 118]})
    with pytest.warns(dynsim.DynsimWarning, match="not in volts"):
        resolve(stiff(load(kw=1), events=[volts]))


@pytest.mark.parametrize(
    ("case", "said"),
    [
        (stiff(charger(control=forgetful)), "forgetful must return a pair"),
        (dynsim.Case(network="ieee13", run={"duration": 1}, devices=charger()), "list of dictionaries"),
    ],
)
def test_the_cause_is_named(case, said):
    with pytest.raises(dynsim.InputError, match=said):
        resolve(case)


def test_a_law_with_a_step_is_blamed_and_not_the_network(run):
    with pytest.raises(dynsim.SimulationError, match="current of ev flips"):
        run(stiff(charger(control=stepping), ohm=0.5))


def test_clouds_in_a_run_of_no_length(run):
    assert run(stiff(PV | {"profile": {"clouds": {}}}, duration=0))["pv.p_kw"] == pytest.approx([-5], abs=0.1)


def test_files_of_the_wrong_kind(run, tmp_path):
    results = run(stiff(load(kw=1), duration=0.01))
    assert dynsim.plot(results).axes and dynsim.plot([results.path]).axes
    (case := tmp_path / "case.toml").write_text("mine")
    for attempt, said in (
        (lambda: results.export(case), "a CSV table, not a case"),
        (lambda: dynsim.run("fault_smart", tmp_path / "out.csv"), "a result, not a CSV table"),
        (lambda: dynsim.load_case(results.path), "this is a result"),
        (lambda: dynsim.load_case(tmp_path / "Master.dss"), "this is a feeder"),
    ):
        with pytest.raises(dynsim.InputError, match=said):
            attempt()
    assert case.read_text("utf-8") == "mine"


def test_a_result_stays_if_there_is_no_room_for_the_first_samples_of_the_next(tmp_path):
    resource = pytest.importorskip("resource")
    before = dynsim.run("fault_smart", out := tmp_path / "out.h5")["ev5.p_kw"]
    done = subprocess.run(
        [sys.executable, "-m", "dynsim", "run", "fault_smart", "-o", out, "--set", "record.channels=ev*"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20)),
        capture_output=True,
    )
    assert done.returncode == 2
    np.testing.assert_array_equal(dynsim.open_results(out)["ev5.p_kw"], before)
