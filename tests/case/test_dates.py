"""Dated runs. In 2030 the clocks of central Europe go forward on 31 March and back on 27 October."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas
import pytest
from samples import charger, load, logged, setting, stiff

from dynsim import DynsimWarning, InputError

DATA = Path(__file__).parents[1] / "inputs/data"
HOUR = 3600


def slow(*devices, start="2030-03-04 06:00", **keys):
    return stiff(*devices, mode="quasi_static", start=start, **({"duration": "2 d", "slow_step": 900} | keys))


def stay_h(results, name):
    moves = [time_s / HOUR for time_s, what in logged(results, name) if what in ("running", "left")]
    return pytest.approx(moves[-2:])


def test_dated_stays_count_from_their_first_midnight(run):
    results = run(DATA / "dated_stays/case.toml")
    assert stay_h(results, "ev1") == [17 + 1 / 6, 30.75]
    assert stay_h(results, "ev2") == [32, 36]


def test_arrivals_that_look_like_hours(run):
    with pytest.warns(DynsimWarning, match="cars.csv, line 2: .*17 seconds, but it looks like hours"):
        run(DATA / "arrival_in_hours/case.toml")
    assert stay_h(run(DATA / "arrival_in_hours/case.toml", {"fleet.1.table": "hours.csv"}), "ev1") == [17, 23]


def test_dates_serve_as_arrivals_and_events(run):
    cars = [
        charger("a", arrival="2030-03-04 18:00", departure=datetime(2030, 3, 5, 7)),
        charger("b", arrival="2030-03-01 18:00", departure="2030-03-04 07:30"),
        charger("c", arrival="2030-03-01 18:00", departure="2030-03-02 07:30"),
    ]
    case = slow(*cars, load(kw=1), events=[setting("2030-03-05 12:00", "load", kw=2)])
    with pytest.warns(DynsimWarning, match="have left before the run starts.*: c"):
        results = run(case)
    assert stay_h(results, "a") == [12, 25]
    assert logged(results, "b")[-1] == (1.5 * HOUR, "left") and results["b.p_kw"][0] > 1
    assert not results["c.p_kw"].any()
    assert logged(results, "load") == [(30 * HOUR, "set kw = 2")]


@pytest.mark.parametrize(
    ("start", "zone", "at", "hours"),
    [
        ("2030-03-31 00:00", "Europe/Oslo", "2030-03-31 04:00", 3),
        ("2030-10-27 00:00", "Europe/Oslo", "2030-10-27 04:00", 5),
        ("2030-10-27 00:00", "Europe/Oslo", "2030-10-27 02:30", 2.5),
        ("2030-10-27 00:00", "Europe/Oslo", "2030-10-27 02:30+01:00", 3.5),
        ("2030-03-31 00:00", None, "2030-03-31 04:00", 4),
        ("2030-03-04 00:00-03:00", None, "2030-03-04T12:00Z", 9),
        ("2030-03-04T00:00Z", "+05:30", "2030-03-04 12:00", 6.5),
    ],
)
def test_offsets_and_clock_changes(run, start, zone, at, hours):
    results = run(slow(load(kw=1), start=start, time_zone=zone, events=[setting(at, "load", kw=2)]))
    assert logged(results, "load")[0][0] == hours * HOUR


@pytest.mark.parametrize(
    ("keys", "at", "message"),
    [
        ({"start": "06:00"}, "2030-03-04 12:00", "needs a dated run"),
        ({}, "2030-03-03 12:00", "before the run's start, 2030-03-04 06:00"),
        ({"time_zone": "Europe/Oslo"}, "2030-03-31 02:30", "the clock goes forward"),
        ({"time_zone": "Europe/Olso"}, 0, "Did you mean 'Europe/Oslo'"),
        ({"start": "2030-02-30 00:00"}, 0, "is not like"),
    ],
)
def test_refusals(run, keys, at, message):
    with pytest.raises(InputError, match=message):
        run(slow(load(kw=1), events=[setting(at, "load", kw=2)], **keys))


def test_a_daily_car_across_a_clock_change_is_warned_of(run):
    car = charger(arrival="18:00", departure="07:00", daily=True)
    with pytest.warns(DynsimWarning, match="the clock changes within a day of 2030-03-30"):
        run(slow(car, start="2030-03-30 12:00", time_zone="Europe/Oslo"))


def test_results_show_their_dates(run, cli, tmp_path):
    case = slow(
        load(kw=1), start="2030-10-27 01:00", time_zone="Europe/Oslo", duration="3 h", channels="load.p_kw"
    )
    results = run(case, {"record.every": "1 h"})
    clock = ["01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00", "03:00:00+01:00"]
    expected = [f"2030-10-27 {text}" for text in clock]

    assert list(results.to_pandas().index) == list(map(pandas.Timestamp, expected))
    assert np.array_equal(results.dates, np.array([text[:19] for text in expected], "datetime64[us]"))
    assert np.array_equal(results.to_xarray()["datetime"], results.dates)
    results.export(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as file:
        assert [row["datetime"] for row in csv.DictReader(file)] == expected
    cli("compare", results.path, "out.csv")
    results.export(tmp_path / "out.cfg")
    assert (
        "27/10/2030,01:00:00.000000" in (header := (tmp_path / "out.cfg").read_text("utf-8"))
        and "+2,+2" in header
    )

    axes = (figure := results.plot()).axes[-1]
    figure.draw_without_rendering()
    assert (
        axes.get_xlabel() == "Date (Europe/Oslo)" and "2030-Oct-27" in axes.xaxis.get_offset_text().get_text()
    )
    cli("report", results.path, "-o", "report.html")
    assert "Complete at 2030-10-27 03:00:00" in (tmp_path / "report.html").read_text("utf-8")
