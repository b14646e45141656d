"""Whether a fitted channel explains what was recorded."""

import numpy as np

from dynsim.base.arrays import Reals

LEAST_SHARE = 0.1  # of the variance that is not noise
STEADY_SHARE = 0.01  # of a channel's level


def varies(recorded: Reals, resolution: float) -> bool:
    """By more than its noise, and by more than a steady value drifts."""
    least = max(STEADY_SHARE * abs(recorded.mean()), resolution)
    return bool(recorded.var() > 2 * _noise_variance(recorded) + least**2)


def is_explained(recorded: Reals, error: Reals, resolution: float) -> bool:
    """A channel that varies must be met better than by its own mean. A steady one must have its level."""
    left = float(np.mean(error**2))
    if varies(recorded, resolution):
        noise = _noise_variance(recorded)
        return bool(left - noise < (1 - LEAST_SHARE) * (recorded.var() - noise))
    level = abs(recorded.mean())
    return bool(
        np.sqrt(left) <= max(min(2 * max(recorded.std(), STEADY_SHARE * level), level / 2), resolution)
    )


def _noise_variance(values: Reals) -> float:
    """Of what changes at random from one sample to the next."""
    return float(np.mean(np.diff(values) ** 2) / 2) if len(values) > 1 else 0.0
