"""Values that a logger left out or flagged, and what takes their place."""

from typing import Literal

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing, warn
from dynsim.base.files.numerals import is_missing
from dynsim.base.files.tables import Sheet

Filling = Literal["refuse", "linear", "hold", "zero"]

USUAL_FLAGS = (-99999, -9999.9, -9999, -9900, -7999, -6999, -999.9, -999, 6999, 7999, 9999, 9999.9, 99999)


def with_gaps(sheet: Sheet, column: int, flags: list[float | str] | None) -> Reals:
    """The column's numbers, with NaN where one is missing."""
    cells, words = sheet.values(column), {flag for flag in flags or () if isinstance(flag, str)}
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and (is_missing(cell) or cell in words):
            cells[row] = None
        elif isinstance(cell, str) or cell in (np.inf, -np.inf):
            raise InputError(
                f"{sheet.where(row)}: column {sheet.name(column)} holds {sheet.rows[row][column]!r}, not a "
                "number. If it marks a missing value, list it in the profile's key 'missing'."
            )
    values = np.array(cells, float)
    unit = 100 if sheet.units[column] == "%" else 1
    if flags is None:  # one of these may be a true value, if others come near it
        others = values[~np.isin(values, np.divide(USUAL_FLAGS, unit)) & ~np.isnan(values)] * unit
        flags = [flag for flag in USUAL_FLAGS if len(others) and (others / flag < 1 / 3).all()]
    values[np.isin(values, [flag / unit for flag in flags if not isinstance(flag, str)])] = np.nan
    return values


def name_gaps(sheet: Sheet, column: int, rows: list[int], filling: Filling) -> None:
    if not rows:
        return
    cells = (f"line {sheet.lines[row]} ({sheet.rows[row][column] or 'empty'})" for row in rows)
    lacks = f"{sheet.path}: column {sheet.name(column)} has missing values: {listing(cells)}."
    if filling == "refuse":
        raise InputError(f'{lacks} To fill them, give gaps = "linear", "hold" or "zero".')
    warn(f'{lacks} They are filled by gaps = "{filling}".')


def filled(times_s: Reals, values: Reals, filling: Filling) -> Reals:
    known = ~np.isnan(values)
    if known.all() or filling == "zero" or not known.any():
        return np.nan_to_num(values)
    if filling == "hold":
        return values[known][np.maximum(np.cumsum(known) - 1, 0)]
    return np.where(known, values, np.interp(times_s, times_s[known], values[known]))
