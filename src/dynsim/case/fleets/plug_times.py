"""Arrivals and departures that are written as dates, or that look like hours."""

from dataclasses import replace
from typing import Any

import numpy as np

from dynsim.base.errors import InputError, listing, warn
from dynsim.base.times import HOUR_S, NEVER
from dynsim.case.dates import is_dated, seconds_of_dates
from dynsim.case.fleets.keys import Rows
from dynsim.case.schema import Run

PLUG_TIMES = ("arrival", "departure")
MOST_HOURS = 48


def with_plug_times_read(rows: Rows, run: Run) -> Rows:
    """Dates become seconds. The two keys are read together, since either may lie before the run's start."""
    if not any(key in rows.shared or key in rows.columns for key in PLUG_TIMES):
        return rows
    cells = [cell for key in PLUG_TIMES for cell in rows.column(key)]
    warn_if_hours(cells, run, rows.place(0) if rows.count else rows.where)
    if not any(map(is_dated, cells)):
        return rows
    times_s = seconds_of_dates(cells, run.calendar, lambda cell: rows.place(cell % rows.count))
    arrival_s, departure_s = times_s.reshape(2, -1)
    for row in np.flatnonzero(departure_s <= arrival_s)[:1].tolist():
        raise InputError(f"{rows.place(row)}: departure must be later than arrival.")
    if (gone := departure_s <= 0).any():
        names = listing(str(name) for name in np.array(rows.column("name"), object)[gone])
        warn(f"{rows.where}: these have left before the run starts, and take no part: {names}.")
    arrival_s[gone], departure_s[gone] = NEVER / 4, NEVER / 2
    cells = [
        cell if np.isnan(time_s) else max(time_s, 0.0)
        for cell, time_s in zip(cells, times_s.tolist(), strict=True)
    ]
    return replace(
        rows,
        shared={key: value for key, value in rows.shared.items() if key not in PLUG_TIMES},
        columns=rows.columns | {"arrival": cells[: rows.count], "departure": cells[rows.count :]},
    )


def warn_if_hours(cells: list[Any], run: Run, where: str) -> None:
    numbers = [cell for cell in cells if isinstance(cell, int | float) and cell > 0]
    if not numbers or run.duration < HOUR_S:
        return
    if max(numbers) <= MOST_HOURS and HOUR_S * min(numbers) < run.start + run.duration:
        warn(
            f"{where}: an arrival or departure of {numbers[0]:g} is {numbers[0]:g} seconds, but it looks "
            f'like hours. Write "17:00" or "17 h", or head the column "arrival (h)".'
        )
