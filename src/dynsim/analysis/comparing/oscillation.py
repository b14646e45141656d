"""The modes in a sampled signal, by the matrix pencil method."""

import math

import numpy as np

from dynsim.base.arrays import Reals

NONE = complex(math.nan, math.nan)
SAMPLES_A_PERIOD, LEAST_SAMPLES, MOST_COLUMNS = 12, 16, 200
NOISE = 1e-6  # of the largest singular value
LEAST_SHARE = 0.01  # of the signal's changes; a weaker mode may be an artefact


def least_damped_mode(time: Reals, values: Reals, low_hz: float, high_hz: float) -> complex:
    """Its eigenvalue in 1/s. NaN if the band has none, or the samples are too few to tell."""
    if len(time) < LEAST_SAMPLES or not np.isfinite(values).all():
        return NONE
    interval_s = float(np.median(np.diff(time)))
    step_s = interval_s * max(1, int(1 / (SAMPLES_A_PERIOD * high_hz * interval_s)))
    changes = np.diff(np.interp(np.arange(time[0], time[-1], step_s), time, values))
    if len(changes) < LEAST_SAMPLES or not changes.any():
        return NONE
    hankel = np.lib.stride_tricks.sliding_window_view(changes, min(len(changes) // 2, MOST_COLUMNS))
    _, sizes, rows = np.linalg.svd(hankel, full_matrices=False)
    basis = rows[sizes > NOISE * sizes[0]][: len(sizes) // 2].T
    roots = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0])
    per_step = np.log(roots[roots != 0].astype(complex))
    exponents = np.outer(np.arange(len(changes)), per_step)
    shapes = np.exp(exponents - exponents.real.max(axis=0))
    shares = np.linalg.norm(shapes * np.linalg.lstsq(shapes, changes, rcond=None)[0], axis=0)
    modes = per_step[shares > LEAST_SHARE * np.linalg.norm(changes)] / step_s
    within = (complex(mode) for mode in modes if low_hz <= mode.imag / (2 * math.pi) <= high_hz)
    return max(within, key=lambda mode: mode.real, default=NONE)
