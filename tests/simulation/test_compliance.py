"""Compliance figures against closed forms: on made-up samples, and on runs of a resistive circuit."""

import json
import subprocess
import sys

import numpy as np
import pytest
from samples import charger, load, setting, stiff

import dynsim
from dynsim.case.outputs.standards import limits_from
from dynsim.cli.summaries import run_summary
from dynsim.results import ResultWriter
from dynsim.simulation.compliance.assessment import Assessment

WEEK_S = 600.0 * np.arange(1009)
PHASES = [f"b.{number}.v_neutral_pu" for number in (1, 2, 3)]


def assessment(channels, base_volts=127.0, nodes=(1, 2, 3, 4), **table):
    inventory = {
        "buses": {"name": ["b"], "base_volts": [base_volts], "nodes": [nodes]},
        "customers": {"name": ["house", "shop"], "bus": [0, 0], "nodes": [[1], [1, 2, 3]]},
        "branches": {"name": ["transformer.t"], "length_km": [None], "rating_a": [10]},
        "cars": {"name": ["ev"], "soc_target": [0.8], "departure_s": [1000], "repeat_s": [86400]},
    }
    return Assessment(inventory, limits_from(table, 60, "test"), list(channels))


def judged(time, channels, **keys):
    judge = assessment(channels, **keys)
    judge.add(
        np.array(time, float), np.array([channels[name] for name in judge.channels]).reshape(-1, len(time)).T
    )
    return judge.figures("file", {"regulator.a": 3, "regulator.b": 4, "capcontrol.c": 2})


def week(usual, *spells):
    """Readings at the usual value, after so many at each of some others."""
    first = [value for count, value in spells for _ in range(count)]
    return np.array(first + [usual] * (len(WEEK_S) - len(first)))


def test_drp_and_drc_are_each_of_the_worst_phase():
    volts = week(127, (30, 116)), week(127, (31, 134)), week(127, (5, 109))
    figures = judged(WEEK_S, dict(zip(PHASES, np.array(volts) / 127, strict=True)), standard="prodist")
    customers = figures["customers"]
    shop, house = customers["worst"]
    assert figures["readings"] == 1008
    assert (shop["drp_percent"], shop["drc_percent"]) == pytest.approx((3100 / 1008, 500 / 1008))
    assert (house["drp_percent"], house["drc_percent"]) == pytest.approx((3000 / 1008, 0))
    assert [customers[key] for key in ("outside_band", "outside_outer_band", "failing")] == [2, 1, 1]
    assert customers["lowest"] == {"node": "b.3", "v_pu": pytest.approx(109 / 127), "time_s": 0}
    assert (figures["operations"]["taps"], figures["operations"]["capacitors"]) == (7, 2)


@pytest.mark.parametrize(
    ("standard", "base", "count", "volts", "expected"),
    [
        ("ansi_c84", 120, 1, 114, (0, 0, 0)),
        ("ansi_c84", 120, 1, 126.5, (1, 0, 1)),
        ("ansi_c84", 120, 1, 109.9, (1, 1, 1)),
        ("en50160", 230, 50, 206, (1, 0, 0)),
        ("en50160", 230, 51, 206, (1, 0, 1)),
        ("en50160", 230, 1, 254, (1, 1, 1)),
        ("prodist", 380 / 3**0.5, 6, 230.9, (0, 0, 0)),
        ("prodist", 380 / 3**0.5, 6, 201.9, (1, 0, 0)),
        ("prodist", 7967, 6, 0.89 * 7967, (1, 1, 1)),
    ],
)
def test_the_standards_limits(standard, base, count, volts, expected):
    channels = {"b.1.v_volts": week(base, (count, volts))}
    customers = judged(WEEK_S, channels, base_volts=base, nodes=(1, 2, 3), standard=standard)["customers"]
    assert (customers["outside_band"], customers["outside_outer_band"], customers["failing"]) == expected


