"""Compiled: Anderson acceleration of the iteration `guess → answer` on the workspace's unknowns."""

from typing import Any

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


def mix(w: Any, known: int, damping: float) -> None:
    """Replace the answer by the next guess. `known` iterations have gone before."""
    answer, guess, residual, size = w.unknowns, w.guess, w.residual, len(w.unknowns)
    depth = min(known, DEPTH)

    # The rows after the newest hold minus the last answer and residual, waiting for these.
    newest, following = (known + DEPTH) % (DEPTH + 1), known % (DEPTH + 1)
    d_residual, d_answer = (
        w.residual_changes[newest * size :][:size],
        w.answer_changes[newest * size :][:size],
    )
    next_residual, next_answer = (
        w.residual_changes[following * size :][:size],
        w.answer_changes[following * size :][:size],
    )
    for k in range(size):
        residual[k] = answer[k] - guess[k]
    for k in range(size):
        d_residual[k] += residual[k]
        next_residual[k] = -residual[k]
    for k in range(size):
        d_answer[k] += answer[k]
        next_answer[k] = -answer[k]

    system, width = w.elimination, DEPTH + 1
    for i in range(depth):
        row = (known - 1 - i) % width
        change = w.residual_changes[row * size :][:size]
        w.gram[newest * width + row] = w.gram[row * width + newest] = _dot(change, d_residual)
        system[i * width + DEPTH] = _dot(change, residual)
    for i in range(depth):
        for j in range(depth):
            system[i * width + j] = w.gram[(known - 1 - i) % width * width + (known - 1 - j) % width]
        system[i * width + i] = system[i * width + i] * (1 + 1e-10) + 1e-300
    _eliminate(system, depth)

    for k in range(size):
        answer[k] -= (1 - damping) * residual[k]
    for i in range(depth):
        row, weight = (known - 1 - i) % width, system[i * width + DEPTH]
        d_residual, d_answer = w.residual_changes[row * size :][:size], w.answer_changes[row * size :][:size]
        for k in range(size):
            answer[k] -= weight * (d_answer[k] - (1 - damping) * d_residual[k])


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
