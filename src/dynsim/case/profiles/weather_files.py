"""Weather files as they are downloaded, and what each says of its site and clock.

See docs/how-to/weather.md.
"""

import io
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynsim.base.errors import InputError
from dynsim.base.files.code_pages import table_text
from dynsim.base.files.headings import key_of, words_of
from dynsim.base.files.numerals import number
from dynsim.base.files.tables import Sheet, read_table
from dynsim.base.files.text import read_bytes

_EPW_HEADER_LINES = 8


@dataclass(frozen=True)
class WeatherFile:
    kind: str
    sheet: Sheet
    offset_h: float | None = None  # of its times from UTC, unless they state it
    site_offset_h: float | None = None  # of standard time at the site
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    ends_interval: bool = False  # a value is the mean or sum of the interval that ends at its time
    later_h: float = 0.0  # by which irradiance was observed after its time
    typical: bool = False  # its years mean nothing
    flags: list[float | str] | None = None


def read_weather(path: Path, encoding: str | None) -> WeatherFile:
    raw = read_bytes(path)
    if re.match(rb'\W{0,4}LOCATION"?,', raw):
        return _through_pvlib(_epw, "EPW", path, table_text(raw, path, encoding))
    if raw.lstrip().startswith(b"{"):
        return _through_pvlib(_pvgis_json, "PVGIS", path, table_text(raw, path, encoding))
    if weather := recognised(read_table(path, encoding=encoding)):
        return weather
    raise InputError(
        f"{path}: not a weather file of NSRDB, PVGIS, TMY3, EPW or INMET with its first lines. Give another "
        'table as in profile = { file = "sun.csv", column = "GHI", scale = 0.001 }.'
    )


def recognised(sheet: Sheet) -> WeatherFile | None:
    notes, keys = sheet.notes, [key_of(heading) for heading in sheet.headings]
    if len(notes) > 1 and {"latitude", "time_zone"} <= set(map(key_of, notes[0])):
        site = {key_of(name): _figure(cell) for name, cell in zip(notes[0], notes[1], strict=False)}
        offset_h = site.get("time_zone")
        later_h = 0.5 * (
            len(sheet.time_parts.get(sheet.clock, ())) == 4
        )  # no minutes: the middle of the hour
        return WeatherFile("NSRDB", sheet, offset_h, site.get("local_time_zone", offset_h), later_h=later_h)
    if notes and len(notes[0]) >= 7 and "etr_(w/m^2)" in keys:
        offset_h = _figure(notes[0][3])
        return WeatherFile("TMY3", sheet, offset_h, offset_h, ends_interval=True, typical=True, flags=[-9900])
    labelled = (" ".join(line).partition(":") for line in notes)
    site = {" ".join(words_of(label)[:1]): _figure(figure) for label, _, figure in labelled}
    place = site.get("latitude"), site.get("longitude")
    if keys[:1] in (["time"], ["time(utc)"]) and re.fullmatch(r"\d{8}:\d{4}", sheet.rows[0][0]):
        later_h = site.get("irradiance") or 0.0
        return WeatherFile("PVGIS", sheet, 0, None, *place, later_h=later_h, typical=keys[0] != "time")
    in_utc = any(words_of(part)[:1] == ["hora"] for parts in sheet.time_parts.values() for part in parts)
    if in_utc and any(words_of(heading)[:1] == ["radiacao"] for heading in sheet.headings):
        return WeatherFile("INMET", sheet, 0, None, *place, ends_interval=True)
    return None


def _figure(text: str) -> float | None:
    return number(text.strip().replace(",", "."))


def _through_pvlib(read: Any, kind: str, path: Path, text: str) -> WeatherFile:
    try:
        from pvlib import iotools
    except ImportError:
        raise InputError(
            f"{path}: this {kind} file needs pvlib. "
            "Install it with `pip install pvlib`, or as dynsim's extra of that name."
        ) from None
    try:
        weather: WeatherFile = read(iotools, path, text)
    except Exception as error:  # a damaged file fails anywhere in pvlib or pandas
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read as {kind} ({cause}). Download it again.") from None
    return weather


def _sheet(path: Path, times: Any, frame: Any, first_line: int) -> Sheet:
    header = ["time", *frame.columns]
    cells = frame.to_numpy(object).tolist()
    rows = [[str(time), *map(str, row)] for time, row in zip(times, cells, strict=True)]
    return Sheet(
        path, header, [""] * len(header), rows, [first_line + k for k in range(len(rows))], ",", header
    )


def _epw(iotools: Any, path: Path, text: str) -> WeatherFile:
    frame, site = iotools.read_epw(io.StringIO(text))
    # The minutes count only where an hour has several records. Otherwise they are written as 0 or as 60.
    minutes = frame["minute"].replace(0, 60) if frame.index.has_duplicates else 60
    ends = zip(frame.index, (60 * (frame["hour"] - 1) + minutes).tolist(), strict=True)
    times = [f"{day:%Y-%m-%d} {end // 60}:{end % 60:02d}" for day, end in ends]
    sheet, zone_h = _sheet(path, times, frame.iloc[:, 6:], _EPW_HEADER_LINES + 1), site["TZ"]
    if later := re.search(r"Irradiance Time Offset \(h\): *([-.\d]+)", text[:10_000]):
        # PVGIS writes UTC, whichever zone its first line names.
        return WeatherFile("EPW", sheet, 0, zone_h, later_h=float(later[1]), typical=True)
    return WeatherFile("EPW", sheet, zone_h, zone_h, ends_interval=True, typical=True)


def _pvgis_json(iotools: Any, path: Path, text: str) -> WeatherFile:
    typical = "tmy_hourly" in json.loads(text)["outputs"]
    read = iotools.read_pvgis_tmy if typical else iotools.read_pvgis_hourly
    frame, details = read(io.StringIO(text), pvgis_format="json", map_variables=False)
    site = details["inputs"]["location"]
    sheet = _sheet(path, frame.index.strftime("%Y-%m-%d %H:%M"), frame, 1)
    later_h = site.get("irradiance_time_offset") or 0.0
    return WeatherFile(
        "PVGIS", sheet, 0, None, site["latitude"], site["longitude"], later_h=later_h, typical=typical
    )
