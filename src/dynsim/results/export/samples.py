"""Results as CSV or COMTRADE."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.calendar import Calendar
from dynsim.base.errors import InputError
from dynsim.base.times import clock_text
from dynsim.results.export.comtrade import export_comtrade
from dynsim.results.export.files import as_cell, csv_file
from dynsim.results.storage.reader import ResultFile


def export(results: ResultFile, path: Path, globs: str | Sequence[str] | None) -> None:
    if path.suffix.lower() == ".cff":
        raise InputError(f"{path}: COMTRADE is written as a .cfg and a .dat file. Name the .cfg file.")
    (export_comtrade if path.suffix.lower() == ".cfg" else export_csv)(results, path, globs)


def export_csv(results: ResultFile, path: Path, globs: str | Sequence[str] | None) -> None:
    names = [channel.name for channel in results._chosen(globs)]
    calendar = results._calendar
    line = "%.15g%s" + ",%.12g" * len(names) + "\n"
    with csv_file(path, names) as file:
        headings = ["time_s", *["datetime"] * bool(calendar.day), *map(as_cell, names)]
        csv.writer(file, lineterminator="\n").writerow(headings)
        in_whole_seconds = not (calendar.day and ((results.time + calendar.start_s) % 1).any())
        for time, values in results.blocks(globs):
            dates = _date_cells(calendar, time, in_whole_seconds) if calendar.day else [""] * len(time)
            rows = zip(time, dates, values, strict=True)
            file.writelines(line % (time_s, date, *row.tolist()) for time_s, date, row in rows)


def _date_cells(calendar: Calendar, times_s: Reals, in_whole_seconds: bool) -> list[str]:
    """Each after its comma. In a time zone, the offset tells an hour from its repeat."""
    dates, offsets_s = calendar.dates(times_s)
    texts = np.datetime_as_string(dates, "s" if in_whole_seconds else "us").tolist()
    zones = {
        offset_s: f"{'-' if offset_s < 0 else '+'}{clock_text(abs(offset_s))}" if calendar.zone else ""
        for offset_s in set(offsets_s.tolist())
    }
    return [f",{text.replace('T', ' ')}{zones[s]}" for text, s in zip(texts, offsets_s.tolist(), strict=True)]
