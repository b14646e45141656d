"""Least squares over channels of unlike units, and how well it determines its unknowns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from dynsim.base.arrays import Reals

NUDGE = 1e-3  # of an unknown's size: far above the simulation's own error
WEIGHINGS = 3
MOST_STEPS = 60
ALIKE = 0.05  # a singular value of the normalised sensitivities; for a pair, a correlation of 0.9975
TAKES_PART = 0.2
ACTS = 1e-4  # the least effect of an unknown, in units of the noise

# The errors by channel, or None where the unknowns are refused or the run diverges.
Misfit = Callable[[Reals], list[Reals] | None]


@dataclass(frozen=True)
class Estimate:
    values: Reals
    standard_errors: Reals  # infinite for an unknown with no effect
    correlation: Reals
    confounded: list[list[int]]  # groups whose effects nearly cancel
    persistence: float  # the highest correlation of a channel's error from one sample to the next
    converged: bool
    moved: list[bool]  # of each channel, whether any unknown acts on it


def estimate(misfit: Misfit, start: Reals, low: Reals, high: Reals, resolution: Reals) -> Estimate:
    """Each channel is weighed by its own RMS error, which is the likeliest fit when its noise is unknown.

    `resolution` is the least error that means anything in each channel. `misfit` must accept `start`.
    """
    size = np.where(start == 0, 1.0, abs(start))
    values, errors = start, misfit(start) or []
    counts = list(map(len, errors))

    def noise_of(errors: list[Reals]) -> Reals:
        return np.maximum([np.sqrt(np.mean(error**2)) for error in errors], resolution)

    def weighed(values: Reals) -> Reals:
        errors = misfit(values)
        return np.concatenate(errors) / np.repeat(noise, counts) if errors else np.full(sum(counts), np.nan)

    def sensitivities(values: Reals) -> Reals:
        columns = []
        for k, nudge in enumerate(np.diag(NUDGE * np.maximum(abs(values), size / 100))):
            tried = [(at[k], weighed(at)) for at in np.clip([values - nudge, values + nudge], low, high)]
            good = [point for point in tried if np.isfinite(point[1]).all()]
            (a, at_a), (b, at_b) = (good + [(values[k], weighed(values))] * 2)[:2] if len(good) < 2 else good
            columns.append((at_b - at_a) / ((b - a) or 1.0))
        return np.array(columns).T

    for _ in range(WEIGHINGS):
        noise = noise_of(errors)
        # Scaled and shifted to 1, since the first trust region is as large as the start.
        origin = values - size
        found = least_squares(
            lambda x, origin=origin: weighed(origin + x * size),
            np.clip(np.ones(len(size)), (low - origin) / size, (high - origin) / size),
            lambda x, origin=origin: sensitivities(origin + x * size) * size,
            ((low - origin) / size, (high - origin) / size),
            xtol=1e-5,
            ftol=1e-6,
            max_nfev=MOST_STEPS,
        )
        values = origin + found.x * size
        errors = misfit(values) or errors
        if np.ptp(np.log(noise_of(errors) / noise)) < 0.1:
            break

    # Errors that persist from sample to sample tell less than independent ones.
    persistence = np.array([max(e[1:] @ e[:-1] / (e @ e or 1.0), 0.0) for e in errors])
    worth = np.maximum((1 - persistence) / (1 + persistence), 1 / np.array(counts))
    slopes = found.jac / size * np.repeat(noise / noise_of(errors) * np.sqrt(worth), counts)[:, None]
    telling = noise_of(errors) > 100 * resolution
    spread = _spread(slopes, size)
    moved = [bool(np.linalg.norm(rows * size) > ACTS) for rows in np.split(slopes, np.cumsum(counts)[:-1])]
    return Estimate(values, *spread, float(persistence[telling].max(initial=0)), found.status > 0, moved)


def _spread(slopes: Reals, size: Reals) -> tuple[Reals, Reals, list[list[int]]]:
    lengths = np.linalg.norm(slopes, axis=0)
    acting = np.flatnonzero(lengths * size > ACTS)
    _, singular, directions = np.linalg.svd(slopes[:, acting] / lengths[acting], full_matrices=False)
    covariance = directions.T / np.maximum(singular, 1e-12) ** 2 @ directions
    deviations = np.sqrt(np.diag(covariance))
    standard_errors, correlation = np.full(len(size), np.inf), np.eye(len(size))
    standard_errors[acting] = deviations / lengths[acting]
    correlation[np.ix_(acting, acting)] = covariance / np.outer(deviations, deviations)
    groups = [acting[abs(direction) > TAKES_PART].tolist() for direction in directions[singular < ALIKE]]
    return standard_errors, correlation, groups
