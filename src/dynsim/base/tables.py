"""The one reader of tables: fleets, profiles and waveforms."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.text import read_text

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]  # empty where the file has none
    rows: list[list[str]]
    lines: list[int]  # of each row, in the file
    decimal_comma: bool

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def value(self, text: str) -> float | str | None:
        """A cell as a number where it is one, None where it is empty, and otherwise its text."""
        number = text.removesuffix("%").rstrip()
        number = number.replace(",", ".") if self.decimal_comma else number
        if _NUMBER.fullmatch(number):
            return float(number) / (100 if text.endswith("%") else 1)
        return text or None

    def numbers(self, column: int) -> Reals:
        values = [self.value(text) for text in self.texts(column)]
        for row, value in enumerate(values):
            if not isinstance(value, float) or not np.isfinite(value):
                name = repr(self.header[column]) if self.header else column + 1
                raise InputError(f"{self.where(row)}: column {name} holds {value or ''!r}, not a number.")
        return np.array(values, float)


def read_table(path: Path) -> Sheet:
    text = read_text(path)
    first = next((line for line in text.splitlines() if line.strip()), "")
    delimiter = next((mark for mark in "\t;" if mark in first), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        filled = [([cell.strip() for cell in row], reader.line_num) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not a table: {error}.") from None
    header = filled.pop(0)[0] if filled and not _NUMBER.fullmatch(filled[0][0][-1].replace(",", ".")) else []
    if not filled:
        raise InputError(f"{path}: the table has no rows.")
    width = len(header or filled[0][0])
    for row, line in filled:
        if any(row[width:]):
            raise InputError(f"{path}, line {line}: {len(row)} cells, where the table has {width} columns.")
    rows = [(row + [""] * width)[:width] for row, _ in filled]
    return Sheet(path, header, rows, [line for _, line in filled], decimal_comma=delimiter != ",")


def key_of(heading: str) -> str:
    """The key that a column's heading stands for."""
    return re.sub(r"[\s-]+", "_", heading.strip().casefold())
