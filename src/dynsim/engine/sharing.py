"""Which groups' own moments share a quasi-static step, and the room that they need for it."""

from collections.abc import Sequence

import numpy as np

from dynsim.base.times import NEVER
from dynsim.engine.groups.device_group import DeviceGroup, addresses
from dynsim.engine.storage.workspace import MOST_MOVES, Workspace

LEAST_SHARING_DEVICES = 100  # with fewer, a solve for each is cheap
LONGEST_TIMELY_STEP_S = 300.0  # longer steps resolve no control's delay anyway
BRIEF_STEP_S = 30.0  # a law that follows the voltage sees a neighbour come or go to within half of this


def sharing_groups(groups: Sequence[DeviceGroup], how: str) -> list[DeviceGroup]:
    """All that have moments of their own, or none. A device that is in the matrix must switch for all."""
    sharing = [group for group in groups if group.equations.own_due and how != "never"]
    if sum(group.count for group in sharing) < LEAST_SHARING_DEVICES or any(
        group.has_admittance or (how == "exact" and not group.equations.keeps_its_power) for group in sharing
    ):
        return []
    return sharing


def lay_out_sharing(
    w: Workspace, groups: Sequence[DeviceGroup], sharing: Sequence[DeviceGroup], how: str
) -> None:
    for group in (group for group in groups if group.equations.discrete):
        group.struct.kept_states = np.zeros(len(group.struct.states) + group.count)
    for group in sharing:
        group.struct.moves_log = np.zeros(3 * MOST_MOVES * group.count)
    w.groups.sharing, w.clock.share_until_s = addresses(sharing), NEVER
    in_brief = how == "auto" and not all(group.equations.keeps_its_power for group in sharing)
    w.clock.longest_shared_s = BRIEF_STEP_S if in_brief else NEVER
    longest_s = min(w.clock.slow_step_s, w.clock.longest_shared_s)
    w.groups.timely = how == "exact" or (how == "auto" and longest_s <= LONGEST_TIMELY_STEP_S)