def test_samples_are_weighted_by_time_and_interruptions_left_out():
    time = [0, *np.linspace(100, 101, 1001), 700, 701, 1900]
    v_pu = [1, *[0.5] * 1000, 1, 0, 1, 1]
    customers = judged(time, {PHASES[0]: v_pu})["customers"]
    assert customers["lowest"]["v_pu"] == pytest.approx(np.sqrt((599 + 0.25) / 600))
    assert (customers["outside_band"], customers["interrupted"]) == (0, 1)


@pytest.mark.parametrize(("count", "failing"), [(50, 0), (51, 1)])
def test_unbalance_is_judged_by_its_95th_percentile(count, failing):
    figures = judged(WEEK_S, {"b.unbalance_percent": week(1.0, (count, 3.5))}, standard="prodist")
    assert figures["unbalance"]["failing"] == failing


def test_a_car_is_judged_at_each_departure():
    cars = judged(WEEK_S, {"ev.soc": week(0.8, (144, 0.7), (144, 0.6))})["cars"]
    assert (cars["short"], cars["departures"], cars["short_departures"]) == (1, 7, 2)
    assert cars["worst"] == [{"name": "ev", "soc": 0.6, "soc_target": 0.8, "time_s": 87400}]


def test_voltage_to_earth_does_not_stand_in_where_there_is_a_neutral():
    figures = judged([0, 600], {"b.1.v_pu": [1, 1], "ev.soc": [0, 0]})
    assert figures["customers"] is None
    assert "Customers: 2 of 2 have no v_neutral_pu recorded." in figures["notes"]


@pytest.mark.parametrize("rows", [1, 7, 100])
def test_chunks_and_restored_state_change_no_bit(rows):
    random = np.random.default_rng(1)
    channels = [
        *PHASES,
        "b.unbalance_percent",
        "transformer.t.loading_percent",
        "transformer.t.loss_kw",
        "ev.soc",
    ]
    time, values = np.r_[0, random.exponential(10, 400).cumsum()], random.uniform(0.7, 1.2, (401, 7))
    whole, pieces = assessment(channels), assessment(channels)
    whole.add(time, values)
    for start in range(0, len(time), rows):
        saved, pieces = pieces.state, assessment(channels)
        for key, array in pieces.state.items():
            array[...] = saved[key]
        pieces.add(time[start : start + rows], values[start : start + rows])
    assert pieces.figures("run", {}) == whole.figures("run", {})


def feeder(channels, **compliance):
    """120 V, 1 ohm of line, and a load of 23 ohms, then 9 from half way: 5 A and 115 V, 12 A and 108 V."""
    line = {"name": "l", "from_bus": "b.1", "to_bus": "h.1", "r_ohm": 1, "x_ohm": 0}
    case = stiff(
        load(bus="h.1", kw=14.4 / 23, model="impedance"),
        charger("early", soc=0.3, soc_target=0.9, departure=0.5),
        charger("late", soc=0.3),
        channels=channels,
        events=[setting(0.5, "load", kw=1.6)],
    )
    case.network["line"] = [line | {"rating_a": 10, "length_km": 0.25}]
    case.network["bus"] = [{"name": "h", "x": 3, "y": 4}]
    case.compliance = {"reading": 0.1, **compliance}
    return case


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    with dynsim.run(feeder("*"), tmp_path_factory.mktemp("compliance") / "all.h5") as results:
        yield results


def test_a_run_matches_ohms_law(everything):
    figures = everything.summary["compliance"]
    customers, lines, cars = figures["customers"], figures["lines"], figures["cars"]
    assert (customers["drp_percent"], customers["drc_percent"]) == (0, 50)
    assert customers["lowest"]["v_pu"] == pytest.approx(0.9, abs=1e-5)
    assert (lines["overloaded"], lines["overloaded_km"]) == (1, 0.25)
    assert lines["worst"][0]["highest_percent"] == pytest.approx(120, rel=1e-5)
    assert lines["worst"][0]["over_limit_s"] == pytest.approx(0.5)
    assert figures["losses"]["energy_kwh"] == pytest.approx((25 + 144) / 2 / 3.6e6, rel=1e-4)
    assert (cars["short"], cars["still_parked"], cars["worst"][0]["name"]) == (1, 1, "early")
    assert "  Overloaded lines: 1 of 1, 0.250 of 0.250 km" in run_summary(everything)


