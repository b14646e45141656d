"""A column of dates with their clock times, in any spelling and any order."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date
from functools import cache

import numpy as np

from dynsim.base.calendar import EPOCH, Stamps
from dynsim.base.errors import InputError
from dynsim.base.files.numerals import is_missing
from dynsim.base.times import DAY_S, HOUR_S, clock_seconds

Where = Callable[[int], str]
Fields = tuple[str, ...]  # a date's three, as they are written

_NAMES = (
    "jan/ene feb/fev/fév mar/mär/mrz apr/abr/avr may/mai jun/juin jul/juil aug/ago/aoû sep/set oct/out/okt "
    "nov dec/dez/dic/déc"
)
_MONTHS = {name: month for month, names in enumerate(_NAMES.split(), 1) for name in names.split("/")}
_DATE = re.compile(
    r"(?:[^\W\d]{2,9}[., ]+)??(\d{1,4}|[^\W\d]{3,9})[-/. ]+(\d{1,2}|[^\W\d]{3,9})[-/., ]+(\d{1,4})"
    r"(?:[T,_ ]+(?:- )?(.+))?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T:_ ]+(.+)|(\d{4}|\d{6}))")
# The names that mean two zones state nothing.
_ZONES_H = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2,
    "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "BRT": -3, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6,
    "MST": -7, "PDT": -7, "PST": -8, "HST": -10, "CST": np.nan, "BST": np.nan, "IST": np.nan,
}  # fmt: skip
_OFFSET = r"([-+])(\d\d?)(?::?([0-5]\d))?"
_ZONE_AT_END = re.compile(rf"(.*?) ?({'|'.join(_ZONES_H)})? ?(?:{_OFFSET})?")
_ZONE_IN_HEADING = re.compile(
    rf"(?<![^\W_])((?i:utc|gmt)|{'|'.join(list(_ZONES_H)[3:])})(?![^\W_]) ?(?:{_OFFSET})?"
)
_ORDERS_IN_HEADING = {
    "ymd": r"(y{2,4}|a{2,4}|j{4})[-/. ]?mm?[-/. ]?(dd?|tt|jj)",
    "dmy": r"(dd?|tt|jj)[-/. ]?mm?[-/. ]?(y{2,4}|a{2,4}|j{2,4})",
    "mdy": r"mm?[-/. ]?dd?[-/. ]?(y{2,4}|a{2,4})",
}
_MOST_OFFSETS = 4


def _parts(text: str) -> re.Match[str] | None:
    return _DATE.fullmatch(text) or _COMPACT.fullmatch(text)


def is_stamp(text: str) -> bool:
    """A date, with or without a clock time."""
    parts = _parts(text)
    return bool(parts and any(_day(parts.groups()[:3], order) is not None for order in ("dmy", "mdy")))


def is_date(text: str) -> bool:
    """With no clock time."""
    return bool((parts := _DATE.fullmatch(text)) and not parts[4] and is_stamp(text))


def names_zone(heading: str) -> bool:
    return bool(_ZONE_IN_HEADING.search(heading))


def stamps_of(
    texts: Sequence[str],
    where: Where,
    heading: str = "",
    others: Iterable[str] = (),
    rising: bool = False,
    relative: bool = False,
) -> Stamps:
    """The heading may state the dates' order and zone. `others` are dates from the same table.

    Where they should be `rising`, that tells the order too. Where only the `relative` times count, the order
    need not be known if both give the same.
    """
    local_s, offset_s = np.full((2, len(texts)), np.nan)
    first_rows: dict[Fields, int] = {}
    rows: list[int] = []
    firsts, clocks, read_clock = [], [], cache(clock_and_offset)
    for row, text in enumerate(texts):
        parts = _parts(text)
        if not parts and is_missing(text):
            continue
        clock = parts and read_clock(parts[parts.lastindex or 0] if parts.lastindex != 3 else "0:00")
        if not parts or not clock:
            raise _unlike(texts, row, rows[0] if rows else row, where)
        rows.append(row)
        firsts.append(first_rows.setdefault(parts.group(1, 2, 3), row))
        clocks.append(clock)
    if not rows:
        return Stamps(local_s, offset_s)
    clock_s, offset_s[rows] = np.transpose(clocks)
    if len(np.unique(offset_s)) > _MOST_OFFSETS:
        raise InputError(f"{where(rows[0])}: {texts[rows[0]]!r} could end in an offset or in a second time.")
    zones = _ZONE_IN_HEADING.findall(heading)
    if len(set(zones)) == 1:  # "CET/CEST" is a local clock
        offset_s[np.isnan(offset_s) & np.isin(np.arange(len(texts)), rows)] = _offset_s(*zones[0])

    stated = [order for order, form in _ORDERS_IN_HEADING.items() if re.search(form, heading.casefold())]
    readings, unread = {}, []
    for order in stated[:1] or (["dmy"] if re.match(r"\d+\.\d", texts[rows[0]]) else ["dmy", "mdy"]):
        days = np.zeros(len(texts))
        days[list(first_rows.values())] = np.array([_day(fields, order) for fields in first_rows], float)
        unread += np.flatnonzero(np.isnan(days))[:1].tolist()
        if not np.isnan(days).any():
            readings[order] = days[firsts] * DAY_S + clock_s
    if not readings:
        raise _unlike(texts, max(unread), rows[0], where, heading * bool(stated))
    first, *second = _likely(readings, others, np.nan_to_num(offset_s[rows]) if rising else None)
    differ = first - second[0] != relative * (first[0] - second[0][0]) if second else np.zeros(1, bool)
    if differ.any():
        row = rows[int(differ.argmax())]
        raise InputError(
            f"{where(row)}: {texts[row]!r} could have the day or the month first. Write 2030-01-31, "
            "or end the heading in (DD/MM/YYYY) or (MM/DD/YYYY)."
        )
    if not stated and _year_may_be_first(list(first_rows), np.diff(np.sort(first)).max(initial=0)):
        raise InputError(
            f"{where(rows[0])}: {texts[rows[0]]!r} could have the year first or last. Write 2030-01-31, "
            "or end the heading in (YY-MM-DD) or (DD-MM-YY)."
        )
    local_s[rows] = first
    return Stamps(local_s, offset_s)


def _likely(
    readings: dict[str, np.ndarray], others: Iterable[str], offset_s: np.ndarray | None
) -> list[np.ndarray]:
    """Those that suit the table's other dates; and, given the offsets, those in which time rises."""
    orders = list(readings)
    if len(orders) > 1 and (readings["dmy"] != readings["mdy"]).any():
        dates = {parts.group(1, 2, 3) for text in others if (parts := _parts(text))}
        orders = [o for o in orders if all(_day(fields, o) is not None for fields in dates)] or orders
    if offset_s is not None:  # a clock change sets it back by an hour
        orders = [o for o in orders if (np.diff(readings[o] - offset_s) >= -HOUR_S).all()] or orders
    return [readings[order] for order in orders]


