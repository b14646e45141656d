"""The cells of a text table or a workbook, whatever separates them."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from dynsim.base import limits
from dynsim.base.errors import InputError
from dynsim.base.text import decode, read_bytes

_WORKBOOK, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LINES_TO_JUDGE = 60


class Line(NamedTuple):
    cells: list[str]  # without the empty ones at the end
    number: int


def read_cells(path: Path) -> tuple[list[Line], str]:
    """The lines that hold anything, and the separator; a comma for a workbook, whose numbers have points."""
    raw = read_bytes(path)
    if raw.startswith(_OLD_WORKBOOK):
        raise InputError(f"{path}: an old or locked Excel file. Save it as .xlsx or CSV.")
    if raw.startswith(_WORKBOOK):
        return list(_filled(_workbook_rows(path, raw))), ","
    text = unicodedata.normalize("NFC", decode(raw)).replace("\0", "").removesuffix("\x1a")
    text, separator = _separated(text)
    limits.within(text.count(separator) + text.count("\n"), limits.TABLE_CELLS, "cells", path)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return list(_filled((row, reader.line_num) for row in reader)), separator
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not a table: {error}.") from None


def _filled(rows: Iterable[tuple[list[str], int]]) -> Iterator[Line]:
    for row, number in rows:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith(("# ", "```")):
            yield Line(cells, number)


def _separated(text: str) -> tuple[str, str]:
    """A tab or a semicolon that parts most lines is the separator, since commas may then be decimal."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return "\n" + text[declared.end() :], declared[1]
    lines = [line for line in text[:200_000].split("\n") if line.strip()][:_LINES_TO_JUDGE]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    if (
        lines
        and "," not in lines[0]
        and all(re.fullmatch(r"[-+]?\d+(,\d+)?", line.strip()) for line in lines[1:])
    ):
        return text, ";"  # one column, with decimal commas
    for mark in "\t;,|":
        if sum(mark in line for line in bare) > len(bare) / 2:
            return text, mark
    # Instruments and other programs part numbers by spaces.
    widths = Counter(len(line.split()) for line in lines if re.fullmatch(r"[-+.\deE ]+", line))
    if widths and min(widths) > 1 and len(widths) == 1 and widths.total() > len(lines) / 2:
        return re.sub(r"(?m)^ +", "", text), " "
    return text, "," if not any("," in line for line in bare) else ";"


def _workbook_rows(path: Path, raw: bytes) -> Iterator[tuple[list[str], int]]:
    import openpyxl

    try:
        unpacked_bytes = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        limits.within(unpacked_bytes, 4 * limits.FILE_BYTES, "unpacked bytes", path)
        sheets = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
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
        for number, row in enumerate(filled[0].iter_rows(values_only=True) if filled else (), 1):
            cells += len(row) + 1
            limits.within(cells, limits.TABLE_CELLS, "cells", path)
            yield [_as_text(value) for value in row], number
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any of three libraries
        raise InputError(
            f"{path}: not a workbook that can be read ({error}). Save it as .xlsx or CSV."
        ) from None


def _as_text(value: Any) -> str:
    if isinstance(value, timedelta):  # a clock time from 24:00 on
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