def test_the_file_gives_what_the_run_kept(everything):
    assert dynsim.compliance(everything) == everything.summary["compliance"] | {"source": "file"}
    assert dynsim.compliance(everything, outer_band_pu=[0.8, 1.2])["customers"]["drp_percent"] == 50


def test_a_result_describes_its_network(everything):
    buses, branches = everything.network["buses"], everything.network["branches"]
    assert [buses[key][branches["to_bus"][0]] for key in ("name", "x", "y")] == ["h", 3, 4]
    assert [buses[key][branches["from_bus"][0]] for key in ("name", "x", "base_volts")] == ["b", None, 120]


def test_a_large_case_and_network_read_back(tmp_path):
    case, network = {"title": "c" * 400_000}, {"buses": {"name": ["b"] * 100_000}}
    with ResultWriter(
        tmp_path / "large.h5", [], case=json.dumps(case), details={}, expected_samples=1, network=network
    ):
        pass
    with dynsim.open_results(tmp_path / "large.h5") as results:
        assert (results.case, results.network) == (case, network)


def test_running_statistics_stand_in_for_what_was_not_recorded(everything, tmp_path):
    with dynsim.run(feeder("early.p_kw"), tmp_path / "few.h5") as results:
        kept, other = dynsim.compliance(results), dynsim.compliance(results, "en50160")
        assert results.channels == ["early.p_kw"]
    assert kept["source"] == "run" and "kept during the run" in kept["notes"][0]
    assert kept | {"notes": []} == everything.summary["compliance"] | {"notes": []}
    assert other["customers"] is None and "by the case's own limits" in other["notes"][-1]
    assert "shorter than one reading" in other["notes"][0]


def test_a_resumed_quasi_static_run_keeps_its_statistics(tmp_path):
    def interrupt(time_s, duration_s):
        if time_s >= 900:
            raise KeyboardInterrupt

    case = feeder("early.soc", reading="10 min")
    case.run = {"duration": "1 h", "mode": "quasi_static"}
    case.events = [setting(900, "load", kw=1.6)]
    with pytest.raises(KeyboardInterrupt):
        dynsim.run(case, tmp_path / "hour.h5", progress=interrupt)
    with dynsim.run(case, tmp_path / "hour.h5", resume=True) as results:
        figures = results.summary["compliance"]
    # The second reading is half at 115 V and half at 108 V, which is in range B.
    assert figures["customers"]["drp_percent"] == pytest.approx(100 / 6)
    assert figures["customers"]["drc_percent"] == pytest.approx(400 / 6)
    assert figures["losses"]["energy_kwh"] == pytest.approx(0.025 * 0.25 + 0.144 * 0.75, rel=1e-4)


def test_the_command(everything, tmp_path):
    words = ["compliance", everything.path, "--standard", "en50160", "--reading", "100 ms", "-o", "f.json"]
    done = subprocess.run(
        [sys.executable, "-m", "dynsim", *words], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "EN 50160: 10 readings" in done.stdout and "line.l (120 %)" in done.stdout
    assert json.loads((tmp_path / "f.json").read_text("utf-8"))["lines"]["overloaded_km"] == 0.25


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"standard": "prodst"}, "prodist"),
        ({"band": [0.9, 1.1]}, "band_pu"),
        ({"band_pu": [117, 133]}, "per unit"),
        ({"band_pu": [1.05, 0.95]}, "lowest, highest"),
        ({"band_pu": [0.8, 1.2]}, "must contain"),
        ({"level": [{"band_pu": [0.9, 1.1]}]}, "level 1: the key 'outer_band_pu' is missing"),
    ],
)
def test_bad_limits_are_refused(table, said, tmp_path):
    with pytest.raises(dynsim.InputError, match=rf"\[compliance\].*{said}"):
        dynsim.run(feeder("*", **table), tmp_path / "bad.h5")
