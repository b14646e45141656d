"""A table with a column of time: CSV, other text, or a workbook."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynsim.analysis.recordings.numeric_rows import check_same_time
from dynsim.analysis.recordings.recording import Column, Recording, assembled
from dynsim.analysis.recordings.units import prefix_and_symbol
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.files.dates import is_stamp
from dynsim.base.files.tables import Sheet, read_table

_MISSING = ("", "nan", "na", "n/a", "#n/a")
_INDEXED = re.compile(r".*\S[(\[][\d:, ]+[)\]]")  # an element of a vector signal, such as "Vabc(1)"
_LETTER_AND_BRACKET = re.compile(r"([VIvi])(\s*)[(\[]([^()\[\]]*)[)\]]")


def read_recorded_table(path: Path) -> Recording:
    sheet = read_table(path)
    width, clock = len(sheet.units), sheet.clock
    if width < 2:
        raise InputError(f"{path}: a recording needs a column of time and a column for each channel.")
    time, on_clock = sheet.times(clock)
    others = [k for k in range(width) if k != clock and not _repeats_time(sheet, k)]
    others = [k for k in others if not is_stamp(sheet.rows[0][k])]  # the dates beside the seconds
    time -= time[0] * on_clock  # clock times and timestamps count from the first row
    if not sheet.header:
        return assembled(path, time, (Column(f"column{k + 1}", "", _samples(sheet, k)) for k in others))
    columns = [
        Column(*_name_and_unit(sheet, k), _samples(sheet, k), sheet.headings[k])
        for k in others
        if sheet.header[k]
    ]
    # "Power (L1)" and "Power (L2)" differ only in their brackets.
    uses = Counter(name for name, _ in {(column.name, column.heading) for column in columns})
    return assembled(path, time, (c._replace(name=c.heading) if uses[c.name] > 1 else c for c in columns))


def _name_and_unit(sheet: Sheet, column: int) -> tuple[str, str]:
    heading, name, unit = sheet.headings[column], sheet.header[column], sheet.units[column]
    if _INDEXED.fullmatch(heading):
        return heading, unit if prefix_and_symbol(unit) else ""
    # "V (V)" and "I(mA)" give a unit, but SPICE's "V(a)" gives a node.
    if parts := _LETTER_AND_BRACKET.fullmatch(heading):
        letter, space, inside = parts.groups()
        if space or re.fullmatch("[km]?V" if letter in "Vv" else "[km]?A", inside):
            return letter, inside.strip()
        return heading, unit if unit != inside else ""
    return name, unit


def _repeats_time(sheet: Sheet, column: int) -> bool:
    """Some programs write the time again before each signal."""
    clock = sheet.clock
    if not sheet.header:
        return len(sheet.units) % 2 == column % 2 == 0 and sheet.texts(column) == sheet.texts(clock)
    if sheet.headings[column] != sheet.headings[clock]:
        return False
    check_same_time(
        sheet.path, np.array(sheet.texts(clock)), np.array(sheet.texts(column)), f"column {column + 1}"
    )
    return True


def _samples(sheet: Sheet, column: int) -> Reals:
    if sheet.units[column] == "%":  # per cent stays per cent
        rows = [[cell.rstrip(" %") for cell in row] for row in sheet.rows]
        sheet = replace(sheet, units=[""] * len(sheet.units), rows=rows)
    cells = sheet.values(column)
    values = [
        np.nan if cell is None or (isinstance(cell, str) and cell.casefold() in _MISSING) else cell
        for cell in cells
    ]
    for row, value in enumerate(values):
        if not isinstance(value, float):
            raise InputError(
                f"{sheet.where(row)}: column {column + 1} holds {value!r}, not a number. "
                "Leave the cell of a missing sample empty."
            )
    return np.array(values, float)
