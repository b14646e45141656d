"""The quasi-static and automatic modes, and checkpoints."""

import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
from opendss_peer import compiled, read_answer, settle
from samples import (
    ROOT,
    assert_within,
    charger,
    load,
    logged,
    reference,
    setting,
    stiff,
    tolerances,
    validation_case,
)

import dynsim
from dynsim.simulation import running


@pytest.mark.parametrize("mode", ["auto", "quasi_static"])
def test_the_lot_s_day_matches_its_reference(run, mode):
    results = run(validation_case("lot_50_day"), {"run.mode": mode})
    assert_within(results, reference("lot_50_day"), tolerances("lot_50_day"))
    assert (results.status, results.time[-1]) == ("stopped", pytest.approx(28_991 + 5, abs=10))
    leaving_s = [event.time_s for event in results.events if event.what == "left at soc_min"]
    assert (len(leaving_s), leaving_s[0]) == (7, pytest.approx(27_007, abs=1))
    assert bool(results.summary.get("windows")) == (mode == "auto")


def test_weighting_by_charge_keeps_the_building_up_longer(run):
    case = validation_case("lot_50_day").set("run.mode", "quasi_static")
    assert run(case, {"fleet.sharing": "rating"}).time[-1] < 28_991 - 3600


def test_auto_matches_dynamic_in_a_fault_late_in_a_long_run(run):
    case = (
        validation_case("fault_smart")
        .set("run.duration", 1300)
        .set("event.at", 1200)
        .set("record.every", 100)
    )
    auto = run(case, {"run.mode": "auto", "record.every_dynamic": "5 ms"})
    dynamic = run(case, {"record.every": "20 ms"})
    rows = np.isin(dynamic.time, auto.time)
    assert rows.sum() > 100 and len(auto.time) < len(dynamic.time) / 2
    expected = {channel: dynamic[channel][rows] for channel in dynamic.channels} | {
        "time_s": dynamic.time[rows]
    }
    assert_within(auto, expected, tolerances("fault_smart"))
    assert logged(auto, "run") == [
        (1200, "dynamic window opens"),
        (auto.summary["windows"][0][1], "dynamic window closes"),
    ]


def test_charge_is_integrated_to_second_order(run):
    ramp = {"times": [0, 3600], "values": [0.92, 0.96]}
    case = stiff(charger(control="droop", droop_v_pu=[0, 1], droop_p_pu=[0, 1], holds="current", v_sag_pu=1))
    case.edits = [{"target": "grid", "values": {"profile": ramp}}]
    case.run |= {"mode": "quasi_static", "duration": 3600}
    exact = 0.5 + 1.92 / 26.96 * (0.96**3 - 0.92**3) / 3 / 0.04  # the power is v²
    errors = [run(case, {"run.slow_step": h, "record.every": 3600})["ev.soc"][-1] - exact for h in (900, 450)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.01)


def test_arrival_fullness_and_departure_are_located_in_time(run):
    car = charger(arrival=1234.5, departure="9 h", soc=0.6)
    results = run(stiff(car, mode="quasi_static", duration="10 h", slow_step="1 h"))
    times_s = [time_s for time_s, _ in logged(results, "ev")]
    assert times_s == pytest.approx([1234.5, 1234.5 + 0.3 * 26.96 / 1.92 * 3600, 9 * 3600], abs=0.01)
    assert results["ev.soc"][-1] == pytest.approx(0.9, abs=1e-8)


def test_a_slow_step_shortens_to_find_a_stop(run):
    swell = {"times": [0, 7200], "values": [0.5, 1.5]}
    case = stiff(load(kw=1, model="impedance"), mode="quasi_static", duration="2 h", slow_step="1 h")
    case.edits = [{"target": "grid", "values": {"profile": swell}}]
    case.stops = [{"channel": "load.p_kw", "above": 0.5, "for": 7}]
    assert run(case).time[-1] == pytest.approx(7200 * (0.5**0.5 - 0.5) + 7, abs=0.01)


@pytest.mark.parametrize("mode", ["quasi_static", "auto"])
def test_a_growing_load_collapses_an_island(run, mode):
    case = (
        validation_case("lot_3_steps")
        .set("run.mode", mode)
        .set("run.duration", "1 h")
        .set("record.every", 60)
    )
    case.events = []
    case.devices[3] |= {"kw": 20, "profile": {"times": [0, 3600], "values": [0, 1]}}
    results = run(case)
    assert results.summary["ups"]["ended_by"].startswith("collapse")
    assert 1000 < results.summary["ups"]["autonomy_s"] < 1600 and results["main.1.v_pu"][-1] == 0


