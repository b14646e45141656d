"""Finding a table's columns, its dates and its last row."""

from datetime import UTC, datetime

import numpy as np
import pytest

import dynsim
from dynsim.base.files.tables import read_table


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "table.csv")

    return table


def since_1970(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def test_a_heading_as_written_comes_first(table):
    sheet = table("time,P,p,Energy,Energy (Wh),Tensão [V]\n0,1,2,3,4,5")
    assert [sheet.column(name) for name in ("P", "p", "Energy", "energy (wh)", "tensao")] == [1, 2, 3, 4, 5]
    with pytest.raises(dynsim.InputError, match="fits several"):
        sheet.column("energy")
    with pytest.raises(dynsim.InputError, match="Did you mean 'Energy'"):
        sheet.column("Enrgy")


def test_dates_in_any_order_take_evidence_from_other_columns(table):
    sheet = table(
        "id,in,out\n1,03/05/2030 8:00,03/13/2030 8:00\n2,NA,\n3,03/04/2030 9:00 PST,03/05/2030 7:00"
    )
    local_s, offset_s = sheet.stamps(1)
    np.testing.assert_equal(local_s, [since_1970(2030, 3, 5, 8), np.nan, since_1970(2030, 3, 4, 9)])
    np.testing.assert_equal(offset_s, [np.nan, np.nan, -8 * 3600])
    assert sheet.stamps(0) is None
    with pytest.raises(dynsim.InputError, match=r"line 2.*day or the month"):
        table("id,in\n1,03/04/2030 8:00\n2,03/05/2030 8:00").stamps(1)
    with pytest.raises(dynsim.InputError, match=r"line 2.*like its heading"):
        table("id,in (DD/MM/YYYY)\n1,03/13/2030 8:00").stamps(1)


def test_each_date_is_joined_with_its_own_clock_time(table):
    sheet = table("id,Start Date,Start Time,End Date,End Time\n1,2030-01-13,22:00,2030-01-14,6:00")
    assert sheet.stamps(sheet.column("End Time")).local_s == [since_1970(2030, 1, 14, 6)]
    assert sheet.stamps(sheet.column("Start Date")).local_s == [since_1970(2030, 1, 13, 22)]
    assert table("Date,Charging Time,kWh\n2030-01-13,2:00,5").rows == [["2030-01-13", "2:00", "5"]]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("name,bus,kw\na,R5.1,1\nTotal,,1", 1),
        ("name,bus,kw\na,671,1\ntotal,671,1\nmax\nspare car", 4),
        ("id,in,kWh\n1,2030-01-13 8:00,5\nguest 2,2030-01-13 9:00,6", 2),
        ("id,in,kWh\n1,2030-01-13 8:00,5\nguest car,2030-01-13 9:00,NA", 2),
        ("time,kW\n0,1\nnot known,2", 2),
        ("time,kW\n0,1\n1,2\nPVGIS (c) European Union, 2001-2030", 2),
    ],
)
def test_only_totals_and_legends_are_left_out(table, text, rows):
    assert len(table(text).rows) == rows


@pytest.mark.parametrize(
    ("name", "rows", "end", "unknown"), [("epfl", 1878, "Departure", 0), ("norway", 6878, "End_plugout", 34)]
)
def test_public_charging_logs_read_whole(shared, name, rows, end, unknown):
    sheet = read_table(shared / f"outside/charging/{name}.csv")
    assert (len(sheet.rows), np.isnan(sheet.stamps(sheet.column(end)).local_s).sum()) == (rows, unknown)
