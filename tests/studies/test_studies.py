"""Sweeps and Monte Carlo studies, and the runner under them."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from opendss_draws import OpenDssLoop, study_keys
from samples import ROOT, load, setting, stiff
from scipy import stats

import dynsim
from dynsim.base.errors import InputError
from dynsim.studies.findings import Setting
from dynsim.studies.jobs.runner import Job, run_all

pytestmark = pytest.mark.filterwarnings("ignore:.*very low voltages")

VOLTS = {"v_pu": {"channel": "b.1.v_pu"}}
KW = {"device.load.kw": [1.44, 14.4]}


def divider(**keys):
    """A resistor behind 1 ohm, at 120 V: its voltage is 1 / (1 + kw / 14.4)."""
    return stiff(load(kw=1.44, model="impedance"), ohm=1, **{"duration": 0.01} | keys)


def sweep(**keys):
    return {"study": "sweep", "case": divider(), "vary": KW, "measure": VOLTS} | keys


def monte_carlo(**keys):
    random = {"device.load.kw": {"uniform": [1, 10]}}
    return {"study": "monte_carlo", "case": divider(), "draws": 8, "random": random, "measure": VOLTS} | keys


def homes(*fleets, duration=0, **keys):
    """Three homes of 2 kW on a stiff source, each of which may have a car."""
    line = {"from_bus": "s.1", "r_ohm": 1e-4, "x_ohm": 0}
    network = {
        "frequency_hz": 60,
        "source": [{"name": "grid", "bus": "s.1", "kv": 0.12}],
        "line": [{"name": name, "to_bus": f"{name}.1", **line} for name in "abc"],
        "load": [{"name": name, "bus": f"{name}.1", "kv": 0.12, "kw": 2, "kvar": 1} for name in "abc"],
    }
    case = dynsim.Case(network=network, run={"duration": duration}, fleets=list(fleets))
    return {"study": "monte_carlo", "case": case, **keys}


def test_a_sweep_runs_every_variant_with_every_value(tmp_path):
    variants = [{"name": "plain"}, {"name": "high", "edit.1.values.v_pu": 1.1}]
    case = divider()
    case.edits = [{"target": "grid", "values": {"v_pu": 1.0}}]
    found = dynsim.study(sweep(case=case, variant=variants), tmp_path, workers=1)
    runs = found.tables["runs"]
    assert runs["variant"] == ["plain", "plain", "high", "high"]
    assert runs["device.load.kw"] == [1.44, 14.4, 1.44, 14.4]
    np.testing.assert_allclose(runs["v_pu"], [1 / 1.1, 0.5, 1, 0.55], atol=1e-6)
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["runs"] == 4
    assert {file.name for file in tmp_path.iterdir()} == {"summary.json", "runs.csv"}
    found.plot(tmp_path / "figure.png")


def test_measures_reduce_across_channels_and_over_time():
    case = stiff(load("a", kw=1), load("b2", kw=2), events=[setting(0.5, "a", kw=5)])
    measure = {
        "each": {"channel": "[ab]*.p_kw"},
        "peak": {"channel": "[ab]*.p_kw", "across": "sum", "over_time": "max"},
        "early": {"channel": "a.p_kw", "over_time": "max", "until": "400 ms"},
        "late": {"channel": "a.p_kw", "over_time": "min", "after": 0.6},
        "mean": {"channel": "a.p_kw", "over_time": "mean"},
        "kwh": {"channel": "b2.p_kw", "over_time": "integral_h"},
        "lowest": "lowest_voltage.v_pu",
        "trips": "first_trips",
    }
    runs = dynsim.study(sweep(case=case, vary={"run": {"step": [0.001]}}, measure=measure)).tables["runs"]
    expected = {"each[a.p_kw]": 5, "each[b2.p_kw]": 2, "peak": 7, "early": 1, "late": 5, "mean": 3}
    expected |= {"kwh": 2 / 3600, "lowest": 1, "trips": 0}
    assert {name: runs[name][0] for name in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (sweep(vary={}), "nothing varies"),
        (sweep(vary={"run.step": 0.001}), r"\[vary\]: run.step = 0.001 should be a list"),
        (sweep(vary={"device.lod.kw": [1]}), r"\[vary\].*Did you mean 'load'"),
        (sweep(vary={"device.load.kw": [1, "much"]}), "device.load.kw = much: .*kw"),
        (sweep(variant=[{"run.step": 0.001}]), r"\[\[variant\]\] 1: it needs a name"),
        (sweep(measure={}), "nothing to measure"),
        (sweep(measure={"v": "lowest_voltage.vpu"}), r"\[measure\] v.*Did you mean 'v_pu'"),
        (sweep(measure={"v": "lowest_voltage"}), "not a number"),
        (sweep(measure={"v": {"channel": "lod.p_kw"}}), "no channel matches"),
        (sweep(measure={"v": {"channel": "load.p_kw", "over_time": "maxi"}}), "Did you mean 'max'"),
        (monte_carlo(random={}), "nothing is random"),
        (monte_carlo(draws=0), "draws = 0"),
        (monte_carlo(random={"device.load.kw": {"uniform": [2, 1]}}), r"\[random\] device.load.kw.*falls"),
        (monte_carlo(loads={"deviation_percent": 5}), r"\[loads\]: among: no load is named"),
    ],
)
def test_bad_input_is_refused_before_any_run(keys, said):
    with pytest.raises(InputError, match=said):
        dynsim.study(keys, workers=1, progress=lambda *_: pytest.fail("it began"))


def test_monte_carlo_agrees_with_an_opendss_loop_over_the_same_draws():
    found = dynsim.study(study_keys(300), workers=1)
    figures = found.summary["variants"][0]["measures"]
    for name, theirs in OpenDssLoop(300)().items():
        np.testing.assert_allclose(found.tables["draws"][name], theirs, rtol=1e-4)
        assert figures[name]["mean"] == pytest.approx(theirs.mean(), rel=2e-5)


def test_statistics_are_those_of_the_draws():
    found = dynsim.study(monte_carlo(confidence=0.9), workers=1)
    v_pu = 1 / (1 + np.array(found.tables["draws"]["device.load.kw"]) / 14.4)
    low, high = stats.ttest_1samp(v_pu, 0).confidence_interval(0.9)
    expected = {"mean": v_pu.mean(), "deviation": stats.tstd(v_pu), "mean_low": low, "mean_high": high}
    expected |= {"p50": np.median(v_pu), "p5": stats.scoreatpercentile(v_pu, 5), "max": v_pu.max()}
    figures = found.summary["variants"][0]["measures"]["v_pu"]
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    found.plot()


@pytest.mark.parametrize(("duration", "draws"), [(0, 4000), (0.002, 60)])
def test_loads_and_fleets_follow_their_distributions(duration, draws):
    car = {"type": "load", "name": "car", "kv": 0.12, "count": 1, "kw": {"uniform": [3, 11]}}
    measure = {
        "cars": {"channel": "car*.p_kw", "across": "sum"},
        "home": {"channel": "load.a.p_kw"},
        "other": {"channel": "load.b.p_kw"},
        "line": {"channel": "line.b.p_kw"},
    }
    loads = {"deviation_percent": 10, "among": "a"}
    keys = homes(car, duration=duration, draws=draws, loads=loads, measure=measure)
    table = dynsim.study(keys, workers=1).tables["draws"]
    assert stats.kstest(table["cars"], stats.uniform(3, 8).cdf).pvalue > 1e-3
    assert stats.kstest(table["home"], stats.norm(2, 0.2).cdf).pvalue > 1e-3
    assert stats.binomtest(int((table["line"] > 4).sum()), draws, 1 / 3).pvalue > 1e-3
    np.testing.assert_allclose(table["other"], 2, atol=1e-4)


def test_draws_played_in_one_run_are_those_of_a_run_each(monkeypatch):
    keys = study_keys(5)
    keys["case"] = dynsim.load_case(keys["case"]).set("fleet.share", 0).set("run.start", "07:30")
    monkeypatch.setattr("dynsim.studies.sweeps.snapshots.MOST_AT_ONCE", 2)
    together = dynsim.study(keys, workers=1).tables["draws"]["loss_kw"]
    keys["measure"] |= {"trips": "trips"}  # a summary needs a run of its own
    np.testing.assert_allclose(together, dynsim.study(keys, workers=1).tables["draws"]["loss_kw"], rtol=1e-4)


def test_the_number_of_workers_changes_nothing():
    assert dynsim.study(monte_carlo(), workers=2).summary == dynsim.study(monte_carlo(), workers=1).summary


def test_a_run_that_fails_or_kills_its_worker_is_recorded_and_the_rest_go_on():
    jobs = [divider(), Job(divider(), lambda _: os._exit(1)), Job(divider(), lambda _: 1 / 0), divider()]
    first, killer, failed, last = run_all(jobs, Setting("test", Path(), workers=2))
    assert "worker died" in killer.error and "ZeroDivisionError" in failed.error
    assert first.value["simulated_s"] == last.value["simulated_s"] == pytest.approx(0.01)


def test_each_case_is_checked_against_its_own_network():
    jobs = [with_mill(10), with_mill(20), Job(with_mill(10).set("network", "four_wire_5"), name="third")]
    with pytest.raises(InputError, match=r"third.*18"):
        run_all(jobs, Setting("test", Path(), workers=1))


def with_mill(kw):
    """The 33-bus feeder, which cannot carry 9 MW at its far end."""
    mill = {"type": "load", "name": "mill", "count": 1, "among": "18", "kv": 12.66, "phases": 3}
    fleets = [mill | {"kw": kw, "v_min_pu": 0}]
    return dynsim.Case(network="baran_wu_33", run={"duration": 0}, fleets=fleets)


def test_a_sweep_keeps_a_row_for_a_run_with_no_operating_point():
    keys = sweep(case=with_mill(0), vary={"fleet.kw": [9000, 0]}, measure={"v": {"channel": "18.1.v_pu"}})
    found = dynsim.study(keys, workers=1)
    assert found.summary["failed"] == 1 and "no operating point" in found.tables["runs"]["error"][0]
    np.testing.assert_allclose(found.tables["runs"]["v"], [np.nan, 0.9131], atol=1e-4)


def test_a_draw_with_no_solution_spares_those_played_with_it():
    case = with_mill({"choice": [0, 9000], "weights": [3, 1]})
    keys = monte_carlo(case=case, random={}, draws=12, measure={"v": {"channel": "18.1.v_pu"}})
    table = dynsim.study(keys, workers=1).tables["draws"]
    failed = np.array(list(map(bool, table["error"])))
    assert failed.any()
    np.testing.assert_allclose(table["v"], np.where(failed, np.nan, 0.9131), atol=1e-4)


@pytest.mark.parametrize("keys", [monte_carlo(), study_keys(8)], ids=["a run each", "played together"])
def test_an_interrupted_study_resumes(keys, tmp_path, monkeypatch):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    def resumed(keys):
        counts = []
        found = dynsim.study(keys, tmp_path, workers=1, resume=True, progress=lambda k, _: counts.append(k))
        return counts[0], found.summary

    monkeypatch.setattr("dynsim.studies.sweeps.snapshots.MOST_AT_ONCE", 2)
    with pytest.raises(KeyboardInterrupt):
        dynsim.study(keys, tmp_path, workers=1, progress=interrupt)
    progress = tmp_path / "progress.jsonl"
    cut_short = progress.read_bytes()[:-5]
    progress.write_bytes(cut_short)
    assert resumed(keys) == (2, dynsim.study(keys, workers=1).summary)
    progress.write_bytes(cut_short)
    assert resumed(keys | {"seed": 5})[0] == 0


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("import dynsim\nprint(dynsim.study('study.toml', workers=2).summary['failed'])\n")
    (tmp_path / "study.toml").write_text(
        'study = "sweep"\ncase = "split_phase_lv"\nvary.run.duration = [0, 0.01]\nmeasure.trips = "trips"\n'
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "0\n", done.stderr


def test_dask_gives_the_local_summary_without_the_files_and_with_a_worker_lost(tmp_path):
    distributed = pytest.importorskip("distributed")
    inputs = tmp_path / "inputs"
    inputs.mkdir()
    (inputs / "master.dss").write_text("new circuit.c bus1=s basekv=0.208\nredirect rest.dss\n")
    (inputs / "rest.dss").write_text(
        "new line.l bus1=s bus2=b r1=0.05 x1=0.02 r0=0.05 x0=0.02\nnew load.home bus1=b kv=0.208 kw=20\n"
        "set voltagebases=[0.208]\ncalcvoltagebases\n"
    )
    (inputs / "table.csv").write_text("name,bus,kw,profile\nshop,b.1,3,shape.csv\n")
    (inputs / "shape.csv").write_text("time,value\n0,1\n1,2\n")
    (inputs / "case.toml").write_text(
        'network = "master.dss"\nrun.duration = 1\n[[fleet]]\ntype = "load"\nkv = 0.12\ntable = "table.csv"'
    )
    keys = monte_carlo(case=inputs / "case.toml", draws=40, random={}, loads={"deviation_percent": 10})
    local = dynsim.study(keys, workers=1).summary

    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
        )
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0"]
        workers = [stack.enter_context(subprocess.Popen(command, cwd=tmp_path)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        cluster.wait_for_workers(2, timeout=60)

        def meddle(done, total):
            if done == 0:
                shutil.rmtree(inputs)
            if done == 3:
                workers[0].kill()

        assert dynsim.study(keys, scheduler=cluster.scheduler_address, progress=meddle).summary == local
        assert local["failed"] == 0 and workers[0].wait() != 0


def test_the_command_carries_out_an_example(cli, tmp_path):
    shutil.copytree(ROOT / "examples/monte_carlo_feeder", tmp_path / "mine")
    file = tmp_path / "mine/monte_carlo_feeder.toml"
    file.write_text(file.read_text("utf-8").replace("draws = 5000", "draws = 20"))
    assert "180 draws, of which 0 failed" in cli("study", file, "-o", "out", "--workers", 1)
    written = {file.name for file in (tmp_path / "out").iterdir()}
    assert written == {"summary.json", "statistics.csv", "draws.csv", "figure.png"}


def test_a_file_is_refused_as_the_folder_before_any_run(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(dynsim.InputError, match="a study writes a folder"):
        dynsim.study("lp_schedule", tmp_path / "out")
