"""The scripts of the example `stepping`, with the real Gymnasium and HELICS."""

import runpy

import numpy as np
import pytest
from samples import ROOT

import dynsim

EXAMPLE = ROOT / "examples" / "stepping"


@pytest.mark.filterwarnings("error")
def test_gymnasium_s_checker_passes_the_environment(tmp_path):
    checker = pytest.importorskip("gymnasium.utils.env_checker")
    with runpy.run_path(EXAMPLE / "charging_env.py")["ChargingEnv"](tmp_path / "episode.h5") as env:
        checker.check_env(env, skip_render_check=True)
        env.reset(seed=1)
        steps = [env.step(np.full(10, 0.2, np.float32)) for _ in range(24)]
    assert [step[3] for step in steps] == [False] * 23 + [True]
    results = dynsim.open_results(tmp_path / "episode.h5")
    assert results.time.tolist() == list(range(0, 14401, 60))
    shortfall_pu = sum(np.maximum(0.95 - results[f"ev{k}.v_pu"][10::10], 0).sum() for k in range(5, 15))
    charged_kwh = 10 * 0.3 * 4  # cars, kW and hours
    assert sum(step[1] for step in steps) == pytest.approx(charged_kwh - 50 * shortfall_pu, abs=0.01)


def test_two_federates_give_the_single_run_s_answer(tmp_path):
    pytest.importorskip("helics")
    script = runpy.run_path(EXAMPLE / "federation.py")
    federated = script["main"](tmp_path / "federated.h5")
    with dynsim.start("stepping", tmp_path / "single.h5") as sim:
        while not sim.finished:
            sim.set("ev*", p_set_kw=script["droop_kw"](sim["ev*.v_pu"]))
            sim.advance(600)
    single = sim.close()
    assert federated.status == "complete" and federated.events == single.events
    assert np.ptp(single["ev14.p_kw"]) > 0.01
    for channel in single.channels:
        assert np.array_equal(federated[channel], single[channel])
