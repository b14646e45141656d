"""The one reader of tables: fleets, profiles and waveforms. See docs/tables.md."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.files.cells import Line, read_cells
from dynsim.base.files.numerals import is_number, marks_shown, number
from dynsim.base.files.time_columns import is_clock, is_date, timeline
from dynsim.base.garbage_collection import collector_paused
from dynsim.base.times import UNITS_S

_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")  # such as "Va (kV)"
_OVER_UNIT = re.compile(
    r"(\w+) ?(?:/| in |(?=%)) ?([mµμu]?s|min|h|[kM]?(?:V|A|W|var)|Hz|%)"
)  # such as "Zeit/ms"
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–%°1]?|°[cf]|[kmµμu]?(v|a|w|va|var|wh|hz|s|h)|p\.?u\.?|min|deg|rad|rpm|ohms?|h?h:mm(:ss)?|volts?|seconds?",
    re.IGNORECASE,
)
_TIME_NAMES = {
    "t", "time", "timestamp", "datetime", "date", "when", "tempo", "data", "zeit", "uhrzeit", "datum",
    "temps", "tiempo", "fecha", *(unit for unit in UNITS_S if len(unit) > 3),
}  # fmt: skip
_DOTTED_CLOCK = re.compile(r"([01]\d|2[0-4])\.[0-5]\d")
_REMARK = re.compile(r"notes?|notas?|comments?|remarks?|obs|observa[çc]\w+|bemerkung(en)?")
_LINES_TO_JUDGE = 200
_SPREADSHEET_DAYS = (36_000, 60_000)  # the years 1998 to 2064


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]  # empty where the file has none
    units: list[str]  # of each column, from its heading or a row of units; "" where none is given
    rows: list[list[str]]
    lines: list[int]  # of each row, in the file
    separator: str

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def name(self, column: int) -> str:
        return repr(self.header[column]) if self.header else str(column + 1)

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    @property
    def clock(self) -> int:
        """The column of time: by its name, or else the first."""
        return next((k for k, name in enumerate(self.header) if is_time(name)), 0)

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
        cells = [
            text if value is None else value
            for text, value in zip(self.texts(column), self.values(column), strict=True)
        ]
        times_s, on_clock = timeline(cells, self.where)
        if len(repeats := np.flatnonzero(np.diff(times_s) == 0)) > max(len(times_s) / 2, 1):
            raise InputError(
                f"{self.where(repeats[0] + 1)}: most rows repeat the time before them. Give each its own; "
                "a table of values alone needs its interval."
            )
        if not isinstance(cells[0], float):
            return times_s, on_clock
        texts = self.texts(column)
        if all(map(_DOTTED_CLOCK.fullmatch, texts)) and any(re.match("0[1-9]", text) for text in texts):
            raise InputError(f"{self.where(0)}: {texts[0]!r} could be a number or a clock time. Write 08:00.")
        suffix = key_of(self.header[column]).rpartition("_")[2] if self.header else ""
        unit = self.units[column].casefold() or (suffix if suffix in UNITS_S else "")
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
        parted = self.separator == ";" and (len(self.units) > 1 or not doubtful)
        if parted and "," in text and "." not in others:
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
def read_table(path: Path, one_column: bool = False) -> Sheet:
    try:
        return _with_dates_joined(_sheet(path, *read_cells(path, one_column)))
    except MemoryError:
        raise InputError(f"{path}: the table does not fit into memory. Use fewer rows or columns.") from None


def _sheet(path: Path, lines: list[Line], separator: str) -> Sheet:
    above, body = _parted(lines)
    if not body:
        raise InputError(f"{path}: the table has no rows.")
    given_units = above.pop().cells if len(above) > 1 and _are_units(above[-1], above[-2]) else []
    headings = above[-1].cells if above else []
    width = len(headings) or len(body[0].cells)
    for cells, line in body:
        if len(cells) > width:
            hint = " With decimal commas, part the cells by semicolons." * (separator == ",")
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, where the table has {width} columns.{hint}"
            )

    named = [_name_and_unit(heading) for heading in headings]
    units = [unit.strip("()[]-– ") for unit in (given_units + [""] * width)[:width]]
    units = [own or unit for (_, own), unit in zip(named, units, strict=True)] if named else units
    rows = [cells + [""] * (width - len(cells)) for cells, _ in body]
    header = [name for name, _ in named]
    remarks = [k for k, name in enumerate(header) if _REMARK.fullmatch(key_of(name))]
    blank = [k for k in range(width) if not any(header[k : k + 1]) and not any(row[k] for row in rows)]
    for column in sorted(remarks + blank, reverse=True):
        for row in (header, units, *rows):
            del row[column : column + 1]
    if not rows[0]:
        raise InputError(f"{path}: the table has nothing but remarks.")
    return Sheet(path, header, units, rows, [line for _, line in body], separator)


def _with_dates_joined(sheet: Sheet) -> Sheet:
    """Loggers put the date in one column, and the clock time or the hour in the next."""
    first = sheet.rows[0]
    if len(first) < 3 or not is_date(first[0]):
        return sheet
    by_hour = first[1].isdecimal() and bool(sheet.header) and is_time(sheet.header[1])
    if not by_hour and not is_clock(first[1]):
        return sheet
    rows = [[f"{day} {clock}{':00' * by_hour}", *rest] for day, clock, *rest in sheet.rows]
    return replace(sheet, header=sheet.header[:1] + sheet.header[2:], units=sheet.units[1:], rows=rows)


def _are_units(line: Line, above: Line) -> bool:
    """One that is not known may be among them, if they lie under a header."""
    known = [bool(_UNIT.fullmatch(cell)) for cell in line.cells]
    timed = line.cells[0].casefold() in UNITS_S and is_time(above.cells[0])
    return all(known) or (
        (timed or (known[0] and 2 * sum(known) > len(known))) and len(above.cells) >= len(known)
    )


def _parted(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """What stands above the data, ending in the header and any row of units; and the data."""
    judged = lines[:_LINES_TO_JUDGE]
    widths = Counter(len(line.cells) for line in judged if _holds_data(line))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    named = [
        k
        for k, line in enumerate(judged[:-1])
        if not _holds_data(line)
        and len(line.cells) >= max(width, 2)
        and any(is_time(_name_and_unit(cell)[0]) or key_of(cell) == "bus" for cell in line.cells)
        and not (k and _are_units(line, judged[k - 1]))
    ]
    if named:
        start = named[-1] + 1
        start += not _holds_data(lines[start]) and _are_units(lines[start], lines[start - 1])
        return lines[:start], lines[start:]
    # Where no name tells, the header is the last line of words, as wide as the data, before a line of data.
    header = None
    for k, line in enumerate(judged):
        if _holds_data(line) and (header is not None or all(map(_is_datum, line.cells))):
            return (lines[:k] if header is not None or len(judged[k - 1].cells) > 1 else []), lines[k:]
        if not _holds_data(line) and len(line.cells) >= width:
            header = k
    return lines[:1], lines[1:]  # nothing but words


def _is_datum(cell: str) -> bool:
    return is_number(cell) or (cell[:1].isdigit() and bool(re.search(r"\d[-/.:]\d|\d\d\d\d", cell)))


def _holds_data(line: Line) -> bool:
    if all(map(_UNIT.fullmatch, line.cells)) and not all(map(is_number, line.cells)):
        return False
    return any(_is_datum(cell) or re.fullmatch(r"\w+(\.\d+)+", cell) for cell in line.cells)


def _name_and_unit(heading: str) -> tuple[str, str]:
    heading = re.sub(r"^'(?=[-=+@])", "", heading)  # the guard that an export puts before a formula
    parts = _WITH_UNIT.fullmatch(heading) or _OVER_UNIT.fullmatch(heading)
    # SPICE writes "V(out)", where the brackets hold a node.
    return (parts[1], parts[2].strip()) if parts and parts[1].upper() not in ("V", "I") else (heading, "")


def key_of(heading: str) -> str:
    """The key that a column's heading stands for."""
    return re.sub(r"[\s-]+", "_", heading.strip().casefold())


def is_time(heading: str) -> bool:
    return key_of(heading).partition("_")[0] in _TIME_NAMES
