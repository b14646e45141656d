"""Compiled: Anderson acceleration's passes over the unknowns, a range of spans at a time.

Each span keeps its own part of a product, so the sum is the same however the spans are shared.
"""

from typing import Any

from dynsim.engine.codegen.instructions import add_in_any_order, stretch
from dynsim.engine.storage.workspace import Workspace

DEPTH = 10  # secants, at most
SPAN = 256  # unknowns


def take_guess(w: Workspace, first: int, last: int) -> None:
    start, end = _spans(w, first, last)
    unknowns, guess = stretch(w.anderson.unknowns, start, end), stretch(w.anderson.guess, start, end)
    for k in range(len(guess)):
        guess[k] = unknowns[k]


def note_secant(w: Workspace, first: int, last: int, continues: bool) -> None:
    """And multiply each kept change of the residual by the residual and by the newest change."""
    for span in range(first, last):
        start, end = _spans(w, span, span + 1)
        answer, guess = stretch(w.anderson.unknowns, start, end), stretch(w.anderson.guess, start, end)
        residual = stretch(w.anderson.residual, start, end)
        products = stretch(w.anderson.products, 2 * DEPTH * span, 2 * DEPTH * (span + 1))
        for k in range(len(residual)):
            residual[k] = answer[k] - guess[k]
        d_residual, d_answer = _secant(w, 0, start, end)
        if continues:
            for k in range(len(residual)):
                d_residual[k] += residual[k]
                d_answer[k] += answer[k]
        # The row after the newest holds minus the last answer and residual, waiting for these.
        next_residual, next_answer = _secant(w, -1, start, end)
        for k in range(len(residual)):
            next_residual[k], next_answer[k] = -residual[k], -answer[k]
        for age in range(min(w.anderson.secants, w.anderson.depth)):
            change = _secant(w, age, start, end)[0]
            products[age], products[DEPTH + age] = _dots(change, residual, d_residual)


def apply_secants(w: Workspace, first: int, last: int, damping: float) -> None:
    """With the weights that the elimination has left."""
    start, end = _spans(w, first, last)
    answer, residual = stretch(w.anderson.unknowns, start, end), stretch(w.anderson.residual, start, end)
    for k in range(len(answer) if damping < 1 else 0):
        answer[k] -= (1 - damping) * residual[k]
    for age in range(min(w.anderson.secants, w.anderson.depth)):
        d_residual, d_answer = _secant(w, age, start, end)
        weight = w.anderson.elimination[age * (DEPTH + 1) + DEPTH]
        for k in range(len(answer)):
            answer[k] -= weight * (d_answer[k] - (1 - damping) * d_residual[k])


def row_of(w: Workspace, age: int) -> int:
    """Where in the ring a secant is kept. The newest has age 0."""
    row = w.anderson.newest_row - age
    return row + w.anderson.depth + 1 if row < 0 else 0 if row > w.anderson.depth else row


def _spans(w: Workspace, first: int, last: int) -> tuple[int, int]:
    return first * SPAN, min(last * SPAN, w.anderson.mixed)


def _secant(w: Workspace, age: int, start: int, end: int) -> tuple[Any, Any]:
    """A change of the residual, and the change of the answer that went with it."""
    row = row_of(w, age) * w.anderson.mixed
    start, end = row + start, row + end
    return stretch(w.anderson.residual_changes, start, end), stretch(w.anderson.answer_changes, start, end)


def _dots(a: Any, b: Any, c: Any) -> tuple[float, float]:
    """a · b and a · c"""
    ab = ac = 0.0
    for k in range(len(a)):
        ab, ac = add_in_any_order(ab, a[k] * b[k]), add_in_any_order(ac, a[k] * c[k])
    return ab, ac
