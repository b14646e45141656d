"""Dates where a case takes a time. See docs/reference/dates.md."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta, timezone
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.calendar import EPOCH, Calendar, Stamps
from dynsim.base.errors import InputError, warn
from dynsim.base.files.dates import is_stamp, stamps_of
from dynsim.base.times import DAY_S
from dynsim.case.schema import Run


def is_dated(written: Any) -> bool:
    return isinstance(written, date) or (isinstance(written, str) and is_stamp(written.strip()))


def seconds_of_dates(written: Sequence[Any], calendar: Calendar, where: Callable[[int], str]) -> Reals:
    """From the run's start; NaN for what is no date."""
    texts = [str(one).strip() if is_dated(one) else "" for one in written]
    return calendar.run_seconds(stamps_of(texts, where), where)


def seconds_of_date(written: Any, calendar: Calendar, where: str) -> float | None:
    """Of something that happens in the run. None if `written` is no date."""
    if not is_dated(written):
        return None
    if calendar.day is None:
        raise ValueError('a date needs a dated run. Give run.start a date, as in "2030-03-04 00:00"')
    time_s = float(seconds_of_dates([written], calendar, lambda _: where)[0])
    if time_s < 0:
        raise ValueError(f"that is before the run's start, {calendar.text(0)}")
    return time_s


def in_iso_format(stamps: Stamps) -> list[str | None]:
    def text(local_s: float, offset_s: float) -> str:
        zone = None if np.isnan(offset_s) else timezone(timedelta(seconds=offset_s))
        return str((EPOCH + timedelta(seconds=local_s)).replace(tzinfo=zone))

    return [None if np.isnan(one[0]) else text(*one) for one in np.transpose(stamps).tolist()]


def warn_of_clock_changes(run: Run, origin: str) -> None:
    """For a case in which something repeats every day."""
    calendar = run.calendar
    if calendar.day and calendar.zone:
        try:
            days_s = np.append(np.arange(0, run.duration, DAY_S), run.duration)
            changes = np.flatnonzero(np.diff(calendar.dates(days_s)[1]))
        except OverflowError:
            raise InputError(f"{origin}, [run]: the run ends after the year 9999.") from None
        for day in changes[:1].tolist():
            warn(
                f"{origin}: the clock changes within a day of {calendar.text(days_s[day])}. What repeats "
                "daily keeps its period of 24 h, so from then on it is an hour off the clock."
            )