@pytest.mark.parametrize("mode", ["quasi_static", "auto"])
def test_the_outage_and_a_user_s_models_in_the_slow_modes(run, mode):
    results = run("lot_outage", {"run.mode": mode, "run.duration": 600, "record.every": 1})
    assert logged(results, "transfer")[-1][1] == "on the grid"
    dynamic = run("lot_outage")["ev2.p_kw"][[0, 1000, 0]]
    np.testing.assert_allclose(results["ev2.p_kw"][[0, 5, -1]], dynamic, atol=0.01)

    own = dynsim.load_case("own_models", allow_code=True).set("event.duration", 5).set("run.duration", 5)
    assert run(own, {"run.mode": mode})["statcom.q_kvar"][-1] == pytest.approx(
        run(own)["statcom.q_kvar"][-1], abs=1e-3
    )


def test_auto_does_not_settle_on_an_unstable_equilibrium(run):
    case = stiff(charger(ki_q=2000, kp_q=0), mode="auto", duration=3, events=[setting(1, "grid", v_pu=0.99)])
    with pytest.warns(dynsim.DynsimWarning, match="unstable.*mostly ev"):
        results = run(case)
    assert results.summary["windows"] == [[0, 3]]


def a_day_in_opendss(script, mode, step_s, controls):
    """Voltages at the hours 1 to 24, and the count of tap operations."""
    with compiled(script, root=script.parent) as engine:
        circuit = engine.ActiveCircuit
        engine.Text.Command = "set controlmode=static"
        settle(engine)
        engine.Text.Command = (
            f"set mode={mode} stepsize={step_s} number=1 tolerance=1e-9 controlmode={controls}"
        )
        hours, taps = [], []
        for step in range(1, 86_400 // step_s + 1):
            circuit.Solution.Solve()
            taps.append([control.TapNumber for control in circuit.RegControls])
            if step * step_s % 3600 == 0:
                hours.append(read_answer(engine))
        return hours, abs(np.diff(taps, axis=0)).sum()


def worst_error_pu(results, hours):
    nodes = [channel.removesuffix(".v_volts") for channel in results.channels]
    ours = np.vstack([values for _, values in results.blocks()])[1:]
    theirs = np.array([[abs(hour.volts[node.lower()]) for node in nodes] for hour in hours])
    return (
        abs(ours - theirs) / [hours[0].base_volts[node.lower().partition(".")[0]] for node in nodes]
    ).max()


def a_day(script, **run):
    run = {"mode": "quasi_static", "duration": "24 h", **run}
    return dynsim.Case(network=script, run=run, record={"every": "1 h", "channels": "*.v_volts"})


@pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")
def test_a_day_on_the_european_feeder_matches_opendss(run, shared):
    script = shared / "feeders/european_lv/Master.dss"
    assert worst_error_pu(run(a_day(script)), a_day_in_opendss(script, "yearly", 3600, "off")[0]) < 1e-5


def test_a_day_on_ieee_123_matches_opendss(run, shared, tmp_path):
    minutes = np.arange(1, 1441)
    shape = 0.7 + 0.3 * np.cos(2 * np.pi * minutes / 1440) - 0.08 * np.sin(2 * np.pi * minutes / 180)
    script = tmp_path / "in/day.dss"
    script.parent.mkdir()
    script.write_text(
        f'redirect "{shared / "feeders/ieee123/123Bus/IEEE123Master.dss"}"\n'
        f"new loadshape.day npts=1440 minterval=1 mult={shape.round(5).tolist()}\n"
        "batchedit load..* daily=day\n"
    )
    assert (
        worst_error_pu(run(a_day(script, controls=False)), a_day_in_opendss(script, "daily", 3600, "off")[0])
        < 1e-5
    )
    operations = sum(run(a_day(script)).summary["control_operations"].values())
    assert operations == pytest.approx(a_day_in_opendss(script, "daily", 60, "static")[1], rel=0.15)


def eventful_cases():
    regulated = dynsim.Case(
        network="ieee13", run={"duration": 120, "step": "10 ms"}, record={"every": 1, "channels": "*"}
    )
    regulated.events = [setting(t, "source", v_pu=v_pu) for t, v_pu in ((1, 0.96), (60, 1.01))]
    regulated.events += [
        {"type": "disconnect", "at": 5, "target": "line.671_684"},
        setting(20, "load.671", model="impedance"),
    ]
    outage = (
        dynsim.load_case("lot_outage").set("run.mode", "auto").set("run.duration", 200).set("record.every", 1)
    )
    outage.set("record.every_dynamic", "50 ms").devices.append(load("cooling", bus="main.1", kv=0.127, kw=3))
    outage.sheddings = [{"bus": "main.1", "loads": ["cooling"]}]
    return {"regulated": regulated, "outage": outage}


def assert_identical(one, other):
    np.testing.assert_array_equal(one.time, other.time)
    for (_, ours), (_, theirs) in zip(one.blocks(), other.blocks(), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert one.events == other.events
    assert {k: v for k, v in one.summary.items() if "wall" not in k} == {
        k: v for k, v in other.summary.items() if "wall" not in k
    }


def interrupt(case, out, at_s, resume=False):
    def progress(time_s, _):
        if time_s >= at_s:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dynsim.run(case, out, progress=progress, resume=resume)
    assert dynsim.open_results(out).status == "interrupted"


@pytest.mark.parametrize("name", ["regulated", "outage"])
def test_a_resumed_run_equals_the_uninterrupted_one(run, tmp_path, name):
    case, out = eventful_cases()[name], tmp_path / "resumed.h5"
    for number, at_s in enumerate((1.02, 5, 7, 20)):
        interrupt(case, out, at_s, resume=number > 0)
    assert_identical(dynsim.run(case, out, resume=True), run(case))
    assert not list(tmp_path.glob("*.checkpoint"))


def test_a_run_resumes_exactly_while_its_loads_are_being_iterated(run, tmp_path, monkeypatch):
    monkeypatch.setattr("dynsim.simulation.simulation.DEVICE_STEPS_AT_ONCE", 100)
    case = stiff(charger(), load(kw=8), ohm=0.25, duration=0.2, events=[setting(0.1, "ev", control="droop")])
    interrupt(case, tmp_path / "resumed.h5", 0.11)
    assert_identical(dynsim.run(case, tmp_path / "resumed.h5", resume=True), run(case))


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("shape.csv", "1,2", "1,3"),
        ("net.toml", 'from_bus = "b.1"', 'from_bus = "a.1"'),
        ("net.toml", '"power"', '"current"'),
    ],
    ids=["an event's profile", "a line moved", "a load's model"],
)
def test_resuming_notices_an_edited_file(tmp_path, file, old, new, finished):
    (tmp_path / "shape.csv").write_text("time,value\n0,1\n1,2\n")
    (tmp_path / "net.toml").write_text(
        """source = [{ name = "grid", bus = "a.1", kv = 0.12 }]
        line = [{ name = "ab", from_bus = "a.1", to_bus = "b.1", r_ohm = 0.1 },
                { name = "bc", from_bus = "b.1", to_bus = "c.1", r_ohm = 0.1 }]
        load = [{ name = "home", bus = "c.1", kv = 0.12, kw = 1, model = "power" }]"""
    )
    events = [setting(0.2, "home", profile=str(tmp_path / "shape.csv")), setting(0.5, "home", kw=2)]
    case, out = (
        dynsim.Case(network=tmp_path / "net.toml", run={"duration": 1}, events=events),
        tmp_path / "out.h5",
    )
    dynsim.run(case, out).close() if finished else interrupt(case, out, 0.3)
    (tmp_path / file).write_text((tmp_path / file).read_text("utf-8").replace(old, new))
    with pytest.raises(dynsim.InputError, match="another case"):
        dynsim.run(case, out, resume=True)


