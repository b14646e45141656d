"""Durations and moments as users write them: seconds, "1 ms", "9 h", "18:00"."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
NEVER = 1e18
"""A time in seconds that no run reaches. It is finite, so it can be subtracted."""
SAME_TIME_S = 1e-8  # samples this close are at one time

UNITS_S = {
    **dict.fromkeys(("us", "µs", "μs"), 1e-6),
    "ms": 1e-3,
    **dict.fromkeys(("", "s", "sec", "second", "seconds", "segundo", "segundos", "sekunde", "sekunden"), 1.0),
    **dict.fromkeys(("min", "minute", "minutes", "minuto", "minutos", "minuten"), 60.0),
    **dict.fromkeys(
        ("h", "hour", "hours", "hora", "horas", "std", "stunde", "stunden", "heure", "heures"), HOUR_S
    ),
    **dict.fromkeys(("d", "day", "days"), DAY_S),
    **dict.fromkeys(("week", "weeks"), 7 * DAY_S),
    **dict.fromkeys(("year", "years"), 365 * DAY_S),
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([^\W\d]*)")
_DECIMAL_COMMA = re.compile(r"^(0|\d+(?!,\d{3}(?!\d))),(?=\d)")  # but not that of 1,500
_CLOCK = re.compile(r"(\d{1,4})[:h]([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?|min|uhr|h)?")


def seconds(written: Any) -> float:
    """A length of time. Raises ValueError with the cause."""
    quantity = _QUANTITY.fullmatch(_DECIMAL_COMMA.sub(r"\1.", str(written).strip().lower()))
    if not quantity or quantity[2] not in UNITS_S:
        raise ValueError('a time is a number of seconds, or text such as "1 ms", "10 min", "9 h" or "2 d"')
    unit_s = UNITS_S[quantity[2]]
    # Dividing gives the nearest double to "9 ms"; multiplying by 0.001 does not.
    value = float(quantity[1]) * unit_s if unit_s >= 1 else float(quantity[1]) / round(1 / unit_s)
    if value < 0 or not math.isfinite(value):
        raise ValueError("a time cannot be negative or infinite")
    return value


def clock_seconds(written: Any) -> float | None:
    """Seconds since midnight, if `written` is a clock time. Hours from 24 up are on later days."""
    clock = _CLOCK.fullmatch(str(written).strip().lower())
    if not clock or (clock[4] == "a" and int(clock[1]) > 12):
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
    return hour * HOUR_S + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


def moment(written: Any, start_s: float) -> float:
    """Seconds from the run's start. A clock time earlier in the day than the start is negative."""
    clock_s = clock_seconds(written)
    if clock_s is not None:
        return clock_s - start_s
    try:
        return seconds(written)
    except ValueError as error:
        raise ValueError(f'{error}; a clock time is written "18:00"') from None


def _moment(written: Any, info: ValidationInfo) -> float:
    """The context gives the clock at the run's start, and the function that places a date."""
    context = info.context or {}
    dated_s = context["seconds_of_date"](written) if "seconds_of_date" in context else None
    return moment(written, context.get("start_s", 0.0)) if dated_s is None else dated_s


Duration = Annotated[float, BeforeValidator(seconds)]
"""The type of a key that takes seconds or a text such as `"10 min"`. Its value is in seconds."""
Moment = Annotated[float, BeforeValidator(_moment)]
"""The type of a key that also takes a clock time or a date. Its value is in seconds from the run's start."""


def spoken(time_s: float) -> str:
    """A time for a message."""
    if time_s < 600:
        return f"{time_s:.6g} s"
    minutes = int(time_s // 60)
    if time_s >= 10 * DAY_S:
        return f"{minutes // 1440:,} d {minutes // 60 % 24} h {minutes % 60:02d} min"
    return f"{time_s:,.1f} s ({minutes // 60} h {minutes % 60:02d} min)"


def moment_text(time_s: float, start_s: float) -> str:
    """A time of a run, with the clock if the run does not start at midnight."""
    if not start_s or time_s < 600:
        return spoken(time_s)
    return f"{time_s:,.1f} s (at {time_of_day((start_s + time_s) // 60 / 60)})"


def clock_text(clock_s: float) -> str:
    """As a case writes it: hours from 24 up are on later days."""
    minutes, second = divmod(round(clock_s), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + f":{second:02d}" * (second > 0)


def time_of_day(hours: float) -> str:
    """To the minute, for a figure's axis."""
    return clock_text(60 * round(60 * hours) % DAY_S)
