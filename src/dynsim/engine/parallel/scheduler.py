"""Compiled: sharing a job among threads. Its items are independent, so the numbers do not change.

A thread does the same piece of each job, so the piece's numbers stay in its core's caches. To move them
costs more than to wait, so it takes another's piece only if that has not been begun.
"""

from dynsim.engine.codegen.instructions import add_shared, claim_shared, read_shared
from dynsim.engine.codegen.struct import address_of
from dynsim.engine.parallel.tasks import do
from dynsim.engine.storage.workspace import Group, Workspace

LEAST_BLOCKS, LEAST_NUMBERS = 16, 2048  # below this, handing out costs more than it saves
IDLE_TURNS = 10_000_000  # about 10 ms, which outlasts Python's work between two requests

# Places in `w.threads.shared`, a cache line apart. All but TOTAL and WANTED only count up.
LINE = 8
OFFERED, FINISHED, TOTAL, WANTED, CLAIMS = 0, LINE, LINE + 1, 2 * LINE, 3 * LINE


def shared_size(threads: int) -> int:
    return CLAIMS + LINE * threads


def sweep(w: Workspace, group: Group, job: int, argument: float = 0.0) -> int:
    """Do a kernel or a task for all of a group's blocks."""
    return divide(w, job, address_of(group), group.blocks, LEAST_BLOCKS, argument) if job else 0


def divide(w: Workspace, job: int, group: int, items: int, least: int, argument: float) -> int:
    """Do a job, with all threads if it has at `least` so many items. Gives the sum of what it counts."""
    if w.threads.count == 1 or items < least:
        return do(w, job, group, 0, items, argument)
    return _share(w, job, group, items, argument)


def _share(w: Workspace, job: int, group: int, items: int, argument: float) -> int:
    shared = w.threads.shared
    w.threads.job, w.threads.job_group, w.threads.job_items, w.threads.job_argument, shared[TOTAL] = (
        job,
        group,
        items,
        argument,
        0,
    )
    add_shared(shared, OFFERED, 1)
    take_pieces(w, 0, shared[OFFERED])
    while read_shared(shared, FINISHED) < shared[OFFERED] * w.threads.count:
        pass
    return shared[TOTAL]


def piece_start(items: int, piece: int, pieces: int) -> int:
    return piece * items // pieces


def take_pieces(w: Workspace, thread: int, offer: int) -> None:
    """Its own, then any that are left. A piece counts the offers that it was claimed for."""
    shared, pieces = w.threads.shared, w.threads.count
    for turn in range(pieces):
        piece = (thread + turn) % pieces
        claims = CLAIMS + LINE * piece
        if read_shared(shared, claims) < offer and claim_shared(shared, claims, offer - 1):
            first, last = (
                piece_start(w.threads.job_items, piece, pieces),
                piece_start(w.threads.job_items, piece + 1, pieces),
            )
            add_shared(
                shared, TOTAL, do(w, w.threads.job, w.threads.job_group, first, last, w.threads.job_argument)
            )
            add_shared(shared, FINISHED, 1)


def assist(w: Workspace, thread: int) -> None:
    """What the other threads do while the first one steps, and for a little longer."""
    shared, done, idle = w.threads.shared, 0, 0
    while idle < IDLE_TURNS:
        offer = read_shared(shared, OFFERED)
        if offer != done:
            take_pieces(w, thread, offer)
            done = offer
        idle = 0 if read_shared(shared, WANTED) else idle + 1
