"""Weather files as downloaded, and clouds that the wind carries across a feeder."""

import json
import pickle
import sys
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pvlib
import pytest

import dynsim
from dynsim.case.resolved import resolved_json
from dynsim.case.scenario import resolve

GREENSBORO = Path(pvlib.__file__).parent / "data/723170TYA.CSV"
pytestmark = pytest.mark.filterwarnings("error::dynsim.DynsimWarning")


def sun(file, hours, run=None, **keys):
    pv = {"type": "pv_inverter", "name": "pv", "bus": "R5.1.2", "profile": {"weather": file, **keys}}
    run = {"duration": 3600 * max(hours), "mode": "quasi_static", **(run or {})}
    (some,) = resolve(dynsim.Case(network="split_phase_lv", run=run, devices=[pv])).devices
    return pytest.approx((1000 * some.values["profile"].at(3600 * np.array(hours, float))).tolist())


def test_a_typical_year_serves_any_run():
    ghi = pvlib.iotools.read_tmy3(GREENSBORO)[0]["ghi"].tolist()
    hours, july, february_28 = np.arange(8760) + 0.5, 181 * 24, 58 * 24
    assert sun(GREENSBORO, hours) == ghi
    assert sun(GREENSBORO, hours[:24] - 0.49, interpolation="hold") == ghi[:24]
    assert sun(GREENSBORO, hours[:48], {"start": "2031-12-31"}) == ghi[-24:] + ghi[:24]
    summer = {"start": "2031-07-01 01:00", "time_zone": "America/New_York"}
    assert sun(GREENSBORO, hours[:24], summer) == ghi[july : july + 24]
    leap = ghi[february_28 : february_28 + 24] + ghi[february_28 : february_28 + 48]
    assert sun(GREENSBORO, hours[:72], {"start": "2032-02-28"}) == leap


def test_a_temperature_keeps_its_unit_and_its_written_time():
    celsius = pvlib.iotools.read_tmy3(GREENSBORO)[0]["temp_air"].to_numpy()
    assert sun(GREENSBORO, np.arange(1, 8761), column="Dry-bulb", scale=0.001) == celsius.tolist()


def records(line, first=datetime(2019, 6, 1), count=48):
    """Each has ten times its hour as its irradiance."""
    moments = (first + timedelta(hours=k) for k in range(count))
    return "".join(line.format(t=t, g=10 * t.hour, end=t.hour + 1, kj=36 * t.hour) + "\n" for t in moments)


def epw(comment):
    head = "LOCATION,Lyon,-,FRA,IWEC,074810,45.7,5.1,1.0,240\n" + "COMMENTS,\n" * 5
    line = "{t.year},{t.month},{t.day},{end},60,?,20,9,50,99000,0,0,300,{g}" + ",0" * 21
    return f"{head}COMMENTS 2,{comment}\nDATA PERIODS,1,1,Data,Sunday,6/1,6/2\n{records(line)}"


