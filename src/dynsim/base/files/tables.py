"""The one reader of tables: fleets, profiles and waveforms. See docs/reference/tables.md."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from unicodedata import normalize

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.calendar import Stamps
from dynsim.base.errors import InputError, listing, suggestion
from dynsim.base.files.cells import Line, read_cells
from dynsim.base.files.dates import is_stamp, stamps_of
from dynsim.base.files.extent import are_units, is_datum, parted, without_footer
from dynsim.base.files.headings import is_time, key_of, name_and_unit, words_of
from dynsim.base.files.joined_times import joined_times
from dynsim.base.files.numerals import is_missing, marks_shown, number
from dynsim.base.files.time_columns import from_first_midnight, is_clock, timeline
from dynsim.base.garbage_collection import collector_paused
from dynsim.base.times import UNITS_S

_DOTTED_CLOCK = re.compile(r"([01]\d|2[0-4])\.[0-5]\d")
_REMARK = re.compile(r"notes?|notas?|comments?|remarks?|obs|observa[çc]\w+|bemerkung(en)?")
_LINES_TO_JUDGE = 200
_SPREADSHEET_DAYS = (36_000, 60_000)  # the years 1998 to 2064


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]  # the columns' names, without their units; empty where the file has none
    units: list[str]  # of each column, from its heading or a row of units; "" where none is given
    rows: list[list[str]]
    lines: list[int]  # of each row, in the file
    separator: str
    headings: list[str] = field(default_factory=list)  # as they are written
    time_parts: dict[int, list[str]] = field(default_factory=dict)  # the headings joined into a column
    notes: list[list[str]] = field(default_factory=list)  # the lines above the header

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def name(self, column: int) -> str:
        headings = self.time_parts.get(column) or (self.headings or self.header)[column:][:1]
        return " + ".join(map(repr, headings)) or str(column + 1)

    def column(self, name: str) -> int:
        """A heading as it is written, or else a name that fits one column only."""
        for spelling, columns in self._spellings:
            found = columns.get(spelling(name), [])
            if len(found) > 1:
                choices = listing(map(self.name, found), 12)
                raise InputError(
                    f"{self.path}: {name!r} fits several columns: {choices}. "
                    "Give a whole heading that no other column has."
                )
            if found:
                return found[0]
        raise InputError(f"{self.path}: no column {name!r}. {suggestion(name, self.headings)}")

    @cached_property
    def _spellings(self) -> list[tuple[Callable[[str], str], dict[str, list[int]]]]:
        """From the strictest to the most forgiving, each with the columns that answer to a name."""
        whole = [(k, one) for k, own in enumerate(self.headings) for one in self.time_parts.get(k, [own])]
        named = whole + [(k, name_and_unit(heading)[0]) for k, heading in whole]
        named += [(k, f"{name} ({self.units[k]})") for k, name in enumerate(self.header) if self.units[k]]
        ways: list[tuple[Callable[[str], str], list[tuple[int, str]]]] = [
            (lambda name: normalize("NFC", name.strip()), whole),
            (key_of, named),
            (lambda name: " ".join(words_of(name)), named),
        ]
        spellings = []
        for spelling, names in ways:
            columns: dict[str, list[int]] = {}
            for text, k in sorted({(spelling(name), k) for k, name in names}):
                columns.setdefault(text, []).append(k)
            spellings.append((spelling, {text: found for text, found in columns.items() if text}))
        return spellings

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def _first(self, column: int) -> str:
        return next((row[column] for row in self.rows if not is_missing(row[column])), "")

    @cached_property
    def clock(self) -> int:
        """The column of time: by its name, or by what it holds, or else the first."""
        first = self.rows[0]
        named = [k for k, name in enumerate(self.header) if is_time(name) and is_datum(first[k])]
        dated = [k for k, cell in enumerate(first) if is_stamp(cell)]
        clocked = [k for k, cell in enumerate(first) if is_clock(cell)]
        # A column such as "Day" or "Year" may stand before the whole time.
        varied = [k for k in named if k in dated or any(row[k] != first[k] for row in self.rows[1:3])]
        return [*varied, *dated, *named, *clocked, 0][0]

    def stamps(self, column: int, rising: bool = False, relative: bool = False) -> Stamps | None:
        """Dates with their clock times, if the column holds any. They need not rise, and may be missing."""
        if not is_stamp(self._first(column)):
            return None
        others = (
            row[k]
            for k in range(len(self.units))
            if k != column and is_stamp(self._first(k))
            for row in self.rows
        )
        heading = " ".join(self.time_parts.get(column) or self.headings[column:][:1])
        if self.units[column] not in heading:
            heading += f" ({self.units[column]})"
        return stamps_of(self.texts(column), self.where, heading, others, rising, relative)

    def values(self, column: int) -> list[float | str | None]:
        """Each cell as a number where it is one, None where it is empty, and otherwise its text."""
        texts, percent = self.texts(column), self.units[column] == "%"
        mark = self._decimal_mark(texts)
        numbers = (number(f"{text.rstrip('%')}%" if percent else text, mark) for text in texts)
        return [
            (text or None) if value is None else value for text, value in zip(texts, numbers, strict=True)
        ]

    def numbers(self, column: int) -> Reals:
        values = self.values(column)
        for row, value in enumerate(values):
            if not isinstance(value, float) or not np.isfinite(value):
                text = self.rows[row][column]
                raise InputError(
                    f"{self.where(row)}: column {self.name(column)} holds {text!r}, not a number."
                )
        return np.array(values, float)

    def times(self, column: int) -> tuple[Reals, bool]:
        """Seconds, and whether they count from the first midnight. A number has the column's unit."""
        texts = self.texts(column)
        cells: Sequence[float | str] = texts
        if stamps := self.stamps(column, rising=True, relative=True):
            times_s, on_clock = from_first_midnight(stamps, texts, self.where), True
        else:
            cells = [
                text if value is None else value
                for text, value in zip(texts, self.values(column), strict=True)
            ]
            times_s, on_clock = timeline(cells, self.where)
        self.refuse_repeats(column, times_s)
        if not isinstance(cells[0], float):
            return times_s, on_clock
        if all(map(_DOTTED_CLOCK.fullmatch, texts)) and any(re.match("0[1-9]", text) for text in texts):
            raise InputError(f"{self.where(0)}: {texts[0]!r} could be a number or a clock time. Write 08:00.")
        unit = self.time_unit(column)
        if unit not in UNITS_S:
            raise InputError(
                f"{self.path}: column {self.name(column)} is in {unit!r}, not in s, ms, us, min or h."
            )
        if not unit and _SPREADSHEET_DAYS[0] < times_s[0] < _SPREADSHEET_DAYS[1] and np.ptp(times_s) < 400:
            raise InputError(
                f"{self.where(0)}: {cells[0]:g} could be seconds or a spreadsheet's number for a date. "
                "Head the column time_s, or write the dates as dates."
            )
        return (times_s * UNITS_S[unit] if UNITS_S[unit] >= 1 else times_s / round(1 / UNITS_S[unit])), False

    def time_unit(self, column: int) -> str:
        suffix = key_of(self.header[column]).rpartition("_")[2] if self.header else ""
        return self.units[column].casefold() or (suffix if suffix in UNITS_S else "")

    def refuse_repeats(self, column: int, times_s: Reals) -> None:
        if len(repeats := np.flatnonzero(np.diff(times_s) == 0)) > max(len(times_s) / 2, 1):
            raise InputError(
                f"{self.where(repeats[0] + 1)}: most rows repeat the time before them, in column "
                f"{self.name(column)}. Give each its own; a table of values alone needs its interval."
            )

    def _decimal_mark(self, texts: list[str]) -> str:
        shown = marks_shown(texts)
        if "," in shown and "." in shown:
            first, second = sorted((shown[","], shown["."]))
            raise InputError(
                f"{self.where(second)}: {texts[second]!r} and {texts[first]!r} have different decimal marks."
            )
        if set(shown) != {"?"}:
            return "," if "," in shown else "."
        # 1.234 may be a thousand and more. Other columns, or the separator, may tell.
        text = texts[shown["?"]]
        others = marks_shown(cell for row in self.rows[:_LINES_TO_JUDGE] for cell in row)
        # 950 beside 1.250 is as likely to be 1250, though a semicolon shows that commas are decimal.
        doubtful = any(re.fullmatch(r"[-+]?\d{3}", other) for other in texts)
        told = self.separator == ";" and (len(self.units) > 1 or not doubtful)
        if told and "," in text and "." not in others:
            return ","
        if "," in others and self.separator != ",":
            return ","
        plain = (len(self.units) > 1 and self.separator == ",") or not (
            doubtful or (self.separator == ";" and len(self.units) > 1)
        )
        if "." in text and (plain or "." in others):
            return "."
        raise InputError(
            f"{self.where(shown['?'])}: the mark in {text!r} could be decimal or part thousands. "
            f"Write {text}0, or leave the mark out."
        )


