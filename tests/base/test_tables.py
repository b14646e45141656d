"""Tables, cases and paths as people save them."""

import os
import subprocess
import sys
from contextlib import suppress
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import VALIDATION

import dynsim
from dynsim.base.files.tables import read_table
from dynsim.base.files.text import read_toml
from dynsim.case.resolved import resolved_json
from dynsim.case.scenario import resolve

CLEAN = "name,bus,soc,departure\nJoão,R5.1,0.4,08:00\nZoë,R6.2,0.8,17:30\n"
SEMICOLONS = "name;bus;soc;departure\nJoão;R5.1;0,4;08:00\nZoë;R6.2;0,8;17:30\n"
FLEETS = {
    "semicolons": SEMICOLONS.encode(),
    "tabs in UTF-16": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "a mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "cp1252 and CR": SEMICOLONS.replace("\n", "\r").encode("cp1252"),
    "two encodings": CLEAN[:45].encode() + CLEAN[45:].encode("cp1252"),
    "separate accents": CLEAN.replace("ã", "a\u0303").encode(),
    "a title": f"Frota de 2030, revisão 2\n\n{SEMICOLONS}".encode(),
    "a separator line": f"sep=;\n{SEMICOLONS}".encode(),
    "headings": CLEAN.replace("name,bus,soc", " Name , BUS,SoC").encode(),
    "empty rows": (CLEAN.replace("\nZ", "\n,,,\n\nZ") + ",,,\n").encode(),
    "per cent": CLEAN.replace("0.4", "40%").replace("0.8", "80 %").encode(),
    "a units row": CLEAN.replace("\nJ", "\n-,-,%,hh:mm\nJ")
    .replace("0.4", "40")
    .replace("0.8", "80")
    .encode(),
    "a unit in the heading": CLEAN.replace("soc", "soc (%)")
    .replace("0.4", "40")
    .replace("0.8", "80")
    .encode(),
    "quoted commas": CLEAN.replace("0.4", '"0,4"').replace("0.8", '"0,8"').encode(),
    "other clocks": CLEAN.replace("08:00", "8h00").replace("17:30", "5:30:00 PM").encode(),
    "rows of details above": f"Cliente;João\nData;13/01/2030\n{SEMICOLONS}".encode(),
    "a margin": "".join(f";{line}\n" for line in SEMICOLONS.splitlines()).encode(),
    "local clocks": SEMICOLONS.replace("08:00", "8:00 Uhr").replace("17:30", "17h30min").encode(),
    "remarks": CLEAN.replace("departure", "departure,Notes").replace("08:00", "08:00,new").encode(),
}


def fleet(file):
    case = dynsim.Case(
        network="split_phase_lv", run={"duration": 0}, fleets=[{"type": "ev_charger", "table": file}]
    )
    (cars,) = resolve(case).devices
    return cars.names, cars.buses, cars.values["soc"].tolist(), cars.values["departure"].tolist()


EXPECTED = (["João", "Zoë"], ["R5.1", "R6.2"], [0.4, 0.8], [8 * 3600, 17.5 * 3600])