PVGIS_SITE = "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t8.000\nElevation (m):\t250\n"
LEGEND = "\nT2m: 2-m air temperature (degree Celsius)\nInt: 1 means reconstructed\n\n"
LEGEND += "PVGIS (c) European Union, 2001-2030"
NSRDB = (
    "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,1,40,-105,{},1600,-7\n"
)
NSRDB += "Year,Month,Day,Hour,Minute,Clearsky GHI,GHI,,\n"
INMET = "REGIAO:;CO\nLATITUDE:;-15,79\nLONGITUDE:;-47,93\nDATA DE FUNDACAO:;07/05/00\n"
INMET += "Data;Hora UTC;PRECIPITAÇÃO TOTAL, HORÁRIO (mm);RADIACAO GLOBAL (Kj/m²);\n"
INMET += records("{t:%Y/%m/%d;%H%M} UTC;,2;{kj};")
JSON = {
    "inputs": {"location": {"latitude": 45, "longitude": 8}},
    "outputs": {
        "hourly": [
            json.loads(one) for one in records('{{"time":"{t:%Y%m%d:%H}06","G(i)":{g},"Int":0}}').split()
        ]
    },
    "meta": {"inputs": {}},
}
# The text, and the hour in UTC at which the irradiance is 120 W/m².
FILES = {
    "NSRDB": (NSRDB.format(-7) + records("{t.year},{t.month},{t.day},{t.hour},30,900,{g},,"), 19.5),
    "NSRDB in UTC": (NSRDB.format(0) + records("{t.year},{t.month},{t.day},{t.hour},30,900,{g},,"), 12.5),
    "PVGIS": (f"{PVGIS_SITE}\ntime,G(i),T2m,Int\n" + records("{t:%Y%m%d:%H}06,{g},20.5,0") + LEGEND, 12.1),
    "PVGIS in parts": (
        f"{PVGIS_SITE}time,Gb(i),Gd(i),Gr(i)\n" + records("{t:%Y%m%d:%H}06,0,{g},0") + LEGEND,
        12.1,
    ),
    "PVGIS typical": (
        f"{PVGIS_SITE}Irradiance Time Offset (h): 0.2\nmonth,year\n1,2018\n2,2007\ntime(UTC),T2m,G(h)\n"
        + records("{t:%Y%m%d:%H}00,20.5,{g}", datetime(2006, 6, 1))
        + LEGEND,
        12.2,
    ),
    "PVGIS as JSON": (json.dumps(JSON), 12.1),
    "PVGIS as EPW": (epw("Irradiance Time Offset (h):-0.8"), 12.2),
    "EPW": (epw(""), 11.5),
    "INMET": (INMET, 11.5),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_file_s_clock_and_unit(tmp_path, kind):
    text, hour = FILES[kind]
    (tmp_path / "site").write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    run = {"start": "2019-06-01 10:00", "time_zone": "UTC"}
    assert sun(tmp_path / "site", [hour - 10, hour - 9.5], run) == [120, 125]


def test_years_that_change_with_the_month_are_a_typical_year(tmp_path):
    line = "{t.year},{t.month},{t.day},{t.hour},30,900,{g},,"
    months = records(line, datetime(2009, 5, 31), 24) + records(line, datetime(2001, 6, 1), 24)
    (file := tmp_path / "site.csv").write_text(NSRDB.format(-7) + months)
    assert sun(file, [12.5, 36.5], {"start": "2030-05-31"}) == [120, 120]


def test_an_epw_file_with_two_records_an_hour(tmp_path):
    lines = epw("").splitlines()
    halves = (half for line in lines[8:] for half in (line.replace(",60,?", ",30,?"), line))
    (file := tmp_path / "site.epw").write_text("\n".join([*lines[:8], *halves]))
    assert sun(file, [12.25, 12.75, 13]) == [120, 120, 125]


def test_a_run_without_a_zone_keeps_the_site_s_standard_time(tmp_path):
    (file := tmp_path / "site.csv").write_text(FILES["NSRDB in UTC"][0])
    assert sun(file, [5.5]) == [120]
    file.write_text(INMET, "utf-8")
    with pytest.warns(dynsim.DynsimWarning, match="taken as UTC-3"):
        assert sun(file, [8.5]) == [120]


def test_empty_nights_are_dark_and_empty_days_are_gaps(tmp_path):
    run = {"start": "2019-06-01", "time_zone": "America/Sao_Paulo"}
    (file := tmp_path / "site.csv").write_text(
        INMET.replace(";180;", ";;").replace(";216;", ";-9999;"), "utf-8"
    )
    assert sun(file, [1.5, 2.5], run) == [0, 0]
    file.write_text(INMET.replace(";540;", ";;"), "utf-8")
    with pytest.raises(dynsim.InputError, match=r"line 21 \(empty\)\. To fill"):
        sun(file, [20], run)
    with pytest.raises(dynsim.InputError, match="lie outside the run"):
        sun(file, [20], run | {"start": "2030-06-01"})


def test_files_that_cannot_be_read(tmp_path, monkeypatch):
    for text, said in [("time,G\n0,1", "not a weather file"), ("LOCATION,x", "as EPW"), ("{}", "as PVGIS")]:
        (file := tmp_path / "site").write_text(text)
        with pytest.raises(dynsim.InputError, match=said):
            sun(file, [1])
    file.write_text(epw("").partition("2019")[0])
    with pytest.raises(dynsim.InputError, match="two rows or more"):
        sun(file, [1])
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(dynsim.InputError, match="pip install pvlib"):
        sun(file, [1])


# On ieee13, 646 lies 4 units west of 632 and 634 lies 4 east. 650 lies 2 north of all three.
WEST = {"speed_m_s": 10, "from_deg": 270, "coordinates": 50, "bus": "632"}
RAMP = {"times": [-100, 100], "values": [0, 2]}


def loads_under(profile, **more):
    loads = [
        {"type": "load", "name": f"at{bus}", "bus": f"{bus}.2", "kv": kv, "kw": 1, "profile": profile}
        for bus, kv in (("646", 2.4), ("632", 2.4), ("634", 0.277), ("650", 2.4))
    ]
    run = {"duration": 60, "mode": "quasi_static", "slow_step": 10}
    record = {"every": 10, "channels": [f"{load['name']}.p_kw" for load in loads]}
    return dynsim.Case(network="ieee13", run=run, devices=loads, record=record, **more)


@pytest.mark.parametrize("by_event", [False, True])
def test_the_wind_delays_a_profile_by_distance_over_speed(run, by_event):
    moving = RAMP | {"wind": WEST}
    event = {"at": 0, "type": "set", "target": "at*", "values": {"profile": moving}}
    results = run(loads_under(None, events=[event]) if by_event else loads_under(moving))
    for bus, delay_s in (("646", -20), ("632", 0), ("634", 20), ("650", 0)):
        assert results[f"at{bus}.p_kw"][1:] == pytest.approx(1 + (results.time[1:] - delay_s) / 100, rel=1e-3)


def test_the_wind_s_direction_and_the_coordinates_unit():
    def delays_s(**wind):
        return [
            some.values["profile"][0].delay_s
            for some in resolve(loads_under(RAMP | {"wind": WEST | wind})).devices
        ]

    assert delays_s(from_deg=0, coordinates="km", speed_m_s=20) == pytest.approx([0, 0, 0, -100])
    assert delays_s(from_deg=90, coordinates="kft", speed_m_s=304.8, bus="634")[0] == pytest.approx(8)
    with pytest.warns(dynsim.DynsimWarning, match="m across"):
        assert delays_s(from_deg=180, coordinates="degrees")[3] == pytest.approx(2 * 11_119.5, rel=1e-4)
    with pytest.raises(dynsim.InputError, match=r"wind.*should be m, km"):
        delays_s(coordinates="yards")


def test_a_bus_without_coordinates_sees_the_sky_of_its_neighbour():
    case = loads_under(RAMP | {"wind": WEST})
    network = resolve(case).network
    coordinates = network.coordinates.copy()
    coordinates[network.buses.index("646")] = np.nan  # its neighbour, 645, lies 2 units west of 632
    case.network = replace(network, coordinates=coordinates)
    with pytest.warns(dynsim.DynsimWarning, match=r"1 of .* buses have no coordinates"):
        assert resolve(case).devices[0].values["profile"][0].delay_s == -10
    case.network = replace(network, coordinates=None)
    with pytest.raises(dynsim.InputError, match="no coordinates"):
        resolve(case)


def test_a_fleet_by_rule_shares_one_moving_sky():
    def scenario(profile):
        fleet = {"type": "pv_inverter", "share": 1, "profile": profile}
        return resolve(dynsim.Case(network="generated_town", run={"duration": "1 h"}, fleets=[fleet]))

    clouds = {"clouds": {"seed": 3}}
    still, moving = (
        scenario(clouds),
        scenario(clouds | {"wind": {"speed_m_s": 5, "from_deg": 270, "coordinates": "m"}}),
    )
    (fleet,), sky, times_s = moving.devices, still.devices[0].values["profile"], np.arange(0.0, 3600, 3)
    x_m = moving.network.coordinates[:, 0]
    middle_m = (x_m.min() + x_m.max()) / 2
    profiles = pickle.loads(pickle.dumps(fleet.values["profile"]))
    for bus, profile in zip(fleet.buses, profiles, strict=True):
        delay_s = (x_m[moving.network.buses.index(bus.split(".")[0])] - middle_m) / 5
        np.testing.assert_allclose(profile.at(times_s + delay_s)[5:], sky.at(times_s)[5:], atol=1e-5)
    assert len({id(profile.values) for profile in profiles}) == 1
    assert (
        sum("values" in one for one in json.loads(resolved_json(moving))["profiles"] if one["delay_s"]) == 1
    )
    assert (
        np.ptp([profile.at(np.zeros(1)) for profile in profiles]) > 0.3
    )  # the clouds are there from the start
