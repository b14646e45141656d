import json

import numpy as np
import pytest
from samples import setting, stiff

import dynsim
from dynsim.analysis.flickermeter import LAMPS, RATE_HZ, Flickermeter
from dynsim.analysis.rapid_changes import RapidChanges

CHANGES_A_MINUTE = (1, 2, 7, 39, 110)
# IEC 61000-4-15: the rectangular changes, in per cent, that give a Pst of 1.
POINTS = {(230, 50): (2.715, 2.191, 1.450, 0.894, 0.722), (120, 60): (3.181, 2.564, 1.694, 1.040, 0.844)}


def stepping(changes, duration, every="10 ms"):
    case = stiff(duration=duration, events=[setting(t, "grid", v_pu=v) for t, v in changes], step="10 ms")
    case.record = {"every": every, "channels": ["b.1.v_pu"]}
    return case


@pytest.mark.parametrize(("volts", "hz"), POINTS)
def test_pst_is_1_at_the_standards_points(volts, hz):
    minutes, found = np.arange(600 * RATE_HZ) / RATE_HZ / 60, []
    for rate, percent in zip(CHANGES_A_MINUTE, POINTS[volts, hz], strict=True):
        v_pu = 1 + percent / 100 * (np.floor(minutes * rate + 0.5) % 2 - 0.5)
        found.append(Flickermeter(LAMPS[volts], hz, v_pu[0]).pst(v_pu))
    print(volts, np.round(found, 3))
    assert found == pytest.approx([1] * 5, abs=0.05)


def test_a_run_has_a_pst_for_each_ten_minutes_and_either_lamp(run):
    results = run(stepping([((k + 0.5) * 60 / 7, 1 - 0.01694 * (k % 2 == 0)) for k in range(70)], 1200))
    first, second = dynsim.flicker(results)["b.1.v_pu"]["pst"]
    assert first == pytest.approx(1, abs=0.05) and second < 0.05
    on_230_volts = dynsim.flicker(results, "b*", lamp_volts=230)["b.1.v_pu"]["pst"][0]
    assert on_230_volts == pytest.approx(1.694 / 1.450, rel=0.05)


def test_plt_is_the_cubic_mean_of_two_hours(run):
    case = stepping([(100, 0.97), (200, 1)], 7200, every=1)
    with pytest.warns(dynsim.DynsimWarning, match="read as a ramp"):
        figures = dynsim.flicker(run(case, {"run.step": 1}))["b.1.v_pu"]
    assert figures["plt"] == pytest.approx([figures["pst"][0] / 12 ** (1 / 3)], rel=1e-3)


def test_rapid_changes_have_their_size_and_kind(run, cli, tmp_path):
    results = run(stepping([(2, 0.94), (2.5, 0.99), (6, 0.97), (10, 0.8)], 10.2))
    said = cli("flicker", results.path, "-o", "figures.json")
    change, dip = json.loads((tmp_path / "figures.json").read_text("utf-8"))["b.1.v_pu"]["changes"]
    expected = {"time_s": 2, "duration_s": 0.5, "greatest_percent": 6, "steady_percent": -1, "kind": "change"}
    assert change == pytest.approx(expected, abs=0.02)
    assert (dip["kind"], dip["greatest_percent"]) == ("dip", pytest.approx(17, abs=0.1))
    assert "a dip" in said and "happens once" in said
    assert len(dynsim.flicker(results, threshold_percent=1.5)["b.1.v_pu"]["changes"]) == 3


@pytest.mark.parametrize("cut", [300, 310, 400, 450])
def test_a_change_may_lie_across_two_blocks(cut):
    v_pu, changes = np.repeat([1, 0.95, 0.92, 1], [300, 20, 20, 300]), RapidChanges(0.03, 50, 1.0)
    changes.add(v_pu[:cut])
    changes.add(v_pu[cut:])
    expected = {"time_s": 3, "duration_s": 0.4, "greatest_percent": 8, "steady_percent": 0, "kind": "change"}
    assert changes.found == [pytest.approx(expected, abs=1e-9)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"lamp_volts": 127}, "120 or 230"), ({"threshold_percent": 0.03}, "in per cent")],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(dynsim.InputError, match=cause):
        dynsim.flicker("any.h5", **arguments)
