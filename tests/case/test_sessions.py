"""Logs of charging sessions. Energies are integrated from the recorded power, not taken from the summary."""

import csv
import warnings
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
from samples import logged, setting

import dynsim
from dynsim import DynsimWarning, InputError

INPUTS = Path(__file__).parents[1] / "inputs"
HOUR = 3600


def lot(rows, fleet=(), sessions=(), **run):
    points = [{"name": "cp1", "bus": "R5.1.2"}, {"name": "cp2", "bus": "R9.1.2"}]
    log = {"table": rows} if isinstance(rows, list) else {"file": str(rows)}
    return dynsim.Case(
        network="split_phase_lv",
        run={"mode": "quasi_static", "start": "2030-03-04", "duration": "2 d", "slow_step": "15 min"} | run,
        record={"every": 20, "channels": ["cp*.p_kw", "cp*.soc"]},
        fleets=[
            {"type": "ev_charger", "preset": "level2_7kw", "table": points, "sessions": log | dict(sessions)}
            | dict(fleet)
        ],
    )


def session(name, arrival, departure, **keys):
    return {"name": name, "arrival": f"2030-03-{arrival}", "departure": f"2030-03-{departure}", **keys}


def energy_kwh(results, name, from_h, to_h):
    """The power steps, and so the samples miss up to one interval at the end of charging."""
    time = results.time[:-1]
    within = (time >= from_h * HOUR) & (time < to_h * HOUR)
    return (results[f"{name}.p_kw"][:-1] * np.diff(results.time))[within].sum() / HOUR


def taken_kwh(results, name):
    return [float(what.split()[1]) for _, what in logged(results, name) if what.startswith("took")]


def half_power_at_the_end(t, x, p):
    return 0.5 if p.departure_s - t < 3600 * (2 * p.energy_kwh / 7.2 + 0.5) else 0.0, 0.0


LAWS = {
    "uncontrolled": {},
    "smart": {"control": "smart"},
    "droop": {"control": "droop"},
    "schedule": {"control": "schedule", "charge_windows": ["01:00-06:00", "09:00-16:00"]},
    "own": {"control": half_power_at_the_end},
}
LOG = [
    session("cp1", "05 09:00", "05 16:30", energy_kwh=20),
    session("CP2", "04 08:10", "04 12:00", energy_kwh=6.25),
    session("cp1", "04 18:00", "05 07:00", energy_kwh=12.5),
]


def test_the_acceptance_case(run):
    results = run(INPUTS / "sessions/charging_sessions.toml")
    spans = [("cp1", 18, 31), ("cp1", 42.5, 55), ("cp2", 32, 36), ("cp2", 57, 66)]
    assert [energy_kwh(results, *span) for span in spans] == pytest.approx([12.5, 20, 6.25, 31], abs=0.12)
    assert energy_kwh(results, "cp1", 31, 42.5) == 0
    figures = results.summary["sessions"]
    assert (figures["asked_kwh"], figures["delivered_kwh"]) == pytest.approx((69.75, 69.75))


@pytest.mark.parametrize("law", LAWS)
def test_every_law_delivers_the_energy(run, law):
    results = run(lot(LOG, LAWS[law]))
    spans = [("cp1", 18, 31), ("cp1", 33, 40.5), ("cp2", 8, 12)]
    assert [energy_kwh(results, *span) for span in spans] == pytest.approx([12.5, 20, 6.25], rel=0.005)
    assert energy_kwh(results, "cp1", 0, 48) == pytest.approx(32.5, rel=0.005)
    if law == "own":
        assert energy_kwh(results, "cp1", 18, 27) == 0


@pytest.mark.parametrize("mode", ["dynamic", "auto", "quasi_static"])
def test_every_mode_serves_sessions_back_to_back(run, mode):
    rows = [
        {"name": "cp1", "arrival": 1, "departure": 90, "energy_kwh": 0.1},
        {"name": "cp1", "arrival": 90, "departure": 200, "energy_kwh": 0.05, "p_max_kw": 3.6},
    ]
    case = lot(rows, mode=mode, start=0, duration=210)
    case.record["every"] = 0.02
    case.events.append({"type": "fault", "at": 3, "bus": "R14.1", "r_ohm": 5, "duration": 0.05})
    results = run(case)
    assert energy_kwh(results, "cp1", 0, 90 / HOUR) == pytest.approx(0.1, rel=0.005)
    assert energy_kwh(results, "cp1", 90 / HOUR, 1) == pytest.approx(0.05, rel=0.005)
    assert results["cp1.p_kw"][results.time > 95].max() == pytest.approx(3.6, rel=0.01)


