"""Profiles from meters and loggers as they export them, in dated and undated runs."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import dynsim
from dynsim.case.scenario import resolve

DATA = Path(__file__).parents[1] / "inputs/data"


def at_hours(case, hours):
    scenario = resolve(case)
    profile = scenario.devices[0].values["profile"]
    return profile.at(3600 * np.array(hours, float) + scenario.run.start * profile.on_clock).tolist()


@pytest.fixture
def played(tmp_path):
    warnings.simplefilter("error", dynsim.DynsimWarning)

    def played(text, hours, run=None, **keys):
        (tmp_path / "log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        load = {"type": "load", "name": "site", "bus": "R13.1.2", "kv": 0.24, "kw": 1}
        profile = {"file": tmp_path / "log.csv", **keys}
        run = {"duration": 3600 * max(hours), **(run or {})}
        return at_hours(
            dynsim.Case(network="split_phase_lv", run=run, devices=[load | {"profile": profile}]), hours
        )

    return played


@pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")
@pytest.mark.parametrize(
    ("case", "hours", "expected"),
    [
        ("bracketed_headings/case", [0, 12], [2, 2]),
        ("bracketed_headings/pq", [0, 12], [0.5, 0.5]),
        ("time_columns/case", [6, 12], [0.6, 1.2]),
        ("time_columns/inmet", [6, 12], [0.0005, 0.8005]),
        ("time_columns/nsrdb", [6.5, 12.5], [0, 0.8]),
        ("footers/case", [12 + 1 / 6], [0.8]),
        ("footers/nofooter", [12 + 1 / 6], [0.8]),
        ("footers/total", [0, 22, 23], [1, 1, 1]),
        ("date_order/case", [12, 36], [0.8, 0.8]),
    ],
)
def test_exports_have_their_values(case, hours, expected):
    assert at_hours(dynsim.load_case(DATA / f"{case}.toml"), hours) == pytest.approx(expected)


def test_a_name_that_fits_several_columns_is_refused():
    with pytest.raises(dynsim.InputError, match=r"'Power' fits several columns: 'Power \(L1\)', 'Power \(L2"):
        resolve(dynsim.load_case(DATA / "bracketed_headings/advised.toml"))


@pytest.mark.parametrize(
    ("gaps", "expected"), [("linear", [2.3 / 3, 2.2 / 3]), ("hold", [0.8, 0.8]), ("zero", [0, 0])]
)
def test_gaps_and_flags_are_named_and_filled(gaps, expected):
    case, named = dynsim.load_case(DATA / "gaps_and_flags"), r"line 3 \(empty\), line 4 \(-7999\)"
    with pytest.raises(dynsim.InputError, match=f"GHI.*{named}.*give gaps"):
        resolve(case)
    case.devices[0]["profile"]["gaps"] = gaps
    with pytest.warns(dynsim.DynsimWarning, match=named):
        assert at_hours(case, [1 / 60, 2 / 60]) == pytest.approx(expected)


def test_which_values_are_missing(played):
    assert played("time,W\n0:00,-950\n1:00,-999\n2:00,", [1]) == [-999]  # true, and a gap after the run
    assert played("time,W\n0:00,5\n1:00,-999", [1], missing=[]) == [-999]
    with pytest.warns(dynsim.DynsimWarning, match=r"line 3 \(-1\), line 4 \(Bad\)"):
        text = "time,W\n0:00,3\n1:00,-1\n2:00,Bad\n3:00,6"
        assert played(text, [1, 2, 3], missing=[-1, "Bad"], gaps="linear") == [4, 5, 6]


def test_absent_rows_are_named(played):
    text = "time,kW\n" + "".join(f"2030-01-13 {hour}:00,{hour}\n" for hour in range(24) if hour not in (5, 6))
    with pytest.warns(dynsim.DynsimWarning, match=r"line 7: .*3 h 00 min"):
        assert played(text, [5, 23]) == [5, 23]


LAYOUTS = {
    "an interval in a cell": "Datum;Zeit;kW\n13.01.2030;08:00 - 09:00;1\n13.01.2030;09:00 - 10:00;2",
    "an interval without spaces": "Date,Time,kW\n2030-01-13,08:00-09:00,1\n2030-01-13,09:00-10:00,2",
    "start and end": "Name,Ann\n\nTYPE,DATE,START TIME,END TIME,kW\n"
    "Use,1/13/30,8:00,8:59,1\nUse,1/13/30,9:00,9:59,2",
    "the time first": "Time,Day,Date,kW\n8:00,Sun,2030-01-13,1\n9:00,Sun,2030-01-13,2",
    "day of the year": "Year,DOY,MST,kW\n2030,13,800,1\n2030,13,900,2",
    "short parts": "-BEGIN HEADER-\nkW  power\n-END HEADER-\nYEAR,MO,DY,HR,kW\n2030,1,13,8,1\n2030,1,13,9,2",
    "no name of time": "Meter,Read at,kW\n7001,2030-01-13T08:00,1\n7001,2030-01-13T09:00,2",
    "the newest first": "time,kW\n2030-01-13 09:00,2\n2030-01-13 08:00,1",
    "weekdays": 'time,kW\n"Sun, 13 Jan 2030 8 AM",1\n"Sun, 13 Jan 2030 9 AM",2',
    "figures alone": "STATION;MESS_DATUM;kW;eor\n44;203001130800;1;eor\n44;203001130900;2;eor",
    "a stated order": "Date (YY-MM-DD),Time,kW\n30-01-13,8:00,1\n30-01-13,9:00,2",
    "statistics": "time,kW\n2030-01-13 8:00,1\n2030-01-13 9:00,2\nMax,2\nTotal:,3 kWh\nMade by us",
    "a logger's four lines": '"TOA5","site","CR1000","1","Std.32","CPU:a.CR1","9","Hour"\n'
    '"TIMESTAMP","RECORD","kW"\n'
    '"TS","RN","kW"\n"","","Avg"\n"2030-01-13 08:00:00",0,1\n"2030-01-13 09:00:00",1,2',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_layouts(played, layout):
    assert played(LAYOUTS[layout], [0, 1], {"start": "2030-01-13 08:00"}, column="kW") == [1, 2]


def test_the_column_of_time_can_be_named(played):
    text = "From,To,kW\n2030-01-13 7:00,2030-01-13 8:00,1\n2030-01-13 8:00,2030-01-13 9:00,2"
    assert played(text, [0, 1], {"start": "8:00"}, column="kW", time_column="To") == [1, 2]
    with pytest.warns(dynsim.DynsimWarning, match="column 'kW' against 'From': the profile ends early"):
        played(text, [1], {"start": "8:00"}, column="kW")


def hourly(day, hours, suffix=""):
    return "time,kW\n" + "".join(f"{day} {hour:02d}:00{suffix},{k}\n" for k, hour in enumerate(hours))


def test_dates_meet_a_dated_run(played):
    oslo = {"time_zone": "Europe/Oslo"}
    summer = {"start": "2030-07-01 12:00", **oslo}
    assert played(hourly("2030-07-01", range(24)), [0, 1], summer) == [12, 13]
    assert played(hourly("2030-07-01", range(24), "Z"), [0, 1], summer) == [10, 11]
    assert played(hourly("2030-07-01", range(24)), [0, 1], summer, time_zone="+01:00") == [11, 12]
    assert played(hourly("2030-07-01", range(24)).replace("time", "time (UTC)"), [0, 1], summer) == [10, 11]
    assert played("time,kW\n1909130400,10\n1909134000,11", [0, 1], summer) == [10, 11]
    assert played(hourly("2030-01-13", range(24)), [0, 1], summer, repeat="24 h") == [12, 13]
    assert played(hourly("2030-03-31", [0, 1, 3, 4]), [2, 3], {"start": "2030-03-31", **oslo}) == [2, 3]
    assert played(hourly("2030-10-27", [0, 1, 2, 2, 3]), [3, 4], {"start": "2030-10-27", **oslo}) == [3, 4]


def test_dates_outside_the_run_are_refused_or_moved(played):
    text, run = hourly("2019-07-01", range(24)), {"start": "2030-07-01 12:00"}
    with pytest.raises(dynsim.InputError, match="2019-07-01 00:00 to 2019-07-01 23:00, lie outside the run"):
        played(text, [1], run)
    assert played(text, [1], run, from_date="2019-07-01") == played(text, [1], {"start": "12:00"}) == [13]
    with pytest.warns(dynsim.DynsimWarning, match="ends early"):
        played(text, [30], {"start": "2019-07-01"}, interpolation="hold")
    with pytest.raises(dynsim.InputError, match="day or the month first"):
        played(hourly("01/07/2030", range(24)), [1], run)
    assert played(hourly("01/07/2030", range(24)), [1]) == [1]


def test_times_that_look_like_hours(played):
    with pytest.warns(dynsim.DynsimWarning, match="end at 18 s. If they are hours"):
        played("time,kW\n0,1\n6,2\n18,3", [24], interpolation="hold")
    assert played("time_s,kW\n0,1\n6,2\n18,3", [12, 24], interpolation="hold") == [3, 3]
    assert played("time (h),kW\n0,1\n6,2\n18,3", [12, 24], interpolation="hold") == [2, 3]


@pytest.mark.parametrize(
    ("encoding", "heading"),
    [
        ("cp1251", "Активная мощность"),
        ("cp1250", "Moc czynna pobrana łącznie"),
        ("cp1253", "Ενεργός ισχύς κατανάλωσης"),
        ("cp932", "太陽光の発電電力"),
        ("gbk", "光伏发电有功功率"),
    ],
)
def test_code_pages(played, encoding, heading):
    raw = f"time;{heading};x\n0:00;1;0\n1:00;2;0".encode(encoding)
    assert played(raw, [1], column=heading, encoding=encoding) == [2]
    with pytest.warns(dynsim.DynsimWarning, match="the text is read as"):
        assert played(raw, [1], column=heading) == [2]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"encoding": "klingon"}, "no encoding 'klingon'"),
        ({"encoding": "ascii"}, "line 1: the text is not in"),
        ({"time_zone": "Europe/Olso"}, "Europe/Oslo"),
        ({"time_zone": "UTC"}, "the times have no dates"),
        ({"column": "time"}, "both the times and the values"),
    ],
)
def test_wrong_keys(played, keys, said):
    with pytest.raises(dynsim.InputError, match=said):
        played("time,Potência\n0:00,1\n1:00,2", [1], **keys)
