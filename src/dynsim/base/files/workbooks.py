"""A workbook's cells as the text that they show."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from dynsim.base import limits
from dynsim.base.errors import InputError

_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[ >][^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def workbook_rows(path: Path, raw: bytes) -> Iterator[tuple[list[str], int]]:
    import openpyxl

    try:
        _check_parts(path, zipfile.ZipFile(io.BytesIO(raw)))
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in visible:
            sheet.reset_dimensions()  # the stated size is often wrong
        filled = [
            s
            for s in visible
            if any(any(c is not None for c in row) for row in s.iter_rows(values_only=True))
        ]
        if len(filled) > 1:
            names = ", ".join(sheet.title for sheet in filled)
            raise InputError(f"{path}: several sheets hold data ({names}). Save the one to use by itself.")
        cells = 0
        for number, row in enumerate(filled[0].iter_rows() if filled else (), 1):
            cells += len(row) + 1
            limits.within(cells, limits.TABLE_CELLS, "cells", path)
            yield [_as_text(cell, book.epoch) for cell in row], number
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any of three libraries
        raise InputError(
            f"{path}: not a workbook that can be read ({error}). Save it as .xlsx or CSV."
        ) from None


def _check_parts(path: Path, archive: zipfile.ZipFile) -> None:
    unpacked_bytes = sum(part.file_size for part in archive.infolist())
    limits.within(unpacked_bytes, 4 * limits.FILE_BYTES, "unpacked bytes", path)
    for name in archive.namelist():
        if name.startswith("xl/worksheets/sheet") and (cell := _UNCALCULATED.search(archive.read(name))):
            raise InputError(
                f"{path}: the formula in {cell[1].decode()} has no value yet. Open the workbook and save it."
            )


def _as_text(cell: Any, epoch: datetime) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.year <= max(epoch.year, 1900):  # a clock time from 24:00 on
        # Days count from 1904, or from 1900, which Excel takes for a leap year.
        value -= epoch + timedelta(days=epoch.year < 1900 and value < datetime(1900, 3, 1))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return f"{100 * value:.15g}%"
    return "" if value is None else str(value)
