"""What a study's summary says of a column of numbers."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from dynsim.base.arrays import Reals

PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_SPREAD = ("min", *(f"p{percent}" for percent in PERCENTILES), "max")
FIGURES = ("count", "mean", "deviation", "mean_low", "mean_high", *_SPREAD)


def statistics_of(values: Reals, confidence: float | None = None) -> dict[str, Any]:
    """Of the finite values. Random ones have a `confidence`, for Student's interval of their mean."""
    values = values[np.isfinite(values)]
    count = len(values)
    figures: dict[str, Any] = dict.fromkeys(FIGURES) | {"count": count}
    if count:
        spread = np.quantile(np.sort(values), np.array([0, *PERCENTILES, 100]) / 100).tolist()
        figures |= {"mean": float(values.mean()), **dict(zip(_SPREAD, spread, strict=True))}
    if count > 1:
        figures["deviation"] = float(values.std(ddof=1))
    if confidence is None:
        del figures["mean_low"], figures["mean_high"]
    elif count > 1:
        half = float(stdtrit(count - 1, (1 + confidence) / 2)) * figures["deviation"] / math.sqrt(count)
        figures |= {"mean_low": figures["mean"] - half, "mean_high": figures["mean"] + half}
    return figures