def test_sessions_by_charge_and_by_both(run):
    rows = [
        session("cp1", "04 01:00", "04 09:00", soc=20, soc_target=70, battery_kwh=40),
        session("cp1", "04 10:00", "04 20:00", soc=60),
        session("cp2", "04 01:00", "04 09:00", soc=30, soc_target=55, energy_kwh=10),
        session("cp2", "04 10:00", "05 09:00", energy_kwh=140),
    ]
    results = run(lot(rows, {"soc_max": 0.9}))
    soc = {
        name: results[f"{name}.soc"][np.searchsorted(results.time, HOUR * np.array([1, 9, 10, 20]))]
        for name in ("cp1", "cp2")
    }
    assert soc["cp1"] == pytest.approx([0.2, 0.7, 0.6, 0.9], abs=1e-4)
    assert 1 < energy_kwh(results, "cp1", 1, 9) / 20 < 1.04  # with the charger's losses
    assert soc["cp2"][:2] == pytest.approx([0.3, 0.55], abs=0.01)
    assert energy_kwh(results, "cp2", 1, 9) == pytest.approx(10, rel=0.005)
    assert energy_kwh(results, "cp2", 10, 33) == pytest.approx(
        140, rel=0.005
    )  # more than the preset's battery
    assert results.summary["sessions"]["asked_kwh"] == pytest.approx(20 + 0.3 * 60 + 150)


def test_faults_of_the_log_are_reported_and_the_rest_runs(run):
    rows = [
        session("cp1", "04 01:00", "04 09:00", energy_kwh=14.4),
        session("cp1", "04 02:00", "04 09:00", energy_kwh=3),
        session("cp1", "04 10:00", "04 10:00", energy_kwh=1),
        session("cp1", "04 11:00", "04 12:00", energy_kwh=10),
        session("cp2", "04 05:00", "04 03:00", energy_kwh=1),
        session("cp2", "04 06:00", "04 08:00"),
        {"name": "cp2", "arrival": "2030-03-04 09:00", "energy_kwh": 2},
        session("cp3", "04 06:00", "04 08:00", energy_kwh=1),
    ]
    with pytest.warns(DynsimWarning) as said:
        results = run(lot(rows))
    text = "\n".join(str(one.message) for one in said)
    for words in ("line 1: the session overlaps", "line 1, and 2 more: the session asks for more", "cp3"):
        assert words in text
    for words in ("5: the session ends before", "6: the session has neither", "7: the session has no depar"):
        assert words in text
    assert taken_kwh(results, "cp1") == pytest.approx([7.2, 3, 7.2], abs=1e-3)
    figures = results.summary["sessions"]
    assert [figures[name] for name in ("count", "short", "overlaps", "unfinished")] == [5, 3, 1, 1]
    assert (figures["asked_kwh"], figures["short_kwh"]) == pytest.approx((30.4, 7.2 + 1 + 2.8))
    assert figures["worst"][0]["arrival_s"] == HOUR


def test_a_session_under_way_at_the_start_asks_for_its_share(run):
    rows = [
        session("cp1", "03 22:00", "04 06:00", energy_kwh=16),
        session("cp1", "01 1:00", "01 2:00", soc=0.1),
    ]
    assert taken_kwh(run(lot(rows)), "cp1") == [12]


