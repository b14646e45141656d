"""A column of times, in any spelling, as seconds."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import cache
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.times import DAY_S, clock_seconds, seconds

_NAMES = (
    "jan/ene feb/fev/fév mar/mär/mrz apr/abr/avr may/mai jun jul aug/ago/aoû sep/set oct/out/okt nov "
    "dec/dez/dic/déc"
)
_MONTHS = {name: month for month, names in enumerate(_NAMES.split(), 1) for name in names.split("/")}
_DATE = re.compile(r"(\d{1,4}|[^\W\d]{3,9})[-/. ]+(\d{1,2}|[^\W\d]{3,9})[-/., ]+(\d{2,4})(?:[T, ]+(.+))?")

_WHOLE_HOUR = re.compile(r"\d\d?h")
Where = Callable[[int], str]


def is_date(text: str) -> bool:
    """With no clock time."""
    return bool((parts := _DATE.fullmatch(text)) and not parts[4])


def is_clock(text: str) -> bool:
    return clock_seconds(text) is not None


def timeline(written: Sequence[Any], where: Where) -> tuple[Reals, bool]:
    """Seconds, and whether they count from the first midnight. Time never runs backwards."""
    texts = [str(cell) for cell in written]
    if _DATE.fullmatch(texts[0]) and not isinstance(written[0], float):
        times_s, on_clock = _dated(texts, where), True
    elif is_clock(texts[0]) or (_WHOLE_HOUR.fullmatch(texts[0]) and any(map(is_clock, texts))):
        times_s, on_clock = _each(texts, _clock_s, where), True
        # A clock that falls by half a day or more has passed midnight.
        times_s[1:] += DAY_S * np.cumsum(np.diff(times_s) <= -DAY_S / 2)
    else:
        numbers = all(isinstance(cell, int | float) for cell in written)
        times_s, on_clock = np.array(written, float) if numbers else _each(texts, seconds, where), False
    for row in np.flatnonzero(~np.isfinite(times_s))[:1].tolist():
        raise InputError(f"{where(row)}: the time {texts[row]!r} is not a finite number.")
    for row in np.flatnonzero(np.diff(times_s) < 0)[:1].tolist():
        raise InputError(f"{where(row + 1)}: time runs backwards, from {texts[row]!r} to {texts[row + 1]!r}.")
    return times_s, on_clock


def _clock_s(text: str) -> float | None:
    """Among clock times, `9h` is one too."""
    return clock_seconds(f"{text}00" if _WHOLE_HOUR.fullmatch(text) else text)


def _each(texts: list[str], read: Callable[[str], float | None], where: Where) -> Reals:
    times_s = np.zeros(len(texts))
    for row, text in enumerate(texts):
        try:
            time_s = read(text)
        except (ValueError, OverflowError, TypeError):
            time_s = None
        if time_s is None:
            like = (
                f"written like the first, {texts[0]!r}" if row else "written like 90, 8:00 or 2030-01-31 8:00"
            )
            raise InputError(f"{where(row)}: the time {text!r} is not {like}.")
        times_s[row] = time_s
    return times_s


def _dated(texts: list[str], where: Where) -> Reals:
    """01/02/2030 is read both ways. It stands if only one way gives rising dates, or if both agree."""
    readings, failure = [], None
    for day_first in (True,) if re.match(r"\d+\.\d", texts[0]) else (True, False):
        try:
            readings.append(_each(texts, _stamp_reader(texts[0], day_first), where))
        except InputError as error:
            failure = error
    if not readings:
        raise failure or AssertionError
    rising = [times_s for times_s in readings if (np.diff(times_s) >= 0).all()] or readings[:1]
    if len(rising) > 1 and (rising[0] != rising[1]).any():
        row = int((rising[0] != rising[1]).argmax())
        raise InputError(
            f"{where(row)}: {texts[row]!r} could have the day or the month first. Write 2030-01-31."
        )
    if not re.search(r"\d{4}", texts[0].split(":")[0]) and (np.diff(rising[0]) > 300 * DAY_S).any():
        raise InputError(f"{where(0)}: {texts[0]!r} could have the year first or last. Write 2030-01-31.")
    return rising[0]


def _stamp_reader(first: str, day_first: bool) -> Callable[[str], float | None]:
    origin_s = cache(lambda: _stamp(first, day_first)[0])

    def read(text: str) -> float | None:
        midnight_s, clock_s = _stamp(text, day_first)
        return midnight_s - origin_s() + clock_s

    return read


def _stamp(text: str, day_first: bool) -> tuple[float, float]:
    """The date's midnight, in its zone, and the time since."""
    parts = _DATE.fullmatch(text)
    if not parts:
        raise ValueError
    a, b, c, clock = parts.groups()
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    else:
        year, (month, day) = c, (b, a) if a.isdigit() and (day_first or not b.isdigit()) else (a, b)
    day_number = date(int(year), _MONTHS.get(month[:3].casefold()) or int(month), int(day)).toordinal()
    clock = clock and re.sub(r"(UTC|GMT)$", "Z", clock)
    zone = re.search(r"\s*(Z|[-+]\d\d(:?\d\d)?)$", clock or "")
    offset = datetime.fromisoformat(f"2000-01-01T00:00{zone[1]}").utcoffset() if zone else None
    clock_s = _clock_s(clock[: zone.start()] if zone else clock) if clock else 0.0
    if clock_s is None:
        raise ValueError
    return day_number * DAY_S - (offset.total_seconds() if offset else 0), clock_s
