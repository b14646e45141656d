"""The work of a run grows no faster than its input. Work is counted in calls, not in time."""

import cProfile
import re
import runpy
from pathlib import Path

import pytest

import dynsim
from dynsim.case.scenario import resolve

INPUTS = runpy.run_path(Path(__file__).parents[2] / "benchmarks/large_inputs.py")["INPUTS"]
FEW, STEP = 110, 100  # a smaller network is ordered by another method


@pytest.fixture
def calls(tmp_path):
    def calls(kind, count):
        case, profile = INPUTS[kind](count, tmp_path), cProfile.Profile()
        re.purge()  # or the count would depend on which patterns earlier runs have left there
        profile.runcall(dynsim.run, case, tmp_path / "out.h5").close()
        return sum(entry.callcount for entry in profile.getstats())

    return calls


@pytest.mark.parametrize("kind", INPUTS)
def test_each_further_input_takes_as_many_calls(kind, calls):
    calls(kind, FEW)  # compiles and imports
    few, more, most = (calls(kind, FEW + steps * STEP) for steps in range(3))
    assert most - more < 1.1 * (more - few)


@pytest.mark.parametrize("kind", ["fleets", "devices", "edits", "events", "charger_events", "source_events"])
def test_a_table_for_one_device_takes_few_calls(kind, calls):
    """Checked and batched alone, each takes several times as many."""
    calls(kind, FEW)
    assert calls(kind, FEW + STEP) - calls(kind, FEW) < STEP * (
        3000 if kind in ("fleets", "devices", "edits") else 900
    )


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("D1.P_kw", ["line.d1.p_kw"]),
        ("*.d1.p_kw", ["line.d1.p_kw"]),
        ("*1.1.v_pu", ["lv1.1.v_pu", "pole1.1.v_pu", "home1.1.v_pu", "home11.1.v_pu"]),
        ("EV1.p_?w", ["ev1.p_kw"]),
        ("line.d1[01].p_kw", ["line.d10.p_kw", "line.d11.p_kw"]),
    ],
)
def test_the_index_of_names_finds_what_a_pattern_matches(pattern, expected, tmp_path):
    recorded = resolve(INPUTS["buses"](12, tmp_path).set("record.channels", [pattern])).recorded
    assert sorted(channel for probe in recorded for channel in probe.channels) == sorted(expected)
