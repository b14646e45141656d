"""The eigenvalues of a linearisation, and the part that each state takes in them.

See docs/how-to/modes.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from dynsim.base.arrays import Phasors, Reals
from dynsim.engine.small_signal.linearisation import Linearisation

SURVEY_STEPS, ZOOM_STEPS = 60, 30  # of Arnoldi's process
MOST_ZOOMS = 5  # on one estimate
SPARE_ESTIMATES = 4  # that are followed beyond the number of modes wanted
CONVERGED = 1e-10  # an eigenvalue's error, relative to 1 + its size
DISTINCT = 1e-8  # likewise, the least distance between two
COLUMNS_AT_ONCE = 64

Operator = Callable[[np.ndarray], np.ndarray]


class Spectrum(NamedTuple):
    """The least stable first. Of a conjugate pair, only the one with a positive frequency."""

    eigenvalues: Phasors  # 1/s
    participation: Reals  # [mode, state]; a row sums to 1


def dense_matrix(model: Linearisation) -> Reals:
    rates, identity = _state_matrix(model), np.eye(model.order)
    return np.hstack(
        [rates(identity[:, k : k + COLUMNS_AT_ONCE]) for k in range(0, model.order, COLUMNS_AT_ONCE)]
    )


def whole_spectrum(model: Linearisation) -> Spectrum:
    """Every mode, from the dense state matrix."""
    if not model.order:
        return Spectrum(np.zeros(0, complex), np.zeros((0, 0)))
    values, left, right = linalg.eig(dense_matrix(model), left=True)
    values = _snapped(values)
    order = [k for k in np.argsort(-values.real, kind="stable") if values[k].imag >= 0]
    return Spectrum(values[order], _shares(left.T[order], right.T[order]))


def outer_spectrum(model: Linearisation, count: int) -> Spectrum:
    """The `count` least stable modes and the fastest, by sparse methods. A repeated one is found once."""
    estimates, _ = _ritz_values(_state_matrix(model), _start(model.order), SURVEY_STEPS)
    nearby = _zoom(model, estimates[abs(estimates).argmax()], abs, ZOOM_STEPS)
    fastest = max(nearby, key=abs, default=estimates[abs(estimates).argmax()])
    values = np.array(_distinct([*_least_stable(model, abs(fastest), count), fastest]))
    values = values[(np.arange(len(values)) < count) | (abs(values) == abs(values).max())]
    return Spectrum(values, np.array([_participation(model, value) for value in values]))


def _least_stable(model: Linearisation, fastest_per_s: float, count: int) -> list[complex]:
    """A real shift sets the unstable modes of about its own size apart from the rest, so try each decade."""
    estimates: list[tuple[complex, float]] = []
    for shift in 10.0 ** np.arange(-1, np.log10(1 + fastest_per_s) + 0.5):
        values, errors = _near(model, shift, SURVEY_STEPS)
        credible = (values.imag >= 0) & (errors < 0.1 * (abs(values) + shift))
        estimates += zip(values[credible], errors[credible], strict=True)

    found = _distinct([value for value, error in estimates if error < CONVERGED * (1 + abs(value))])
    followed: list[complex] = []
    for value, error in sorted(estimates, key=lambda estimate: -estimate[0].real):
        enough = len(found) >= count and value.real < found[count - 1].real
        if enough or len(followed) == count + SPARE_ESTIMATES:
            break
        if all(abs(value - other) > error + DISTINCT * (1 + abs(value)) for other in found + followed):
            followed.append(value)
            found = _distinct(found + _zoom(model, value, np.real, ZOOM_STEPS + 4 * count))
    return found


def _zoom(model: Linearisation, estimate: complex, merit: Callable, steps: int) -> list[complex]:
    """Eigenvalues around an estimate. Alike devices make tight clusters; it moves to their best edge."""
    for _ in range(MOST_ZOOMS):
        values, errors = _near(model, estimate, steps)
        converged = errors < CONVERGED * (1 + abs(values))
        close = np.argsort(abs(values - estimate))[: 1 + steps // 2]
        close = close[errors[close] <= np.maximum(0.1 * abs(values - estimate)[close], errors[close].min())]
        best = close[merit(values[close]).argmax()]
        if converged[best]:
            break
        estimate = values[best]
    return values[converged].tolist()


def _near(model: Linearisation, shift: complex, steps: int) -> tuple[Phasors, Reals]:
    """Estimates of the eigenvalues, best near the shift, and of their errors."""
    resolvent = _Resolvent(model, shift)
    inverses, residuals = _ritz_values(resolvent.solve, resolvent.solve(_start(model.order)), steps)
    rounding = 1e-14 * abs(inverses).max()
    inverses = np.where(inverses == 0, rounding, inverses)
    return resolvent.shift + 1 / inverses, (residuals + rounding) / abs(inverses) ** 2


def _ritz_values(operator: Operator, start: np.ndarray, steps: int) -> tuple[Phasors, Reals]:
    """Arnoldi's process, with residuals. ARPACK gives only what has converged: in a cluster, nothing."""
    steps = min(steps, len(start))
    basis, hessenberg = (np.zeros((steps + 1, width), start.dtype) for width in (len(start), steps))
    basis[0] = start / _length(start)
    for k in range(steps):
        vector = operator(basis[k])
        for _ in range(2):  # once leaves too much rounding
            along = np.einsum("kn,n", basis[: k + 1], vector.conj()).conj()
            vector -= np.einsum("k,kn", along, basis[: k + 1])
            hessenberg[: k + 1, k] += along
        hessenberg[k + 1, k] = rest = _length(vector)
        if rest <= 1e-14 * abs(hessenberg[:, k]).max():
            break
        basis[k + 1] = vector / rest
    values, vectors = linalg.eig(hessenberg[: k + 1, : k + 1])
    return values, rest * abs(vectors[-1])


