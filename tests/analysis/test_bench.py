"""The test bench, against closed forms."""

import json

import numpy as np
import pytest
from samples import ROOT, load

import dynsim

STATCOM = f"{ROOT}/examples/own_models/my_models.py:Statcom"


def test_a_resistor_follows_the_square_of_the_voltage():
    found = dynsim.bench(load(kw=5, kv=0.4, model="impedance"))
    tests = found.tests
    assert tests["step_down_10pct"]["final_p_pu"] == pytest.approx(0.81)
    assert tests["step_down_10pct"]["outcome"] == "shifted"
    assert tests["step_up_5pct"]["peak_current_pu"] == pytest.approx(1.05)
    assert tests["sag_to_70pct_500ms"]["lowest_p_pu"] == pytest.approx(0.49)
    assert tests["sag_one_phase_to_50pct_150ms"]["lowest_p_pu"] == pytest.approx(0.75)
    assert (tests["sag_to_0pct_150ms"]["outcome"], tests["sag_to_0pct_150ms"]["settling_s"]) == (
        "recovered",
        0,
    )
    assert (found.traces["sag_to_70pct_500ms"]["v_pu"] < 0.8).sum() == 500
    assert found.traces["weak_scr_2"]["v_pu"][0] == pytest.approx(1)


def test_the_command_reports_every_test(cli, tmp_path):
    said = cli("bench", "level1", "-o", "bench.json", "--plot")
    tests = json.loads((tmp_path / "bench.json").read_text("utf-8"))["tests"]
    assert len({test["group"] for test in tests.values()}) == 5 and all(name in said for name in tests)
    assert tests["ramp_down_1hz_1000ms"]["outcome"] == "recovered"
    assert tests["step_down_10pct"]["final_p_pu"] == pytest.approx(1, abs=0.01)  # it holds its power
    assert (tmp_path / "bench.png").stat().st_size


def test_a_users_model_settles_on_its_droop():
    with pytest.raises(dynsim.InputError, match="--allow-code"):
        dynsim.bench(STATCOM)
    found = dynsim.bench(STATCOM, tests="step_down_5pct", settings={"kv": 0.24}, allow_code=True)
    test = found.tests["step_down_5pct"]
    assert test["final_q_pu"] == pytest.approx(-0.95 * 0.05 / 0.1, abs=1e-4)
    # Lags of 20 and 10 ms leave 2 e − e² of the step, with e = exp(−t / 20 ms).
    assert test["settling_s"] == pytest.approx(-0.02 * np.log(1 - np.sqrt(1 - 0.02 / 0.475)), abs=0.002)


def test_divergence_is_an_outcome(tmp_path):
    settings = {"t_current_s": 1e-9}
    found = dynsim.bench("own_models:statcom", tests="step_up*", settings=settings, allow_code=True)
    assert found.tests["step_up_5pct"]["outcome"] == "diverged"
    assert "statcom" in found.tests["step_up_5pct"]["message"]
    found.plot(tmp_path / "diverged.png")


@pytest.mark.parametrize(
    ("device", "more", "message"),
    [
        ("levle1", {}, "Did you mean 'level1'"),
        ("fault_smart", {}, "a whole case"),
        ("fault_smart:ev55", {}, "Did you mean 'ev5'"),
        ("level1", {"tests": "sags"}, "no test matches"),
        ("level1", {"settings": {"kp_pl": 1}}, "Did you mean 'kp_pll'"),
    ],
)
def test_bad_input(device, more, message):
    with pytest.raises(dynsim.InputError, match=message):
        dynsim.bench(device, **more)
