"""Compiled: sharing a kernel's sweep among threads. Blocks are independent, so the numbers do not change.

Each thread has its own pieces of the sweep, whose states thus stay in its core's caches. It then takes those
that others have not begun, so a thread that the system has put aside delays nobody.
"""

from typing import Any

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
    if w.threads < 2 or group.blocks < LEAST_BLOCKS:
        return call(kernel, group, step_at(w.step), 0, group.blocks)
    shared = w.shared
    w.job_group, w.job_kernel, shared[TOTAL] = address_of(group), kernel, 0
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
            group = group_at(w.job_group)
            first, last = piece * group.blocks // pieces, (piece + 1) * group.blocks // pieces
            add_shared(shared, TOTAL, call(w.job_kernel, group, step_at(w.step), first, last))
            add_shared(shared, FINISHED, 1)


def assist(w: Any, thread: int) -> None:
    """What the other threads do while the first one steps."""
    done = 0
    while not read_shared(w.shared, DISMISSED):
        job = read_shared(w.shared, OFFERED)
        if job != done:
            take_pieces(w, thread, job)
            done = job