def saved(folder, content):
    (folder / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "table.csv"


def test_a_column_with_a_unit_of_its_own_cannot_be_in_per_cent(tmp_path):
    with pytest.raises(dynsim.InputError, match="'battery_kwh' cannot be in '%'"):
        fleet(saved(tmp_path, "name,bus,battery_kwh (%)\ncar,R5.1,80"))


def workbook(folder, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(folder / "table.xlsx")
    return folder / "table.xlsx"


@pytest.mark.parametrize("form", FLEETS)
def test_a_fleet_in_any_form(tmp_path, form):
    assert fleet(saved(tmp_path, FLEETS[form])) == EXPECTED


def test_workbooks(tmp_path):
    cars = ["João", "R5.1", 0.4, time(8)], ["Zoë", "R6.2", 0.8, time(17, 30)]
    assert fleet(workbook(tmp_path, ["Cars"], [], ["Name", "Bus", "SoC", "Departure"], *cars)) == EXPECTED
    for times in (
        [datetime(2030, 1, 1, 23), datetime(2030, 1, 2, 1)],
        [timedelta(hours=23), timedelta(hours=25)],
        [time(23), datetime(1900, 1, 1, 1)],
    ):
        sheet = read_table(workbook(tmp_path, ["time", "value"], *([at, 1] for at in times)))
        assert sheet.times(0)[0].tolist() == [23 * 3600, 25 * 3600]


@pytest.mark.parametrize(
    "times",
    [
        ("2030-01-31 23:00", "2030-02-01T01:00:00"),
        ("31/01/2030 23:00", "01/02/2030 01:00"),
        ("1/31/2030 11:00 PM", "2/1/2030 1:00 AM"),
        ("01.02.2030 23:00", "02.02.2030 01:00"),
        ("31 Jan 2030 23:00", "1 fev 2030 01:00"),
        ("2030/01/31 23:00", "2030/02/01 01:00"),
        ("2030-03-30T23:00+00:00", "2030-03-31T02:00+01:00"),
        ("23:00", "1:00"),
        ("23h", "1h00"),
        ("13. März 2030 23:00", "14. März 2030 01:00"),
        ("2030-01-13 23:00:00 UTC", "2030-01-14 01:00:00 UTC"),
    ],
)
def test_times_in_any_spelling(tmp_path, times):
    sheet = read_table(saved(tmp_path, "when;kW\n{};1.234,5\n{};2\n".format(*times)))
    assert (sheet.times(0)[0].tolist(), sheet.numbers(1).tolist()) == ([23 * 3600, 25 * 3600], [1234.5, 2])


@pytest.mark.parametrize(
    "text",
    [
        "time_ms,v\n0,1\n1500,2",
        "Time [min]\tv\n0\t1\n0.025\t2",
        "t,v\ns,pu\n0,1\n1.5,2",
        " 0 1\n 1.5  2",
        "Zeit/ms;U\n0;1\n1500;2",
        "Nr;Zeit (s);U\n1;0;1\n2;1,5;2",
        "minuto;v\n0;1\n0,025;2",
        "# time_ms,v\n0,1\n1500,2",
        "Tempo;G\nms;W/m²\n0;1\n1500;2",
        "Data;Hora;v\n13/01/2030;0:00;1\n13/01/2030;0:00:01,5;2",
    ],
)
def test_a_time_has_its_column_s_unit(tmp_path, text):
    sheet = read_table(saved(tmp_path, text))
    assert sheet.times(sheet.clock)[0].tolist() == [0, 1.5]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t;v\n01/02/2030 00:00;1\n02/02/2030 00:00;2", "line 3.*day or the month"),
        ("t;v\n24-01-30 00:00;1\n24-01-31 00:00;2", "line 2.*year first or last"),
        ("t;v\n8:00 am;1\n18:00 am;2", "line 3.*18:00 am"),
        ("t;v\n0;1.234\n1;2", "line 2.*decimal or part thousands"),
        ("t\tv\n0\t950\n1\t1.250", "line 3.*decimal or part thousands"),
        ("t;v\n08.00;1\n09.30;2", "line 2.*a number or a clock time"),
        ("0,5\n0,75\n0,9\n0,8", "line 2.*repeat the time"),
        ("t;v\n0;1.5\n1;2,5", "line 3.*different decimal marks"),
        ("t,v\n0,1,5\n1,2", "line 2: 3 cells.*semicolons"),
        ("when,v\n47500.5,1\n47500.75,2", "spreadsheet's number for a date"),
        ("t,v\n0,1\n2,1\n1,1", "line 4: time runs backwards"),
        ("t,v\n0,1\n1,NaN", "line 3.*not a number"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, said):
    with pytest.raises(dynsim.InputError, match=said):
        sheet = read_table(saved(tmp_path, text))
        sheet.times(0), sheet.numbers(1)


@pytest.mark.parametrize(
    "text", ["0,5\n0,75\n1,25", "Curva\npu\n0,5\n0,75\n1,25", "carga\n50,0%\n75,0%\n125,0%"]
)
def test_one_column_of_decimal_commas(tmp_path, text):
    assert read_table(saved(tmp_path, text), one_column=True).numbers(0).tolist() == [0.5, 0.75, 1.25]


def test_a_date_beside_a_clock_or_an_hour(tmp_path):
    day = datetime(2030, 1, 13)
    for file in (
        workbook(tmp_path, ["Date", "Time", "P"], [day, time(8), 1], [day, time(9), 2]),
        saved(tmp_path, "Data;Hora;P\n13/01/2030;8;1\n13/01/2030;9;2"),
    ):
        assert read_table(file).times(0)[0].tolist() == [8 * 3600, 9 * 3600]


def test_a_workbook_s_per_cent_counts_once_and_a_formula_needs_its_value(tmp_path):
    book = openpyxl.load_workbook(file := workbook(tmp_path, ["time", "SoC (%)"], [0, 0.8], [1, 55]))
    book.active["B2"].number_format = "0%"
    book.save(file)
    assert read_table(file).numbers(1).tolist() == [0.8, 0.55]
    assert dynsim.read_recording(file).channels["SoC"].tolist() == [80, 55]
    with pytest.raises(dynsim.InputError, match="formula in B2"):
        read_table(workbook(tmp_path, ["time", "v"], [0, "=1/2"]))


def test_a_fleet_s_truths_and_times_in_other_languages(tmp_path):
    table = saved(tmp_path, "name;bus;connected;departure\na;R5.1;VERDADEIRO;1,5 h\nb;R6.1;falsch;2,25 h")
    case = dynsim.Case(
        network="split_phase_lv", run={"duration": 0}, fleets=[{"type": "ev_charger", "table": table}]
    )
    (cars,) = resolve(case).devices
    assert (cars.values["connected"].tolist(), cars.values["departure"].tolist()) == (
        [True, False],
        [5400, 8100],
    )
    with pytest.raises(dynsim.InputError, match="written as 18:30"):
        fleet(saved(tmp_path, "name;bus;departure (hh:mm)\na;R5.1;18.30"))


def test_a_folder_that_looks_like_an_escape_or_has_its_accents_apart(tmp_path):
    (tmp_path / "a.toml").write_text('plain = "dados\\ubaca\\fleet.csv"\nescaped = "s\\u00e3o.csv"')
    assert read_toml(tmp_path / "a.toml") == {"plain": "dados/ubaca/fleet.csv", "escaped": "são.csv"}
    (tmp_path / "sa\u0303o.csv").write_text(CLEAN, "utf-8")
    assert fleet(tmp_path / "são.csv") == EXPECTED


def test_a_column_in_the_wrong_unit_is_refused(tmp_path):
    with pytest.raises(dynsim.InputError, match="'battery_kwh' cannot be in 'Wh'"):
        fleet(saved(tmp_path, "name,bus,battery_kwh (Wh)\nev,R5.1,40000\n"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r"data\ten_chargers.csv", r"Data\\TEN_chargers.csv"])
def test_a_case_from_windows(tmp_path, encoding, path):
    original = VALIDATION / "fault_smart"
    (tmp_path / "data").mkdir()
    (tmp_path / "data/ten_chargers.csv").write_bytes((original / "ten_chargers.csv").read_bytes())
    text = "# Subestação\n" + (original / "case.toml").read_text("utf-8").replace("ten_chargers.csv", path)
    (tmp_path / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert resolved_json(resolve(dynsim.load_case(tmp_path))) == resolved_json(
        resolve(dynsim.load_case(original))
    )


PIECES = [
    *',;\t\n\n"%-.:/ e[]()=\0',
    "0",
    "1",
    "12",
    "2030",
    "1e999",
    "time",
    "v",
    "kW",
    "s",
    "jan",
    "sep=",
    "PK\3\4",
    "é",
    "٣",
]


@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 300)))
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join), st.sampled_from(["utf-8", "utf-16"]))
def test_any_text_is_read_or_refused(tmp_path_factory, text, encoding):
    file = saved(tmp_path_factory.getbasetemp(), text.encode(encoding))
    with suppress(dynsim.InputError):
        assert isinstance(read_toml(file), dict)
    with suppress(dynsim.InputError):
        sheet = read_table(file)
        assert {len(row) for row in sheet.rows} == {len(sheet.units)}
        assert len(sheet.values(-1)) == len(sheet.times(0)[0]) == len(sheet.rows)


