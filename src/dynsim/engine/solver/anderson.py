"""Compiled: Anderson acceleration of the iteration `guess → answer` on the workspace's unknowns.

The network changes little from step to step, so the secants of earlier steps speed up this one's iteration.
"""

from typing import Any

import numpy as np

from dynsim.engine.parallel.scheduler import LEAST_NUMBERS, divide
from dynsim.engine.parallel.secant_tasks import DEPTH, SPAN, row_of
from dynsim.engine.parallel.tasks import APPLY_SECANTS, NOTE_SECANT, TAKE_GUESS
from dynsim.engine.storage.workspace import Workspace

LEAST_DAMPING = 1e-6


def residual_size(w: Workspace) -> float:
    """The greatest difference between answer and guess; NaN if any is."""
    answer, guess = w.anderson.unknowns, w.anderson.guess
    greatest = 0  # compared by their bits, which can be done in vectors and puts NaN on top
    for k in range(len(answer)):
        greatest = max(greatest, int(np.float64(abs(answer[k] - guess[k])).view(np.int64)))
    return np.int64(greatest).view(np.float64)


def set_scope(w: Workspace, depth: int, unknowns: int) -> None:
    """Keep so many secants, DEPTH at most, of the first so many unknowns."""
    if depth != w.anderson.depth or unknowns != w.anderson.mixed:
        w.anderson.secants, w.anderson.depth, w.anderson.mixed = 0, depth, unknowns


def take_guess(w: Workspace) -> None:
    _over_spans(w, TAKE_GUESS, 0.0)


def keep_guess(w: Workspace) -> None:
    for k in range(len(w.anderson.unknowns)):
        w.anderson.unknowns[k] = w.anderson.guess[k]


def mix(w: Workspace, continues: bool, damping: float, trusted: int) -> None:
    """Replace the answer by the next guess, from the `trusted` newest secants.

    An iteration that `continues` the last one adds a secant.
    """
    w.anderson.secants += continues
    w.anderson.newest_row = newest = (w.anderson.secants - 1) % (w.anderson.depth + 1)
    spans = _over_spans(w, NOTE_SECANT, 1.0 * continues)
    depth, normal, width = min(w.anderson.secants, w.anderson.depth), w.anderson.elimination, DEPTH + 1
    for i in range(depth):
        by_residual = by_newest = 0.0
        for span in range(spans):
            by_residual += w.anderson.products[2 * DEPTH * span + i]
            by_newest += w.anderson.products[2 * DEPTH * span + DEPTH + i]
        if continues:
            w.anderson.gram[newest * width + row_of(w, i)] = w.anderson.gram[
                row_of(w, i) * width + newest
            ] = by_newest
        normal[i * width + DEPTH] = by_residual
    for i in range(depth):
        for j in range(depth):
            normal[i * width + j] = w.anderson.gram[row_of(w, i) * width + row_of(w, j)]
        normal[i * width + i] = normal[i * width + i] * (1 + 1e-10) + 1e-300
    _eliminate(normal, min(depth, trusted))
    for i in range(trusted, depth):
        normal[i * width + DEPTH] = 0.0
    _over_spans(w, APPLY_SECANTS, damping)


def _over_spans(w: Workspace, task: int, argument: float) -> int:
    """Gives their number."""
    spans = (w.anderson.mixed + SPAN - 1) // SPAN
    divide(w, task, 0, spans, LEAST_NUMBERS // SPAN, argument)
    return spans


def unmix(w: Workspace, damping: float) -> None:
    """Take the plain iteration's next guess after all."""
    for k in range(len(w.anderson.unknowns)):
        w.anderson.unknowns[k] = w.anderson.guess[k] + damping * w.anderson.residual[k]


def relax(w: Workspace, damping: float) -> float:
    """A damped plain iteration. The damping factor is halved when the residual turns back, and else grows."""
    answer, guess, residual, agreement = w.anderson.unknowns, w.anderson.guess, w.anderson.residual, 0.0
    for k in range(len(answer)):
        agreement += residual[k] * (answer[k] - guess[k])
        residual[k] = answer[k] - guess[k]
    damping = max(damping / 2, LEAST_DAMPING) if agreement < 0 else min(1.15 * damping, 1.0)
    unmix(w, damping)
    return damping


def _eliminate(normal: Any, depth: int) -> None:
    """Gauss-Jordan on a positive definite system whose right side, then solution, is column DEPTH."""
    width = DEPTH + 1
    for i in range(depth):
        for other in range(depth):
            factor = normal[other * width + i] / normal[i * width + i] if other != i else 0.0
            for j in range(i, width):
                normal[other * width + j] -= factor * normal[i * width + j]
    for i in range(depth):
        normal[i * width + DEPTH] /= normal[i * width + i]
