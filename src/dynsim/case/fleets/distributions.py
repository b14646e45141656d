"""A key that is drawn for each device of a fleet: `soc = { uniform = [0.2, 0.6] }`."""

import math
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

from dynsim.base.arrays import Reals
from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError
from dynsim.base.times import DAY_S, clock_seconds, clock_text, seconds
from dynsim.modelling import key


class Distribution(Table):
    uniform: list[Any] | None = key("The least and the greatest value", None, min_length=2, max_length=2)
    normal: list[Any] | None = key("The mean and the standard deviation", None, min_length=2, max_length=2)
    min: Any = key("Lower limit of `normal`; by default the key's own limit", None)
    max: Any = key("Upper limit of `normal`; by default the key's own limit", None)
    choice: list[Any] | None = key("Values of any kind to choose among", None, min_length=1)
    weights: list[NonNegativeFloat] | None = key("Weights of `choice`; by default equal", None)


def drawn(written: Any, quantiles: Reals, limits: tuple[float, float], where: str) -> list[Any]:
    """The distribution's value at each quantile, as a user would write it. `limits` are the key's own."""
    table = checked(Distribution, written, where)
    if sum(kind is not None for kind in (table.uniform, table.normal, table.choice)) != 1:
        raise InputError(f"{where}: a distribution needs exactly one of 'uniform', 'normal' and 'choice'.")
    for option, kind in (("min", "normal"), ("max", "normal"), ("weights", "choice")):
        if getattr(table, option) is not None and getattr(table, kind) is None:
            raise InputError(f"{where}: {option!r} goes with {kind!r}. Leave it out.")
    try:
        if table.choice:
            return _choice(table.choice, table.weights, quantiles)
        first, second = table.uniform or table.normal or []
        values = _uniform(first, second, quantiles) if table.uniform else _normal(table, limits, quantiles)
    except ValueError as error:
        raise InputError(f"{where}: {error}.") from None
    return [clock_text(s if s >= 0 else s % DAY_S) for s in values] if _is_clock(first) else values.tolist()


def _choice(values: list[Any], weights: list[float] | None, quantiles: Reals) -> list[Any]:
    ends = np.cumsum(np.ones(len(values)) if weights is None else weights)
    if len(ends) != len(values) or not ends[-1]:
        raise ValueError(f"give a weight for each of the {len(values)} choices, and not all zero")
    return [values[place] for place in np.searchsorted(ends, ends[-1] * quantiles, side="right")]


def _uniform(first: Any, last: Any, quantiles: Reals) -> Reals:
    low, high = _number(first, _is_clock(first)), _number(last, _is_clock(first))
    high += DAY_S * (_is_clock(first) and high < low)
    if high < low:
        raise ValueError(f"uniform = {[first, last]} falls. Put the least value first")
    return low + (high - low) * quantiles


def _normal(table: Distribution, limits: tuple[float, float], quantiles: Reals) -> Reals:
    from scipy.special import ndtr, ndtri

    middle, spread = table.normal or []
    on_clock = _is_clock(middle)
    mean, deviation = _number(middle, on_clock), _number(spread, False)
    low = limits[0] if table.min is None else _number(table.min, on_clock)
    high = limits[1] if table.max is None else _number(table.max, on_clock)
    if on_clock:  # the limits may lie across midnight
        low, high = low - DAY_S * (low > mean), high + DAY_S * (high < mean)
    if deviation < 0:
        raise ValueError("the standard deviation cannot be negative")
    if not low <= mean <= high or (on_clock and DAY_S < high - low < math.inf):
        raise ValueError(f"the mean, {middle!r}, must lie between min and max, and within the key's limits")
    if not deviation:
        return np.full(len(quantiles), mean)
    below, above = ndtr((low - mean) / deviation), ndtr((high - mean) / deviation)
    return np.clip(mean + deviation * ndtri(below + (above - below) * quantiles), low, high)


def _is_clock(written: Any) -> bool:
    return clock_seconds(written) is not None


def _number(written: Any, on_clock: bool) -> float:
    if on_clock != _is_clock(written):
        wanted = 'a clock time too, such as "18:00"' if on_clock else 'a number, or a time such as "30 min"'
        raise ValueError(f"{written!r} should be {wanted}")
    if isinstance(written, int | float) and not isinstance(written, bool) and math.isfinite(written):
        return written
    try:
        return (clock_seconds(written) or 0.0) if on_clock else seconds(written)
    except ValueError:
        raise ValueError(f'{written!r} should be a number, or a time such as "30 min" or "18:00"') from None