def test_a_change_of_keys_keeps_the_sessions(run):
    case = lot(LOG)
    case.events = [setting("2030-03-04 19:00", "cp1", control="smart"), setting(1, "cp2", rating_kva=7)]
    results = run(case)
    assert taken_kwh(results, "cp1") + taken_kwh(results, "cp2") == pytest.approx([12.5, 20, 6.25], abs=2e-3)
    assert results["cp2.p_kw"].max() == pytest.approx(7)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "Site report\n\nEVSE;Start date;Start time;Duration (min);Consumption_Wh\n"
            "cp1;04.03.2030;18:00;780;12500\nTotal;;;;12500\n",
            {"name": "EVSE", "arrival": "Start date", "duration": "Duration", "energy_kwh": "Consumption_Wh"},
        ),
        (
            "Port,From (MM/DD/YYYY),Total Duration (hh:mm:ss),Energy (kWh),Energy (USD)\n"
            "cp1,3/4/2030 6:00 PM,13:00:00,12.5,3\n",
            {"name": "Port", "arrival": "From", "duration": "Total Duration", "energy": "Energy (kWh)"},
        ),
        ("name,arrival,departure,energy (MWh)\ncp1,2030-03-04T17:00Z,2030-03-05T06:00Z,0.0125\n", {}),
        ("name,arrival (h),departure (h),energy_kwh\ncp1,18,7,12.5\n", {}),
        ("name,arrival,departure,energy_kwh\ncp1,18:00,07:00,12.5\n", {}),
    ],
)
def test_layouts_of_a_log(run, tmp_path, text, keys):
    (tmp_path / "log.csv").write_text(text)
    results = run(lot(tmp_path / "log.csv", sessions={"columns": keys}, time_zone="Europe/Berlin"))
    assert logged(results, "cp1")[-4:-2] == [
        (18 * HOUR, "running"),
        (pytest.approx((18 + 12.5 / 7.2) * HOUR), "stopped charging at energy_kwh or soc_max"),
    ]
    assert logged(results, "cp1")[-1] == (31 * HOUR, "took 12.500 kWh")


def test_a_rule_places_the_charge_points_of_the_log(run):
    case = lot(LOG)
    del case.fleets[0]["table"]
    results = run(case)
    assert (taken_kwh(results, "cp1"), taken_kwh(results, "CP2")) == ([12.5, 20], [6.25])
    with pytest.warns(DynsimWarning, match="2 charge points for 3 devices"):
        assert taken_kwh(run(case, {"fleet.1.count": 3}), "cp1_2") == [12.5, 20]


@pytest.mark.parametrize(
    ("rows", "fleet", "message"),
    [
        ([session("x", "04 1:00", "04 2:00", energy_kwh=1)], {}, "no device is named like.*'x'"),
        ([session("cp1", "04 1:00", "04 2:00")], {}, "no column holds the sessions' energy_kwh or soc"),
        ([session("cp1", "04 1:00", "04 2:00", soc=120)], {}, "line 1: soc.*from 0 to 100 %"),
        ([session("cp1", "04 1:00", "04 2:00", energy_kwh="lots")], {}, "line 1: energy_kwh.*a number"),
        ([{"arrival": "1:00", "energy_kwh": 1}], {}, "at which charge point"),
        (LOG, {"arrival": "18:00"}, "Leave 'arrival' out"),
        (LOG, {"type": "v2b_charger", "preset": "level2_v2b"}, "cannot take a log"),
    ],
)
def test_refusals(run, rows, fleet, message):
    with pytest.raises(InputError, match=message):
        run(lot(rows, fleet))


def test_a_long_log_has_narrower_texts_and_loses_none(run, monkeypatch):
    case = lot([session("cp1", "04 01:00", "04 03:00", energy_kwh=3)])
    levels = {"times": [600 * k for k in range(40)], "values": [1.0] * 40}
    case.events = [{"type": "set", "at": 60, "target": "source.source", "values": {"profile": levels}}]
    wide = run(case).events
    monkeypatch.setattr("dynsim.simulation.result_stream.MANY_SESSIONS", 1)
    narrow = run(case)
    assert narrow.events == wide
    with h5py.File(narrow.path) as file:
        assert 128 < file["events/what"].dtype.itemsize == max(len(event.what) for event in wide) < 1024


def test_a_log_beside_the_run_is_warned_of(run):
    with pytest.warns(DynsimWarning, match="no session lies within the run.*2030-03-04 08:10"):
        run(lot(LOG, start="2031-01-01"))


def test_a_resumed_run_goes_on_with_its_sessions(run, tmp_path):
    case = lot(LOG, {"control": "smart"}, slow_step=1)
    whole = run(case)

    def interrupt(time_s, duration_s):
        if time_s > 20 * HOUR:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dynsim.run(case, tmp_path / "cut.h5", progress=interrupt)
    resumed = dynsim.run(case, tmp_path / "cut.h5", resume=True)
    assert np.array_equal(resumed["cp1.p_kw"], whole["cp1.p_kw"])
    assert resumed.summary["sessions"] == whole.summary["sessions"]


