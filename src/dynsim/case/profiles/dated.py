"""A profile's dates, placed on the run's clock."""

from dataclasses import replace
from datetime import date, timedelta, tzinfo

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.calendar import EPOCH, Calendar, Stamps
from dynsim.base.files.dates import Where
from dynsim.base.times import DAY_S


def day_of(local_s: float) -> date:
    return EPOCH.date() + timedelta(days=local_s // DAY_S)


def midnight_s(day: date) -> float:
    return (day - EPOCH.date()).days * DAY_S


def in_zone(stamps: Stamps, zone: tzinfo, where: Where) -> Stamps:
    """The stamps that state no offset get the zone's."""
    epoch = Calendar(0.0, EPOCH.date(), zone)
    utc_s = epoch.run_seconds(stamps, where, in_order=True) + epoch.start.timestamp()
    return stamps._replace(offset_s=np.round(stamps.local_s - utc_s))


def on_run_clock(stamps: Stamps, calendar: Calendar, where: Where, repeats: bool) -> Reals:
    """A pattern that repeats keeps its clock times, in whichever season it was recorded."""
    if repeats and np.isnan(stamps.offset_s).all():
        calendar = replace(calendar, zone=None)
    return calendar.run_seconds(stamps, where, in_order=True)


def in_leap_year_s(local_s: Reals) -> Reals:
    """The time since New Year, counted as if each year had a 29 February."""
    years = local_s.astype("datetime64[s]").astype("datetime64[Y]")
    first_s, end_s = (edge.astype("datetime64[s]").astype(float) for edge in (years, years + 1))
    since_s = local_s - first_s
    return since_s + DAY_S * ((end_s - first_s < 366 * DAY_S) & (since_s >= 59 * DAY_S))


def in_years(local_s: Reals, years: range) -> tuple[Reals, Indices]:
    """A typical year in each of these: the times, and the row of each. 28 February stands in for the 29th."""
    since_s = in_leap_year_s(local_s)
    days, times_s, rows = since_s // DAY_S, [], []
    for year in years:
        leap = (date(year, 3, 1) - date(year, 2, 28)).days == 2
        own = np.flatnonzero(leap | (days != 59))
        copied = np.flatnonzero((days == 58) & leap & (59 not in days))
        own_s = np.append(since_s[own] - DAY_S * (days[own] > 59) * (not leap), since_s[copied] + DAY_S)
        times_s.append(midnight_s(date(year, 1, 1)) + np.sort(own_s))
        rows.append(np.append(own, copied)[np.argsort(own_s)])
    return np.concatenate(times_s), np.concatenate(rows)