def _year_may_be_first(dates: list[Fields], longest_gap_s: float) -> bool:
    if any(len(field) == 4 for field in dates[0]) or not dates[0][0].isdecimal():
        return False
    firsts, middles, lasts = (len(set(fields)) for fields in zip(*dates, strict=True))
    return longest_gap_s > 300 * DAY_S or lasts > max(firsts, middles)


def _unlike(texts: Sequence[str], row: int, first: int, where: Where, heading: str = "") -> InputError:
    like = f"the first, {texts[first]!r}" if row != first else "2030-01-31 8:00"
    like = f"its heading, {heading!r}" if heading else like
    return InputError(f"{where(row)}: the time {texts[row]!r} is not written like {like}.")


def _day(fields: Fields, order: str) -> int | None:
    """Since 1970. A year of four digits, or a month's name, overrules the order."""
    if len(fields[0]) == 4 and fields[0].isdecimal():
        order = "ymd"
    elif not fields[0].isdecimal():
        order = "mdy"
    elif not fields[1].isdecimal() and order == "mdy":
        order = "dmy"
    year, month, day = (fields[order.index(letter)].casefold() for letter in "ymd")
    if len(year) in (2, 4):
        with suppress(ValueError):
            century = 0 if int(year) > 99 else 2000 if int(year) < 70 else 1900
            number = _MONTHS.get(month[:4]) or _MONTHS.get(month[:3]) or int(month)
            return (date(century + int(year), number, int(day)) - EPOCH.date()).days
    return None


def clock_and_offset(text: str) -> tuple[float, float] | None:
    """Of what follows a date. An interval, "8:00 - 8:15", counts as its start."""
    parts = _ZONE_AT_END.fullmatch(text.partition(" - ")[0])
    if not parts:
        return None
    clock = re.sub(
        r"^(\d\d)\.?(\d\d)$", r"\1:\2", re.sub(r"^(\d\d)\.?(\d\d)\.?(\d\d)$", r"\1:\2:\3", parts[1])
    )
    clock_s = clock_seconds(re.sub(r"(?i)^(\d\d?)(?:h$|(?= ?[ap]m$))", r"\1:00", clock))
    if clock_s is None:
        return None
    return clock_s, _offset_s(*parts.groups()[1:]) if parts[2] or parts[3] else np.nan


def _offset_s(name: str | None, sign: str | None, hours: str | None, minutes: str | None) -> float:
    if sign:
        return int(f"{sign}1") * (int(hours or 0) * HOUR_S + int(minutes or 0) * 60)
    return _ZONES_H[(name or "Z").upper()] * HOUR_S