@pytest.mark.parametrize("maker", [{"engine": "older"}, {"vector": 2}])
def test_a_checkpoint_of_another_version_resumes_by_name_and_one_of_another_case_does_not(
    run, tmp_path, maker
):
    case, out = eventful_cases()["regulated"], tmp_path / "resumed.h5"
    interrupt(case, out, 5)
    with pytest.raises(dynsim.InputError, match="another case"):
        dynsim.run(case.copy().set("run.step", 0.02), out, resume=True)
    with h5py.File(f"{out}.checkpoint", "r+") as file:
        file.attrs.update(maker)
    with pytest.warns(dynsim.DynsimWarning, match="another version"):
        assert dynsim.run(case, out, resume=True).events == run(case).events


@pytest.mark.parametrize("how", ["kill", "Ctrl-C"])
def test_a_killed_run_can_be_read_and_resumed(run, cli, tmp_path, how):
    if how == "Ctrl-C" and sys.platform == "win32":
        pytest.skip("Windows sends Ctrl-C to every process of a console")
    settings = {"run.duration": 600, "record.every": 1}
    words = [
        "run",
        ROOT / "examples/fault_smart/fault_smart.toml",
        *(f"--set={k}={v}" for k, v in settings.items()),
    ]
    eager = f"import {running.__name__} as r, dynsim.cli; r.CHECKPOINT_EVERY_WALL_S = 0; dynsim.cli.main()"
    # A shell starts a job in the background with Ctrl-C ignored.
    eager = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {eager}"
    with subprocess.Popen([sys.executable, "-c", eager, *words], cwd=tmp_path) as process:
        while not (tmp_path / "fault_smart.h5.checkpoint").exists() and process.poll() is None:
            time.sleep(0.01)
        if how == "kill":
            process.kill()
        else:
            process.send_signal(signal.SIGINT)
    assert "'interrupted'" in cli("export", "fault_smart.h5")
    cli(*words, "--resume")
    assert_identical(dynsim.open_results(tmp_path / "fault_smart.h5"), run("fault_smart", settings))
