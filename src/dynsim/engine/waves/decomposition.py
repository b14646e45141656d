"""From an element's admittance to scalar R-L and R-C branches across weighted sums of its conductors.

A conductance G and a susceptance B of one sign are diagonalised together, so Y = Σ y w wᵀ with real w.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.arrays import Indices, Phasors, Reals
from dynsim.network.circuit import Element
from dynsim.network.poles import conductor_count, with_open

# All of these are relative to the element's own admittance.
ROUNDING = 1e-13
NEGLIGIBLE = 1e-11
FITS = 1e-6


class Modes(NamedTuple):
    """Branches, and the wires that join each to its element's conductors."""

    admittance: Phasors
    branch: Indices  # of each wire
    element: Indices
    conductor: Indices
    weight: Reals
    misfit: Reals  # of each element: the share of its admittance that no passive circuit has


def modes_of(
    elements: Sequence[Element], admittances: Sequence[Phasors], opened: Sequence[int] = ()
) -> Modes:
    """`opened` are conductors that are open in each of them."""
    alike = defaultdict(list)
    for k, element in enumerate(elements):
        alike[conductor_count(element), element.terminals == 2 and element.kind != "transformer"].append(k)
    parts: list[tuple[Any, ...]] = [(np.zeros(0, complex), *np.zeros((3, 0), int), np.zeros(0))]
    misfit, count = np.zeros(len(elements)), 0
    for (size, is_pi), members in alike.items():
        whole = np.array([admittances[k][:size, :size] for k in members], complex)
        scale = np.sqrt(abs(np.einsum("kii->ki", whole)))
        scale[scale == 0] = 1.0
        for part in _pi_sections(whole) if is_pi else [whole]:
            part = np.array([with_open(one, opened) for one in part]) if len(opened) else part
            y, weights, rest = _passive(part / (scale[:, :, None] * scale[:, None, :]))
            misfit[members] = np.maximum(misfit[members], rest)
            used = (weights != 0).any(axis=2)
            own, mode, conductor = np.nonzero(weights)
            branch = count + (np.cumsum(used) - 1).reshape(used.shape)[own, mode]
            weight = weights[own, mode, conductor] * scale[own, conductor]
            parts.append((y[used], branch, np.array(members)[own], conductor, weight))
            count += used.sum()
    return Modes._make([*map(np.concatenate, zip(*parts, strict=True)), misfit])


def _pi_sections(whole: Phasors) -> Iterator[Phasors]:
    """The series impedance, and the shunt at each end."""
    half = whole.shape[1] // 2
    series = np.kron([[1, -1], [-1, 1]], -whole[:, :half, half:]).astype(complex)
    yield series
    for end in (slice(None, half), slice(half, None)):
        shunt = np.zeros_like(whole)
        shunt[:, end, end] = (whole - series)[:, end, end]
        yield shunt


def _passive(y: Phasors) -> tuple[Phasors, Reals, Reals]:
    """Each matrix's admittances and weights by mode, and the size of what is left over."""
    symmetric = (y + y.transpose(0, 2, 1)) / 2
    gain = _square_root(-symmetric.real, FITS)[0]  # a negative conductance, which is left out
    symmetric += gain @ gain.transpose(0, 2, 1)
    admittances, weights = _in_series(symmetric)
    unfit = _size(symmetric - _sum(admittances, weights)) > FITS
    weights[unfit] = 0.0
    rest = symmetric - _sum(admittances, weights)
    if (left := _size(rest) > NEGLIGIBLE).any():
        # Inductance beside capacitance: what is left goes in parallel, which is exact at the fundamental.
        for unit, matrix in ((1, rest.real), (1j, rest.imag), (-1j, -rest.imag)):
            more = np.zeros(y.shape)
            more[left] = _square_root(matrix[left], NEGLIGIBLE)[0].transpose(0, 2, 1)
            admittances = np.concatenate([admittances, np.full(y.shape[:2], unit)], axis=1)
            weights = np.concatenate([weights, more], axis=1)
    weights[abs(weights) <= ROUNDING * abs(weights).max(axis=2, keepdims=True)] = 0.0
    return admittances, weights, _size(y - _sum(admittances, weights))


def _in_series(y: Phasors) -> tuple[Phasors, Reals]:
    sign = np.where(np.einsum("kii->k", y.imag) > 0, 1.0, -1.0)[:, None]
    root, inverse_root = _square_root(y.real + sign[..., None] * y.imag, ROUNDING)
    # The null space is set apart, so that it does not mix with lossless modes.
    null = np.eye(y.shape[1]) * (inverse_root == 0).all(axis=1)[:, None, :]
    share, turn = np.linalg.eigh(inverse_root.transpose(0, 2, 1) @ y.real @ inverse_root - null)
    share = np.where(share > 1 - ROUNDING, 1.0, np.maximum(share, 0))
    weights = (root @ turn).transpose(0, 2, 1)
    weights[(weights**2).sum(axis=2) < ROUNDING / 2] = 0.0
    return share + 1j * sign * (1 - share), weights


def _square_root(matrix: Reals, least: float) -> tuple[Reals, Reals]:
    """W with W Wᵀ the matrix's positive part, and the transpose of its inverse."""
    values, vectors = np.linalg.eigh(matrix)
    root, kept = np.sqrt(np.maximum(values, least))[:, None, :], (values > least)[:, None, :]
    return vectors * root * kept, vectors / root * kept


def _sum(admittances: Phasors, weights: Reals) -> Phasors:
    return (weights * admittances[..., None]).transpose(0, 2, 1) @ weights


def _size(matrices: Phasors) -> Reals:
    return abs(matrices).max(axis=(1, 2))