@pytest.mark.parametrize(
    ("name", "size_bytes", "text", "said"),
    [
        ("huge.toml", 1 << 34, "", "bytes are beyond the limit"),
        ("deep.toml", 0, "a = " + "[" * 50_000, "nested too deeply"),
        ("long.toml", 0, 'network = "ieee13"\nrun = { duration = "99 year" }', "steps are beyond the limit"),
    ],
    ids=["file size", "nesting", "steps"],
)
def test_what_is_beyond_a_limit_is_refused_under_a_cap(tmp_path, name, size_bytes, text, said):
    resource = pytest.importorskip("resource")
    with (tmp_path / name).open("w") as file:
        file.write(text)
        file.truncate(size_bytes or None)

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    done = subprocess.run(
        [sys.executable, "-m", "dynsim", "check", tmp_path / name],
        preexec_fn=cap,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    ("limit", "said"), [("NODES", "nodes"), ("DEVICES", "devices and loads"), ("TABLE_CELLS", "cells")]
)
def test_the_limits_on_size(monkeypatch, limit, said):
    monkeypatch.setattr(f"dynsim.base.limits.{limit}", 25)
    with pytest.raises(dynsim.InputError, match=f"{said} are beyond the limit of 25"):
        resolve(dynsim.load_case("fault_smart"))
