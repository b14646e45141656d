"""Compiled: sharing a kernel's sweep among threads. Blocks are independent, so the numbers do not change.

Each thread claims pieces of the sweep as it gets to them; one that the system has put aside delays nobody.
"""

from typing import Any

from dynsim.engine.compiling.instructions import add_shared, claim_shared, read_shared
from dynsim.engine.compiling.struct import address_of, call
from dynsim.engine.workspace import group_at, step_at

LEAST_BLOCKS = 16  # below this, handing out costs more than it saves
PIECES_A_THREAD = 6

# Places in `w.shared`, a cache line apart. The first three only ever count up.
OFFERED, CLAIMED, FINISHED, TOTAL, DISMISSED = 0, 8, 16, 17, 24
SHARED_SIZE = 32


def sweep(w: Any, group: Any, kernel: int) -> int:
    """Run a kernel over a whole group. Gives the sum of what it counts, or 0 if it has no such kernel."""
    if not kernel:
        return 0
    if w.threads < 2 or group.blocks < LEAST_BLOCKS:
        return call(kernel, group, step_at(w.step), 0, group.blocks)
    shared = w.shared
    w.job_group, w.job_kernel, shared[TOTAL] = address_of(group), kernel, 0
    add_shared(shared, OFFERED, PIECES_A_THREAD * w.threads)
    while read_shared(shared, FINISHED) < shared[OFFERED]:
        take_piece(w)
    return shared[TOTAL]


def take_piece(w: Any) -> None:
    shared = w.shared
    ticket = read_shared(shared, CLAIMED)
    if ticket < read_shared(shared, OFFERED) and claim_shared(shared, CLAIMED, ticket):
        group, pieces = group_at(w.job_group), PIECES_A_THREAD * w.threads
        first, last = ticket % pieces * group.blocks // pieces, (ticket % pieces + 1) * group.blocks // pieces
        add_shared(shared, TOTAL, call(w.job_kernel, group, step_at(w.step), first, last))
        add_shared(shared, FINISHED, 1)


def assist(w: Any) -> None:
    """What the other threads do while the first one steps."""
    while not read_shared(w.shared, DISMISSED):
        take_piece(w)
