"""Impedance and admittance matrices: as users write them, and as elements need them."""

import math
from functools import cache
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from dynsim.base.arrays import Phasors, Reals
from dynsim.base.errors import InputError


def _number_or_matrix(written: Any) -> float | Reals:
    if isinstance(written, (float, Real)) and not isinstance(written, bool) and math.isfinite(written):
        return float(written)
    try:
        rows = [np.array(row, dtype=float) for row in written]
    except (TypeError, ValueError):
        rows = []
    if not rows or not all(row.ndim == 1 and np.isfinite(row).all() for row in rows):
        raise ValueError("it should be a number, or a matrix as a list of rows of numbers")
    size, lengths = len(rows), [len(row) for row in rows]
    if lengths not in ([size] * size, list(range(1, size + 1))):
        raise ValueError(f"its rows hold {lengths} numbers; write a square matrix or its lower triangle")
    matrix = np.array([[rows[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)])
    if lengths[0] == size and not np.allclose(matrix, rows, rtol=1e-6, atol=0):
        raise ValueError("the matrix should be symmetric")
    return matrix


Matrix = Annotated[Any, PlainValidator(_number_or_matrix)]  # a number stands for the positive sequence


def matrix_size(values: dict[str, Any]) -> int | None:
    """The size that the matrices among `values` share; None where all are numbers."""
    sizes = {key: len(value) for key, value in values.items() if isinstance(value, np.ndarray)}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{key} is {size} by {size}" for key, size in sizes.items())
        raise InputError(f"the matrices differ in size: {found}.")
    return next(iter(sizes.values()), None)


def phase_matrix(value: Any, zero_sequence: complex | None, size: int) -> Phasors:
    """A matrix as it is, or that of a transposed line from its sequence values."""
    if zero_sequence is None:
        return value if isinstance(value, np.ndarray) else value * _identity(size)
    if isinstance(value, np.ndarray) or size > 3:
        raise InputError("zero-sequence values go with plain numbers and at most three conductors.")
    return value * _identity(size) + (zero_sequence - value) / 3


def inverse(impedance: Phasors) -> Phasors:
    if (impedance.diagonal().real < 0).any():
        raise InputError("the resistance is negative.")
    try:
        admittance = np.linalg.inv(impedance)
        if abs(admittance).max() * abs(impedance).max() < 1e12:
            return admittance.astype(complex, copy=False)
    except np.linalg.LinAlgError:
        pass
    if impedance.any():
        raise InputError(
            "the impedance matrix is singular. Each self impedance should exceed the mutual ones."
        )
    raise InputError(
        "the impedance is zero. Give a resistance or a reactance; a switch joins buses directly."
    )


def series_admittance(r: Any, x: Any, r0: float | None, x0: float | None, size: int) -> Phasors:
    """Between two terminals, from matrices or sequence values in ohms."""
    if isinstance(r, float) and isinstance(x, float) and r0 is None and x0 is None and r > 0:
        return _one_ohm(size) * (1 / complex(r, x))  # the commonest case needs no inversion
    return in_series(inverse(phase_matrix(r, r0, size) + 1j * phase_matrix(x, x0, size)))


def in_series(admittance: Phasors) -> Phasors:
    """Between two terminals."""
    rows = np.concatenate([admittance, -admittance])
    return np.concatenate([rows, -rows], axis=1)


def incidence(pairs: list[tuple[int, int]], conductors: int) -> Reals:
    """Takes conductor voltages to the voltage across each pair."""
    starts, ends = zip(*pairs, strict=True)
    return _identity(conductors)[list(starts)] - _identity(conductors)[list(ends)]


@cache
def _one_ohm(size: int) -> Phasors:
    return in_series(np.eye(size).astype(complex))


@cache
def _identity(size: int) -> Reals:
    return np.eye(size)
