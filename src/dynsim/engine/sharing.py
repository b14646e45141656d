"""Compiled: sharing a kernel's sweep among threads. Blocks are independent, so the numbers do not change.

Each thread has its own pieces of the sweep, whose states thus stay in its core's caches. It then takes those
that others have not begun, so a thread that the system has put aside holds up only the piece it is in.
"""

from typing import Any

from dynsim.engine.chores import (
    COUNT_MOVED,
    FOLLOW_TREND,
    NOTE_SOLVED,
    RENEW_TREND,
    SENSE,
    count_moved,
    follow,
    note_solved,
    renew,
    sense,
)
from dynsim.engine.compiling.instructions import add_shared, claim_shared, read_shared
from dynsim.engine.compiling.struct import address_of, call
from dynsim.engine.workspace import group_at, step_at

LEAST_BLOCKS = 16  # below this, handing out costs more than it saves
PIECES_A_THREAD = 6

# Places in `w.shared`, a cache line apart. All but TOTAL and DISMISSED only count up.
LINE = 8
OFFERED, FINISHED, TOTAL, DISMISSED, CLAIMS = 0, LINE, LINE + 1, 2 * LINE, 3 * LINE


def shared_size(threads: int) -> int:
    return CLAIMS + LINE * PIECES_A_THREAD * threads


def sweep(w: Any, group: Any, kernel: int) -> int:
    """Run a kernel over a whole group. Gives the sum of what it counts, or 0 if it has no such kernel."""
    if not kernel:
        return 0
    if is_shared(w, group):
        return share(w, kernel, address_of(group), 0.0)
    return call(kernel, group, step_at(w.step), 0, group.blocks)


def is_shared(w: Any, group: Any) -> bool:
    """A unit without states is computed sooner than its voltage gets to another core."""
    return w.threads > 1 and group.blocks >= LEAST_BLOCKS and group.continuous > 0


def share(w: Any, kernel: int, group: int, argument: float) -> int:
    """Have all threads do a kernel or a chore."""
    shared = w.shared
    w.job_kernel, w.job_group, w.job_argument, shared[TOTAL] = kernel, group, argument, 0
    add_shared(shared, OFFERED, 1)
    take_pieces(w, 0, shared[OFFERED])
    while read_shared(shared, FINISHED) < shared[OFFERED] * PIECES_A_THREAD * w.threads:
        pass
    return shared[TOTAL]


def take_pieces(w: Any, thread: int, job: int) -> None:
    """Its own from the first, then the others' from the last. A piece counts the jobs it was claimed for."""
    shared, pieces, home = w.shared, PIECES_A_THREAD * w.threads, PIECES_A_THREAD * thread
    for turn in range(pieces):
        piece = home + turn if turn < PIECES_A_THREAD else (home + PIECES_A_THREAD - 1 - turn) % pieces
        claims = CLAIMS + LINE * piece
        if read_shared(shared, claims) < job and claim_shared(shared, claims, job - 1):
            add_shared(shared, TOTAL, do_piece(w, piece, pieces))
            add_shared(shared, FINISHED, 1)


def do_piece(w: Any, piece: int, pieces: int) -> int:
    kernel = w.job_kernel
    if kernel in (FOLLOW_TREND, RENEW_TREND):
        for k in range(len(w.solution_parts) - 1):
            start, size = w.solution_parts[k], w.solution_parts[k + 1] - w.solution_parts[k]
            first, end = start + piece * size // pieces, start + (piece + 1) * size // pieces
            if kernel == FOLLOW_TREND:
                follow(w, first, end, w.job_argument)
            else:
                renew(w, first, end, w.job_argument)
        return 0
    group = group_at(w.job_group)
    first, last = piece * group.blocks // pieces, (piece + 1) * group.blocks // pieces
    if kernel == SENSE:
        sense(w, group, first, last)
        return 0
    if kernel == NOTE_SOLVED:
        note_solved(w, group, first, last)
        return 0
    if kernel == COUNT_MOVED:
        return count_moved(w, group, first, last, w.job_argument)
    return call(kernel, group, step_at(w.step), first, last)


def assist(w: Any, thread: int) -> None:
    """What the other threads do while the first one steps."""
    done = 0
    while not read_shared(w.shared, DISMISSED):
        job = read_shared(w.shared, OFFERED)
        if job != done:
            take_pieces(w, thread, job)
            done = job
