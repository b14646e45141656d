"""A column of times, in any spelling, as seconds."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.calendar import Stamps
from dynsim.base.errors import InputError
from dynsim.base.files.dates import Where, is_stamp, stamps_of
from dynsim.base.times import DAY_S, HOUR_S, clock_seconds, seconds

_WHOLE_HOUR = re.compile(r"\d\d?h")


def is_clock(text: str) -> bool:
    return clock_seconds(text) is not None


def timeline(written: Sequence[Any], where: Where) -> tuple[Reals, bool]:
    """Seconds, and whether they count from the first midnight. Time never runs backwards."""
    texts = [str(cell) for cell in written]
    if is_stamp(texts[0]):
        return from_first_midnight(stamps_of(texts, where, rising=True, relative=True), texts, where), True
    if is_clock(texts[0]) or (_WHOLE_HOUR.fullmatch(texts[0]) and any(map(is_clock, texts))):
        times_s, on_clock = _each(texts, _clock_s, where), True
        # A clock that falls by half a day or more has passed midnight.
        times_s[1:] += DAY_S * np.cumsum(np.diff(times_s) <= -DAY_S / 2)
    else:
        numbers = all(isinstance(cell, int | float) for cell in written)
        times_s, on_clock = np.array(written, float) if numbers else _each(texts, seconds, where), False
    return rising(times_s, texts, where), on_clock


def from_first_midnight(stamps: Stamps, texts: Sequence[str], where: Where) -> Reals:
    """On the clock of the first stamp."""
    local_s, offset_s = stamps.local_s, np.nan_to_num(stamps.offset_s)
    return rising(local_s - local_s[0] // DAY_S * DAY_S - (offset_s - offset_s[0]), texts, where)


def rising(times_s: Reals, texts: Sequence[str], where: Where) -> Reals:
    for row in np.flatnonzero(~np.isfinite(times_s))[:1].tolist():
        raise InputError(f"{where(row)}: the time {texts[row]!r} is not a finite number.")
    for row in np.flatnonzero(np.diff(times_s) < 0)[:1].tolist():
        set_back = is_stamp(texts[row]) and times_s[row] - times_s[row + 1] <= HOUR_S
        hint = " If the clock is set back then, give a time_zone." * bool(set_back)
        raise InputError(
            f"{where(row + 1)}: time runs backwards, from {texts[row]!r} to {texts[row + 1]!r}.{hint}"
        )
    return times_s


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
