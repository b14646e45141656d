"""Compiled: quasi-static steps in which many cars come, go or fill up, and share the step's solves.

Each such device is taken alone to its own moment, so its energy stays exact. See docs/how-to/long_runs.md.
"""

from dynsim.base.times import NEVER
from dynsim.engine.codegen.struct import address_of
from dynsim.engine.parallel.scheduler import sweep
from dynsim.engine.parallel.tasks import do
from dynsim.engine.storage.workspace import LANES, Group, Workspace, group_at

LEAST_SHARING = 3  # fewer moments get a step each


def own_due_s(group: Group, lane: int) -> float:
    return group.signals[((lane // LANES) * group.signal_rows + group.own_due_row) * LANES + lane % LANES]


def first_own_due_s(group: Group) -> float:
    first_s = NEVER
    for lane in range(group.instances if group.has_own_due else 0):
        first_s = min(first_s, own_due_s(group, lane))
    return first_s


def worth_sharing(w: Workspace, until_s: float) -> bool:
    count = 0
    for address in w.groups.sharing:
        group = group_at(address)
        for lane in range(group.instances):
            count += own_due_s(group, lane) < until_s
    return count >= LEAST_SHARING


def keep_states(w: Workspace) -> None:
    """In case the step fails."""
    for address in w.groups.switching:
        group = group_at(address)
        kept, states = group.kept_states, group.states
        for k in range(len(states)):
            kept[k] = states[k]
        for lane in range(group.instances if group.has_own_due else 0):
            kept[len(states) + lane] = own_due_s(group, lane)


def put_states_back(w: Workspace) -> None:
    for address in w.groups.switching:
        group = group_at(address)
        kept, states, group.moves = group.kept_states, group.states, 0
        for k in range(len(states)):
            states[k] = kept[k]
        for lane in range(group.instances if group.has_own_due else 0):
            place = ((lane // LANES) * group.signal_rows + group.own_due_row) * LANES + lane % LANES
            group.signals[place] = kept[len(states) + lane]


def step_alone(w: Workspace, again: bool) -> None:
    """First through their moments; `again`, once the voltages are known, from the last of those."""
    w.step.again = again
    for address in w.groups.sharing:
        group = group_at(address)
        do(w, group.step_alone, address_of(group), 0, group.blocks, 0.0)


def others_switch(w: Workspace) -> bool:
    """Whether a control, say, has noticed something. The step must then be shorter, to find when."""
    changes = 0
    for address in w.groups.switching:
        group = group_at(address)
        changes += 0 if group.has_own_due else sweep(w, group, group.switch)
    return changes > 0


def any_moved(w: Workspace) -> bool:
    moves = 0
    for address in w.groups.sharing:
        moves += group_at(address).moves
    return moves > 0