def _length(vector: np.ndarray) -> float:
    """Here and above, `einsum` keeps off BLAS, whose threads stall such short work on a busy machine."""
    return np.sqrt(np.einsum("n,n", vector, vector.conj()).real)


class _Resolvent:
    """(A - shift)⁻¹ for the state matrix A, which is never formed."""

    def __init__(self, model: Linearisation, shift: complex) -> None:
        shift += DISTINCT * (1 + abs(shift))  # on an eigenvalue the matrix is singular
        self.shift = shift if abs(shift.imag) > DISTINCT * (1 + abs(shift)) else shift.real
        self._order, size = model.order, model.jacobian.shape[0]
        diagonal = self.shift * (np.arange(size) < model.order)
        self._factors = _factorised(model.jacobian - sparse.diags_array(diagonal))
        self._padded = np.zeros_like(diagonal)

    def solve(self, vector: np.ndarray, transposed: bool = False) -> np.ndarray:
        self._padded[: self._order] = vector
        return self._factors.solve(self._padded, "T" if transposed else "N")[: self._order]


def _state_matrix(model: Linearisation) -> Operator:
    """x' from x, with the network solved between."""
    jacobian, n = model.jacobian, model.order
    own, sensed, drawn = jacobian[:n, :n], jacobian[:n, n:], jacobian[n:, :n]
    network = _factorised(jacobian[n:, n:])
    return lambda x: own @ x - sensed @ network.solve(drawn @ x)


def _factorised(matrix: sparse.csc_array) -> SuperLU:
    return splu(sparse.csc_array(matrix), relax=1, panel_size=1)  # too sparse to gain from supernodes


def _participation(model: Linearisation, eigenvalue: complex) -> Reals:
    """By inverse iteration."""
    resolvent = _Resolvent(model, eigenvalue)
    left = right = _start(model.order)
    for _ in range(6):
        left, right = resolvent.solve(left / abs(left).max(), True), resolvent.solve(right / abs(right).max())
    return _shares(left, right)


def _shares(left: np.ndarray, right: np.ndarray) -> Reals:
    products = abs(right) * (abs(left) + 1e-100)  # a defective mode's two vectors may share no state
    return products / products.sum(axis=-1, keepdims=True)


def _start(order: int) -> Reals:
    return np.random.default_rng(0).standard_normal(order)


def _snapped(values: Phasors) -> Phasors:
    """Rounding splits a repeated real eigenvalue into a pair."""
    return np.where(abs(values.imag) < DISTINCT * (1 + abs(values)), values.real, values)


def _distinct(values: list[complex]) -> list[complex]:
    kept: list[complex] = []
    for value in _snapped(np.real(values) + 1j * abs(np.imag(values))).tolist():
        if all(abs(value - other) > DISTINCT * (1 + abs(value)) for other in kept):
            kept.append(value)
    return sorted(kept, key=lambda value: -value.real)
