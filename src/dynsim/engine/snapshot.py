"""All that changes in the workspace while the loop runs."""

from typing import Any

import numpy as np

from dynsim.engine.workspace import Workspace

_ARRAYS = (
    "memory", "node_volts", "volts", "anchor", "slope", "amps", "amps_solved", "profile_cursor",
    "profile_now", "stop_since_s", "stop_excess", "island_gain", "gram",
)  # fmt: skip
_SECANTS = ("residual_changes", "answer_changes")
_NUMBERS = (
    "anchored_s", "trending", "secants", "depth", "mixed",
    "t", "due_s", "last_step_s", "cuts", "calm_steps", "slow", "next_sample_s", "lowest_squared",
    "lowest_node", "lowest_at_s", "highest_squared", "highest_node", "highest_at_s",
    "steps", "cut_steps", "solves", "loose_solves",
)  # fmt: skip


def snapshot(w: Workspace) -> dict[str, Any]:
    in_use = min(w.secants, w.depth) + 1
    secants = {name: getattr(w, name)[: in_use * w.mixed].copy() for name in _SECANTS}
    return {name: np.array(getattr(w, name)) for name in (*_ARRAYS, *_NUMBERS)} | secants


def restore(w: Workspace, saved: dict[str, Any], *, numbers_only: bool = False) -> None:
    for name in () if numbers_only else _ARRAYS + _SECANTS:
        getattr(w, name)[: len(saved[name])] = saved[name]
    for name in _NUMBERS:
        setattr(w, name, saved.get(name, 0))  # an older version's checkpoint has fewer
