"""The CSV files of oscilloscopes: with a start and an increment, or with settings above or beside them."""

import re
from pathlib import Path

import numpy as np

from dynsim.analysis.recordings.numeric_rows import (
    check_same_time,
    checked_time,
    is_float,
    numeric_rows,
    split_lines,
)
from dynsim.analysis.recordings.recording import Column, Recording, assembled
from dynsim.analysis.recordings.units import prefix_and_symbol
from dynsim.base.errors import InputError
from dynsim.base.files.cells import Line
from dynsim.base.files.text import read_text
from dynsim.base.times import UNITS_S

_SIGNS = re.compile(r'(?im),"?Start"?,"?Increment|, *tInc *=|^"?(Record Length|x-axis|X\(CH\d\))"?,')
_NUMBER = r"\s*=\s*([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
_WITH_UNIT = re.compile(r"(.+?)\s*\((\w+)\)|(CH\d)(m?[VA])")
_SETTINGS_WIDTH = 3  # a name, a value and a unit


def is_oscilloscope(head: str) -> bool:
    return bool(_SIGNS.search(head))


def read_oscilloscope(path: Path) -> Recording:
    lines = split_lines(path, read_text(path), ",")
    first = lines[0].cells
    if first[0].casefold() == "record length" and len(first) > _SETTINGS_WIDTH + 1:
        return _beside_settings(path, lines)
    above, body = _parted(path, lines)
    if "increment" in map(str.casefold, above[0].cells):
        return _counted(path, above, body)
    if re.search(r"(?i)tInc *=", ",".join(above[-1].cells)):
        return _without_time(path, above[-1], body)
    return _timed(path, above, body, _settings(above))


def _parted(path: Path, lines: list[Line]) -> tuple[list[Line], list[Line]]:
    start = next((k for k, line in enumerate(lines) if is_float(line.cells[0])), 0)
    if not start:
        raise InputError(f"{path}: it needs a line of headings, and samples under it. Export it again.")
    return lines[:start], lines[start:]


def _settings(lines: list[Line]) -> dict[str, list[str]]:
    return {line.cells[0].casefold(): line.cells[1:] for line in lines if line.cells}


def _counted(path: Path, above: list[Line], body: list[Line]) -> Recording:
    """`X,CH1,Start,Increment` over `Sequence,Volt,0,1e-6`; each row begins with its count."""
    names, (units, number) = above[0].cells, above[-1]
    width = [name.casefold() for name in names].index("increment") - 1
    timing = units[width : width + 2]
    if len(timing) < 2 or not all(map(is_float, timing)) or not float(timing[1]) > 0:
        raise InputError(f"{path}, line {number}: Start and Increment need numbers of seconds under them.")
    rows = numeric_rows(path, body, width, may_lack=True)
    time = checked_time(path, float(timing[0]) + float(timing[1]) * rows[:, 0], body)
    return assembled(path, time, (Column(names[k], units[k], rows[:, k]) for k in range(1, width)))


def _without_time(path: Path, header: Line, body: list[Line]) -> Recording:
    """`CH1V,CH2V,t0 = -0.1,tInc = 1e-6`; the rows hold values alone."""
    start, increment = (re.search(rf"(?i)\b{key}{_NUMBER}", ",".join(header.cells)) for key in ("t0", "tInc"))
    if not start or not increment:
        raise InputError(f"{path}, line {header.number}: t0 and tInc need numbers of seconds.")
    names = [cell for cell in header.cells if cell and "=" not in cell]
    rows = numeric_rows(path, body, len(names), may_lack=True)
    time = checked_time(path, float(start[1]) + float(increment[1]) * np.arange(len(rows)), body)
    return assembled(path, time, (Column(*_split(name), rows[:, k], name) for k, name in enumerate(names)))


def _beside_settings(path: Path, lines: list[Line]) -> Recording:
    """Settings in the first three columns and samples in the next; further channels repeat both."""
    starts = [k for k, cell in enumerate(lines[0].cells) if cell.casefold() == "record length"]
    parts: list[Recording] = []
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        middle = start + _SETTINGS_WIDTH
        settings = _settings([Line(cells[start : middle - 1], number) for cells, number in lines])
        table = [Line([cell for cell in cells[middle:end] if cell], number) for cells, number in lines]
        table = [line for line in table if line.cells]
        if table and is_float(table[0].cells[0]):
            table.insert(0, Line(["Time", "".join(settings.get("source", [])) or f"CH{len(parts) + 1}"], 1))
        parts.append(_timed(path, *_parted(path, table), settings))
        check_same_time(path, parts[0].time, parts[-1].time, f"channel {len(parts)}")
    columns = (
        Column(name, part.units[name], part.channels[name]) for part in parts for name in part.channels
    )
    return assembled(path, parts[0].time, columns)


def _timed(path: Path, above: list[Line], body: list[Line], settings: dict[str, list[str]]) -> Recording:
    """Names, perhaps over units, over rows that begin with their time. Each channel may repeat the time."""
    last = above[-1].cells
    has_units = len(above) > 1 and last[0].casefold() in UNITS_S
    headings = above[-2].cells if has_units else last
    if has_units and len(headings) != len(last):  # the line above is a setting
        headings = ["Time", *(f"CH{k}" for k in range(1, len(last)))]
    rows = numeric_rows(path, body, len(headings), may_lack=True)
    names, own_units = zip(*map(_split, headings), strict=True)
    units = last if has_units else own_units
    time = checked_time(path, rows[:, 0] * UNITS_S.get(units[0].casefold(), 1.0), body)
    columns: list[Column] = []
    for k, name in enumerate(names[1:], 1):
        if name == names[0]:
            check_same_time(path, rows[:, 0], rows[:, k], f"column {k + 1}")
        elif name:
            unit = units[k] if prefix_and_symbol(units[k]) else _vertical_unit(settings, name, len(columns))
            columns.append(Column(f"CH{name}" if name.isdecimal() else name, unit, rows[:, k], headings[k]))
    return assembled(path, time, columns)


def _vertical_unit(settings: dict[str, list[str]], name: str, place: int) -> str:
    """From `Vertical Units,V,A`, `Vertical Units,V,,Vertical Units,A` or `Vertical Units,CH1:V CH2:A`."""
    stated = [cell for cell in settings.get("vertical units", []) if cell.casefold() != "vertical units"]
    if named := re.search(rf"{re.escape(name)}:(\w+)", " ".join(stated)):
        return named[1]
    stated = [cell for cell in stated if cell and ":" not in cell]
    return stated[place] if place < len(stated) else ""


def _split(heading: str) -> tuple[str, str]:
    parts = _WITH_UNIT.fullmatch(heading)
    return (parts[1] or parts[3], parts[2] or parts[4]) if parts else (heading, "")