@collector_paused()
def read_table(path: Path, one_column: bool = False, encoding: str | None = None) -> Sheet:
    try:
        return _with_times_joined(_sheet(path, *read_cells(path, one_column, encoding)))
    except MemoryError:
        raise InputError(f"{path}: the table does not fit into memory. Use fewer rows or columns.") from None


def _sheet(path: Path, lines: list[Line], separator: str) -> Sheet:
    above, body = parted(lines)
    if not body:
        raise InputError(f"{path}: the table has no rows.")
    given_units = above.pop().cells if len(above) > 1 and are_units(above[-1], above[-2]) else []
    headings = above[-1].cells if above else []
    body = without_footer(body, headings)
    width = len(headings) or len(body[0].cells)
    for cells, line in body:
        if len(cells) > width:
            hint = " With decimal commas, part the cells by semicolons." * (separator == ",")
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, where the table has {width} columns.{hint}"
            )

    named = [name_and_unit(heading) for heading in headings]
    units = [unit.strip("()[]-– ") for unit in (given_units + [""] * width)[:width]]
    units = [own or unit for (_, own), unit in zip(named, units, strict=True)] if named else units
    rows = [cells + [""] * (width - len(cells)) for cells, _ in body]
    header = [name for name, _ in named]
    remarks = [k for k, name in enumerate(header) if _REMARK.fullmatch(key_of(name))]
    blank = [k for k in range(width) if not any(header[k : k + 1]) and not any(row[k] for row in rows)]
    for column in sorted(remarks + blank, reverse=True):
        for row in (header, headings, units, *rows):
            del row[column : column + 1]
    if not rows[0]:
        raise InputError(f"{path}: the table has nothing but remarks.")
    return Sheet(
        path,
        header,
        units,
        rows,
        [line for _, line in body],
        separator,
        headings,
        notes=[line.cells for line in above[:-1]],
    )


def _with_times_joined(sheet: Sheet) -> Sheet:
    """The first column of each time holds all of it, and answers to the headings of the others."""
    parts, gone = dict(sheet.time_parts), set()
    for columns, times in list(joined_times(sheet.headings, sheet.rows)):
        for row, time in zip(sheet.rows, times, strict=True):
            row[columns[0]] = time
        parts[columns[0]] = [sheet.headings[k] for k in columns if sheet.headings]
        gone.update(columns[1:])
    kept = [k for k in range(len(sheet.units)) if k not in gone]
    for row in (sheet.header, sheet.headings, sheet.units, *sheet.rows) if gone else ():
        row[:] = [row[k] for k in kept if row]
    return replace(sheet, time_parts={kept.index(k): headings for k, headings in parts.items()})