@pytest.mark.parametrize("kind", ["lp_schedule", "genetic_schedule"])
def test_schedule_studies_plan_each_session(kind):
    rows = [*LOG, session("cp2", "04 12:00", "04 14:00", energy_kwh=30)]
    keys = {"generations": 20} if kind == "genetic_schedule" else {}
    with pytest.warns(DynsimWarning, match="no plan can meet 1 of"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*asks for more")
        found = dynsim.study(
            {"study": kind, "case": lot(rows), "v_min_pu": 0.85, "loading_percent": 300} | keys
        )
    cars = found.tables["cars"]
    assert cars["arrival"] == ["2030-03-04 18:00", "2030-03-05 09:00", "2030-03-04 08:10", "2030-03-04 12:00"]
    if kind == "lp_schedule":  # the genetic search plans whole steps of power
        assert cars["planned_kwh"][:3] == pytest.approx([12.5, 20, 6.25], rel=0.005)
    assert np.all(cars["planned_kwh"] >= np.array([12.5, 20, 6.25, 14.3]) * 0.999)
    assert np.all(cars["soc_departure"] > cars["soc_wanted"] - 1e-3)


def public_log(run, shared, file, network, fleet, columns, start, days):
    case = dynsim.Case(
        network=network,
        run={"mode": "quasi_static", "start": start, "duration": f"{days} d", "slow_step": "15 min"},
        record={"every": "1 d", "channels": ["*.session_kwh"]},
        fleets=[{"type": "ev_charger", **fleet}],
    )
    case.fleets[0]["sessions"] = {"file": str(shared / "outside/charging" / file), "columns": columns}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DynsimWarning)
        return run(case)


def assert_met(results, rows, rating_kw, least):
    """`rows` are (charge point, arrival, departure, kWh), read without dynsim."""
    start, met = datetime.fromisoformat(results.details["start_date"]), 0
    taken = {(e.target, round(e.time_s)): e.what for e in results.events if e.what.startswith("took")}
    rows = sorted(rows, key=lambda row: row[:2])
    for (name, arrival, departure, kwh), after in zip(rows, [*rows[1:], [None]], strict=True):
        departure = departure and (min(departure, after[1]) if after[0] == name else departure)
        if departure and 0 < kwh <= rating_kw * (departure - arrival).total_seconds() / HOUR:
            what = taken[name, round((departure - start).total_seconds())]
            assert float(what.split()[1]) == pytest.approx(kwh, rel=0.005, abs=5e-4)
            met += 1
    assert met >= least
    assert results.summary["sessions"]["count"] == len(rows)


def test_the_log_of_a_fast_charger(run, shared):
    fleet = {"preset": "dc_fast_150kw", "bus": "634"}
    columns = {"name": "CCS", "energy_kwh": "Energy (Wh)", "battery_kwh": "Energy capacity (Wh)"}
    results = public_log(run, shared, "epfl.csv", "ieee13", fleet, columns, "2022-04-12", 450)
    with (shared / "outside/charging/epfl.csv").open() as file:
        date = datetime.fromisoformat
        rows = [(r[1], date(r[2]), date(r[3]), float(r[5]) / 1e3) for r in list(csv.reader(file))[1:]]
    assert_met(results, rows, 150, 1850)


def test_the_log_of_apartment_garages(run, shared):
    fleet = {"preset": "level2_7kw"}
    columns = {"name": "User_ID", "arrival": "Start_plugin", "departure": "End_plugout", "energy": "El_kWh"}
    feeder = str(shared / "feeders/ieee123/123Bus/IEEE123Master.dss")
    results = public_log(run, shared, "norway.csv", feeder, fleet, columns, "2018-12-21", 410)

    def date(text):
        return None if text == "NA" else datetime.strptime(text, "%d.%m.%Y %H:%M")

    with (shared / "outside/charging/norway.csv").open() as file:
        lines = list(csv.reader(file, delimiter=";"))[1:]
    assert_met(
        results, [(r[2], date(r[5]), date(r[7]), float(r[9].replace(",", "."))) for r in lines], 7.2, 6700
    )
