"""Compiled: Anderson acceleration of the iteration `guess → answer` on the workspace's unknowns.

The network changes little from step to step, so the secants of earlier steps speed up this one's iteration.
"""

from typing import Any

import numpy as np

from dynsim.engine.chores import APPLY_SECANTS, NOTE_SECANT, TAKE_GUESS
from dynsim.engine.secants import DEPTH, SPAN, row_of
from dynsim.engine.sharing import LEAST_NUMBERS, divide

LEAST_DAMPING = 1e-6


def residual_size(w: Any) -> float:
    """The greatest difference between answer and guess; NaN if any is."""
    answer, guess = w.unknowns, w.guess
    greatest = 0  # compared by their bits, which can be done in vectors and puts NaN on top
    for k in range(len(answer)):
        greatest = max(greatest, int(np.float64(abs(answer[k] - guess[k])).view(np.int64)))
    return np.int64(greatest).view(np.float64)


def set_scope(w: Any, depth: int, unknowns: int) -> None:
    """Keep so many secants, DEPTH at most, of the first so many unknowns."""
    if depth != w.depth or unknowns != w.mixed:
        w.secants, w.depth, w.mixed = 0, depth, unknowns


def take_guess(w: Any) -> None:
    _over_spans(w, TAKE_GUESS, 0.0)


def mix(w: Any, continues: bool, damping: float) -> None:
    """Replace the answer by the next guess. An iteration that `continues` the last one adds a secant."""
    w.secants += continues
    w.newest_row = newest = (w.secants - 1) % (w.depth + 1)
    spans = _over_spans(w, NOTE_SECANT, 1.0 * continues)
    depth, system, width = min(w.secants, w.depth), w.elimination, DEPTH + 1
    for i in range(depth):
        by_residual = by_newest = 0.0
        for span in range(spans):
            by_residual += w.products[2 * DEPTH * span + i]
            by_newest += w.products[2 * DEPTH * span + DEPTH + i]
        if continues:
            w.gram[newest * width + row_of(w, i)] = w.gram[row_of(w, i) * width + newest] = by_newest
        system[i * width + DEPTH] = by_residual
    for i in range(depth):
        for j in range(depth):
            system[i * width + j] = w.gram[row_of(w, i) * width + row_of(w, j)]
        system[i * width + i] = system[i * width + i] * (1 + 1e-10) + 1e-300
    _eliminate(system, depth)
    _over_spans(w, APPLY_SECANTS, damping)


def _over_spans(w: Any, chore: int, argument: float) -> int:
    """Gives their number."""
    spans = (w.mixed + SPAN - 1) // SPAN
    divide(w, chore, 0, spans, LEAST_NUMBERS // SPAN, argument)
    return spans


def unmix(w: Any, damping: float) -> None:
    """Take the plain iteration's next guess after all."""
    for k in range(len(w.unknowns)):
        w.unknowns[k] = w.guess[k] + damping * w.residual[k]


def relax(w: Any, damping: float) -> float:
    """A damped plain iteration. The damping factor is halved when the residual turns back, and else grows."""
    answer, guess, residual, agreement = w.unknowns, w.guess, w.residual, 0.0
    for k in range(len(answer)):
        agreement += residual[k] * (answer[k] - guess[k])
        residual[k] = answer[k] - guess[k]
    damping = max(damping / 2, LEAST_DAMPING) if agreement < 0 else min(1.15 * damping, 1.0)
    unmix(w, damping)
    return damping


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
