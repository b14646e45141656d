"""A run's place in the calendar: dates as seconds from its start, and back. See docs/reference/dates.md."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, suggestion, warn
from dynsim.base.times import DAY_S, moment_text

EPOCH = datetime(1970, 1, 1)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_OFFSET_HOLDS_S = 900  # clocks change on a quarter of an hour


class Stamps(NamedTuple):
    """Dates with their clock times."""

    local_s: Reals  # since 1970-01-01 00:00, on the clock as written; NaN for an empty cell
    offset_s: Reals  # of that clock from UTC; NaN where none is stated

    def in_zone(self, zone: tzinfo, where: Callable[[int], str], in_order: bool = False) -> "Stamps":
        """With that zone's offsets where none is stated."""
        stated = ~np.isnan(self.offset_s) | np.isnan(self.local_s)
        unstated_s = _zone_offsets_s(np.where(stated, np.nan, self.local_s), zone, where, in_order)
        return Stamps(self.local_s, np.where(stated, self.offset_s, unstated_s))


def zone_named(name: str) -> tzinfo:
    """A name such as "Europe/Oslo", or an offset such as "-03:00". Raises ValueError with the cause."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (offset := _OFFSET.fullmatch(name.replace("−", "-"))) and int(offset[2]) <= 14:
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, sorted(available_timezones()))
        raise ValueError(
            'it should be a zone such as "Europe/Oslo", or an offset such as "-03:00"'
            + f". {hint}" * hint.startswith("Did")
        ) from None


@dataclass(frozen=True)
class Calendar:
    start_s: float = 0.0  # the clock at time 0
    day: date | None = None  # of time 0, if the run is dated
    zone: tzinfo | None = None  # without one, the clock never changes

    @classmethod
    def of_details(cls, details: Any) -> "Calendar":
        """As a result file holds it."""
        day, zone = details.get("start_date"), details.get("time_zone")
        return cls(details.get("start_s") or 0.0, day and date.fromisoformat(day), zone and zone_named(zone))

    def details(self) -> dict[str, Any]:
        dated = {"start_date": self.day and self.day.isoformat(), "time_zone": self.zone and str(self.zone)}
        return {"start_s": self.start_s} | {name: value for name, value in dated.items() if value}

    @property
    def start(self) -> datetime:
        assert self.day
        return datetime.combine(self.day, time(), self.zone) + timedelta(seconds=self.start_s)

    def date_at(self, time_s: float) -> datetime:
        """On the run's own clock."""
        if self.zone is None:
            return self.start + timedelta(seconds=float(time_s))
        return (self.start.astimezone(UTC) + timedelta(seconds=float(time_s))).astimezone(self.zone)

    def dates(self, times_s: Reals) -> tuple[Any, Reals]:
        """NumPy's dates on the run's own clock, and that clock's offsets from UTC in seconds."""
        quarters, places = np.unique((self.start_s + times_s) // _OFFSET_HOLDS_S, return_inverse=True)
        offsets = (self.date_at(k * _OFFSET_HOLDS_S - self.start_s).utcoffset() for k in quarters.tolist())
        offsets_s = np.array([(offset or timedelta()).total_seconds() for offset in offsets])[places]
        since_s = times_s + offsets_s - (self.start.utcoffset() or timedelta()).total_seconds()
        start = np.datetime64(self.start.replace(tzinfo=None), "us")
        return start + np.rint(1e6 * since_s).astype("timedelta64[us]"), offsets_s

    def text(self, time_s: float) -> str:
        """A time of the run, for a message: its date if it has one, and seconds if it is early."""
        if self.day is None or 0 < time_s < 600:
            return moment_text(time_s, self.start_s)
        return f"{self.date_at(round(time_s)):%Y-%m-%d %H:%M:%S}".removesuffix(":00")

    def run_seconds(self, stamps: Stamps, where: Callable[[int], str], in_order: bool = False) -> Reals:
        """Seconds from the run's start. A run without a date starts on the day of the earliest stamp.

        A clock change repeats an hour. Stamps that are `in_order` show which is meant; others mean the first.
        """
        local_s, offset_s = stamps
        if np.isnan(local_s).all():
            return local_s
        midnight_s = (
            (self.day - EPOCH.date()).days * DAY_S if self.day else np.nanmin(local_s) // DAY_S * DAY_S
        )
        start_s, stated = midnight_s + self.start_s, ~np.isnan(offset_s)
        if self.zone is not None:
            own_offset_s = _offsets_s(np.array([start_s]), self.zone, fold=0)[0]
            offset_s = stamps.in_zone(self.zone, where, in_order).offset_s
        elif stated.any():
            nearest = int(np.where(stated, abs(local_s - start_s), np.inf).argmin())
            own_offset_s = offset_s[nearest]
            if self.day and not offset_s[stated].any():
                warn(
                    f"{where(nearest)}: the times are in UTC and the run names no time zone, so its own "
                    'times are taken as UTC too. Give run.time_zone, such as "America/Sao_Paulo" or "UTC".'
                )
            offset_s = np.where(stated, offset_s, own_offset_s)
        else:
            return local_s - start_s
        return (local_s - start_s) - (offset_s - own_offset_s)


def _offsets_s(local_s: Reals, zone: tzinfo, fold: int) -> Reals:
    """`fold` chooses the offset before a clock change, or after it, where both or neither would fit."""
    quarters, places = np.unique(np.nan_to_num(local_s) // _OFFSET_HOLDS_S, return_inverse=True)
    moments = (EPOCH + timedelta(seconds=quarter * _OFFSET_HOLDS_S) for quarter in quarters.tolist())
    offsets = (moment.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta() for moment in moments)
    return np.array([offset.total_seconds() for offset in offsets])[places]


def _zone_offsets_s(local_s: Reals, zone: tzinfo, where: Callable[[int], str], in_order: bool) -> Reals:
    before_s, after_s = _offsets_s(local_s, zone, fold=0), _offsets_s(local_s, zone, fold=1)
    for row in np.flatnonzero(before_s < after_s)[:1].tolist():
        raise InputError(
            f"{where(row)}: there is no {EPOCH + timedelta(seconds=local_s[row]):%Y-%m-%d %H:%M} in {zone}, "
            "because the clock goes forward then. If the times ignore summer time, state their offset."
        )
    repeated = np.flatnonzero(before_s > after_s).tolist() if in_order else []
    for row in repeated:
        if row and local_s[row] - before_s[row] <= local_s[row - 1] - before_s[row - 1]:
            before_s[row] = after_s[row]
    return before_s
