"""The cells of a text table or a workbook, whatever separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dynsim.base import limits
from dynsim.base.errors import InputError
from dynsim.base.files.code_pages import table_text
from dynsim.base.files.text import read_bytes
from dynsim.base.files.workbooks import workbook_rows

_WORKBOOK, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LINES_TO_JUDGE = 60
_ONE_NUMBER = re.compile(r"[-+]?(\d+|\d{1,3}(\.\d{3})+)(,\d+)?([eE][-+]?\d+)? ?%?")


class Line(NamedTuple):
    cells: list[str]  # without the empty ones at the end
    number: int


def read_cells(path: Path, one_column: bool = False, encoding: str | None = None) -> tuple[list[Line], str]:
    """The lines that hold anything, and the separator; a comma for a workbook, whose numbers have points.

    Where `one_column` is expected, a lone `0,5` is a number and not two.
    """
    raw = read_bytes(path)
    if raw.startswith(_OLD_WORKBOOK):
        raise InputError(f"{path}: an old or locked Excel file. Save it as .xlsx or CSV.")
    if raw.startswith(_WORKBOOK):
        return list(_filled(workbook_rows(path, raw))), ","
    text = table_text(raw, path, encoding).replace("\0", "").removesuffix("\x1a")
    text, separator = _separated(_with_hashed_header(text), one_column)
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


def _with_hashed_header(text: str) -> str:
    """NumPy and others write the header as a remark, just above the numbers."""
    lines = re.match(r"((?:# .*\n)*)# (.*)\n([-+.\deE,;\t ]+)\n", text[:200_000])
    if lines and any(
        1 < len(lines[3].split(mark)) == len(lines[2].split(mark)) for mark in ("\t", ";", ",", None)
    ):
        return text[: lines.end(1)] + text[lines.start(2) :]
    return text


def _separated(text: str, one_column: bool) -> tuple[str, str]:
    """A tab or a semicolon that parts most lines is the separator, since commas may then be decimal."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return "\n" + text[declared.end() :], declared[1]
    lines = [line for line in text[:200_000].split("\n") if line.strip()][:_LINES_TO_JUDGE]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    words = [line for line in bare if not _ONE_NUMBER.fullmatch(line.strip())]
    heading = words[-1:] if bare[: len(words)] == words and len(words) < len(bare) else [","]
    if (
        not re.search("[,;\t|]", heading[0])
        if heading
        else one_column or not all("," in line for line in bare)
    ):
        return text, ";"  # one column, with decimal commas
    for mark in "\t;,|":
        if sum(mark in line for line in bare) > len(bare) / 2:
            return text, mark
    # Instruments and other programs part numbers by spaces.
    widths = Counter(len(line.split()) for line in lines if re.fullmatch(r"[-+.\deE ]+", line))
    if widths and min(widths) > 1 and len(widths) == 1 and widths.total() > len(lines) / 2:
        return re.sub(r"(?m)^ +", "", text), " "
    last = (
        re.sub(r'"[^"]*"', "", text[-20_000:]).strip().split("\n")[-3:]
    )  # below notes that outnumber the rows
    for mark in "\t;,":
        if len(last) == 3 and all(mark in line for line in last) and not _ONE_NUMBER.fullmatch(last[-1]):
            return text, mark
    return text, "," if not any("," in line for line in bare) else ";"
