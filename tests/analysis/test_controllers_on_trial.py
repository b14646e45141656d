"""Sampled controllers on the bench, in a play-in, in a fit and in studies."""

import numpy as np
import pytest
from controller_samples import FORMS, PU_PER_KVAR, body, pi, reactive_load

import dynsim


def example(form="python"):
    return dynsim.load_case("fmu_controller", allow_code=True).set("controller.body", body(form))


def droop(form):
    """A load of constant current that asks for 10 kvar for each per unit above 0.9."""
    return reactive_load(pi(form, 0.01, kp=10, ki=0, v_set_pu=0.9, q_most_kvar=9), duration=1, every=0.01)


@pytest.mark.parametrize("form", FORMS)
def test_the_bench_brings_a_devices_controller_to_rest_first(form):
    case = example(form).set("controller.parameters", {"kp": 10, "ki": 0, "v_set_pu": 0.95})
    found = dynsim.bench((case, "ev"), tests=["step_up_5pct", "sag_to_80*"])
    assert found.traces["step_up_5pct"]["q_pu"][0] == pytest.approx(0.5 / 1.92, abs=1e-3)
    assert found.tests["step_up_5pct"]["final_q_pu"] == pytest.approx(1.0 / 1.92, abs=1e-3)
    assert [test["outcome"] for test in found.tests.values()] == ["shifted", "recovered"]


def test_the_bench_says_what_it_cannot_try():
    with pytest.raises(dynsim.InputError, match="not there when ev5 is tried alone"):
        dynsim.bench("aggregator:ev5", allow_code=True)
    with pytest.warns(dynsim.DynsimWarning, match="not at rest"):
        dynsim.bench(
            (example(), "ev"),
            tests="step_up*",
            settings={"controller.parameters": {"ki": 1, "v_set_pu": 0.9}},
        )


@pytest.mark.parametrize("form", FORMS)
def test_a_play_in_finds_a_controllers_parameters(tmp_path, form):
    time_s = np.arange(10) / 100
    v_pu = 1 - 0.5 * time_s
    columns = np.c_[time_s, v_pu, 0 * time_s, 7 * (v_pu - 0.93) * v_pu]
    np.savetxt(
        tmp_path / "lab.csv", columns, delimiter=",", header="time_s,v_pu,angle_deg,q_kvar", comments=""
    )
    # The run takes no sample at its end.
    (tmp_path / "lab.csv").write_text((tmp_path / "lab.csv").read_text("utf-8") + "0.095,0.9525,0,\n")
    keys = {"controller.parameters.kp": 7, "controller.pi.parameters.v_set_pu": 0.93}
    device = droop(form).set("device.kvar", 1), "load"
    assert dynsim.playin(device, tmp_path / "lab.csv", settings=keys).errors["load.q_kvar"]["largest"] < 1e-4
    assert dynsim.fit(device, tmp_path / "lab.csv", list(keys)).values == pytest.approx(keys, rel=1e-3)


def test_the_fmu_is_fitted_to_the_python_controllers_response(run):
    truth = run(example())
    case = example("fmi3").set("controller.parameters", {"v_set_pu": 0.94})
    keys = {"controller.parameters.kp": 15, "controller.parameters.ki": 400}
    found = dynsim.fit(case, truth, list(keys), channels="q_kvar")
    assert list(found.starts.values()) == [5, 100]  # the FMU's own
    assert found.values == pytest.approx(keys, rel=1e-3)
    with pytest.raises(dynsim.InputError, match=r"Did you mean 'parameters\.kp'"):
        dynsim.fit(case, truth, "controller.parameters.kpp")


def test_a_sweep_runs_an_fmu_in_other_processes():
    case = reactive_load(pi("fmi2", 0.01, ki=0, v_set_pu=0.9, q_most_kvar=9), duration=0.5, every=0.01)
    study = {"study": "sweep", "case": case, "vary": {"controller.parameters.kp": [10, 40]}}
    study["measure"] = {"v_pu": {"channel": "load.v_pu", "over_time": "mean", "after": 0.4}}
    (table, *_) = dynsim.study(study, workers=2).tables.values()
    assert table["v_pu"] == pytest.approx([0.9 + 0.1 / (1 + kp * PU_PER_KVAR) for kp in (10, 40)], abs=1e-6)


def test_hosting_capacity_starts_without_the_fleet_that_an_aggregator_controls():
    case = dynsim.load_case("aggregator", allow_code=True).set("run.duration", "3 h")
    study = {"study": "hosting_capacity", "case": case, "limits": ["transformers"], "share_tolerance": 0.1}
    with_limit, without = (
        dynsim.study(study | {"case": case.copy().set("controller.parameters.limit_kw", kw)}, workers=1)
        for kw in (30, 1000)
    )
    assert with_limit.summary["capacities"][0]["devices"] == 10
    assert without.summary["capacities"][0]["devices"] < 10
