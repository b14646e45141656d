"""Lines of numbers that a program wrote, with the line of any that is wrong."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dynsim.base import limits
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.files.cells import Line


def split_lines(path: Path, text: str, separator: str | None = None, first_line: int = 1) -> list[Line]:
    """Those that hold anything, without the empty cells at their ends. By default spaces part the cells."""
    limits.within(text.count(separator or "\n"), limits.TABLE_CELLS, "cells", path)
    lines = []
    for number, line in enumerate(text.replace("\x1a", "").replace("\0", "").split("\n"), first_line):
        cells = [cell.strip(' \t"') for cell in line.split(separator)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append(Line(cells, number))
    return lines


def is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def numeric_rows(path: Path, lines: Sequence[Line], width: int, may_lack: bool = False) -> Reals:
    """A row for each line. An empty cell is NaN, and with `may_lack` so are those after a line's end."""
    if not lines:
        raise InputError(f"{path}: it holds no samples. Export it again.")
    rows = np.full((len(lines), width), np.nan)
    for row, (cells, number) in zip(rows, lines, strict=True):
        if len(cells) > width or (len(cells) < width and not may_lack):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values, where {width} are expected. "
                "The file may be cut short or damaged: export it again."
            )
        try:
            row[: len(cells)] = [float(cell or "nan") for cell in cells]
        except ValueError:
            wrong = next(cell for cell in cells if cell and not is_float(cell))
            raise InputError(
                f"{path}, line {number}: {wrong[:40]!r} is not a number. Correct it, or export it again."
            ) from None
    return rows


def checked_time(path: Path, time: Reals, lines: Sequence[Line] | None = None) -> Reals:
    """Without `lines`, as in a binary file, a message counts the samples."""

    def where(row: int) -> str:
        return f"{path}, line {lines[row].number}" if lines else f"{path}, sample {row + 1}"

    for row in np.flatnonzero(~np.isfinite(time))[:1].tolist():
        raise InputError(f"{where(row)}: the time is missing. Export it again.")
    for row in np.flatnonzero(np.diff(time) < 0)[:1].tolist():
        raise InputError(
            f"{where(row + 1)}: time runs backwards, from {time[row]:g} to {time[row + 1]:g} s. "
            "If the file holds several runs, export one."
        )
    if len(time) > 1 and time[0] == time[-1]:
        raise InputError(f"{where(1)}: every sample has the same time. Export it again, with more digits.")
    return time


def check_same_time(path: Path, time: Reals, other: Reals, what: str) -> None:
    if len(time) != len(other) or not np.array_equal(time, other):
        raise InputError(
            f"{path}: {what} has other times than the first. Export the channels of one run, at one rate."
        )
