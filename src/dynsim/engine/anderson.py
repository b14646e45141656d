"""Compiled: Anderson acceleration of the iteration `guess → answer` on the workspace's unknowns.

The network changes little from step to step, so the secants of earlier steps speed up this one's iteration.
"""

from typing import Any

from dynsim.engine.chores import TAKE_GUESS
from dynsim.engine.sharing import LEAST_NUMBERS, divide

DEPTH = 10


def residual_size(w: Any) -> float:
    """The greatest difference between answer and guess; NaN if any is."""
    answer, guess = w.unknowns, w.guess
    greatest, total = 0.0, 0.0
    for k in range(len(answer)):
        difference = abs(answer[k] - guess[k])
        greatest = max(greatest, difference)
        total += difference
    return greatest + 0 * total


def set_scope(w: Any, depth: int, unknowns: int) -> None:
    """Keep so many secants, DEPTH at most, of the first so many unknowns."""
    if depth != w.depth or unknowns != w.mixed:
        w.secants, w.depth, w.mixed = 0, depth, unknowns


def take_guess(w: Any) -> None:
    divide(w, TAKE_GUESS, 0, w.mixed, LEAST_NUMBERS, 0.0)


def mix(w: Any, continues: bool, damping: float) -> None:
    """Replace the answer by the next guess. An iteration that `continues` the last one adds a secant."""
    answer, guess, residual, size = w.unknowns, w.guess, w.residual, w.mixed
    w.secants += continues
    known, ring = w.secants, w.depth + 1
    depth, system, width = min(known, w.depth), w.elimination, DEPTH + 1
    for k in range(size):
        residual[k] = answer[k] - guess[k]
    # The row after the newest holds minus the last answer and residual, waiting for these.
    newest, following = (known + ring - 1) % ring, known % ring
    d_residual, d_answer = _secant(w, newest)
    if continues:
        for k in range(size):
            d_residual[k] += residual[k]
            d_answer[k] += answer[k]
    next_residual, next_answer = _secant(w, following)
    for k in range(size):
        next_residual[k], next_answer[k] = -residual[k], -answer[k]

    for i in range(depth):
        row = (known - 1 - i) % ring
        change = _secant(w, row)[0]
        if continues:
            w.gram[newest * width + row] = w.gram[row * width + newest] = _dot(change, d_residual)
        system[i * width + DEPTH] = _dot(change, residual)
    for i in range(depth):
        for j in range(depth):
            system[i * width + j] = w.gram[(known - 1 - i) % ring * width + (known - 1 - j) % ring]
        system[i * width + i] = system[i * width + i] * (1 + 1e-10) + 1e-300
    _eliminate(system, depth)

    for k in range(size if damping < 1 else 0):
        answer[k] -= (1 - damping) * residual[k]
    for i in range(depth):
        (d_residual, d_answer), weight = _secant(w, (known - 1 - i) % ring), system[i * width + DEPTH]
        for k in range(size):
            answer[k] -= weight * (d_answer[k] - (1 - damping) * d_residual[k])


def _secant(w: Any, row: int) -> tuple[Any, Any]:
    """A change of the residual, and the change of the answer that went with it."""
    return w.residual_changes[row * w.mixed :][: w.mixed], w.answer_changes[row * w.mixed :][: w.mixed]


def unmix(w: Any, damping: float) -> None:
    """Take the plain iteration's next guess after all."""
    for k in range(len(w.unknowns)):
        w.unknowns[k] = w.guess[k] + damping * w.residual[k]


def _dot(a: Any, b: Any) -> float:
    """In four sums, which need not wait for each other. The length is a multiple of four."""
    s0 = s1 = s2 = s3 = 0.0
    for k in range(len(a) // 4):
        s0 += a[4 * k] * b[4 * k]
        s1 += a[4 * k + 1] * b[4 * k + 1]
        s2 += a[4 * k + 2] * b[4 * k + 2]
        s3 += a[4 * k + 3] * b[4 * k + 3]
    return s0 + s1 + s2 + s3


def _eliminate(system: Any, depth: int) -> None:
    """Gauss-Jordan on a positive definite system whose right side, then solution, is column DEPTH."""
    width = DEPTH + 1
    for i in range(depth):
        for other in range(depth):
            factor = system[other * width + i] / system[i * width + i] if other != i else 0.0
            for j in range(i, width):
                system[other * width + j] -= factor * system[i * width + j]
    for i in range(depth):
        system[i * width + DEPTH] /= system[i * width + i]
