"""All that changes in the workspace while the loop runs."""

from typing import Any

import numpy as np

from dynsim.engine.workspace import Workspace

_ARRAYS = (
    "memory", "node_volts", "volts", "anchor", "slope", "amps", "amps_solved", "profile_cursor",
    "profile_now", "stop_since_s", "stop_excess", "island_gain",
)  # fmt: skip
_NUMBERS = (
    "anchored_s", "trending",
    "t", "due_s", "last_step_s", "cuts", "calm_steps", "slow", "next_sample_s", "lowest_squared",
    "lowest_node", "lowest_at_s", "steps", "cut_steps", "solves", "loose_solves",
)  # fmt: skip


def snapshot(w: Workspace) -> dict[str, Any]:
    return {name: np.array(getattr(w, name, ())) for name in (*_ARRAYS, *_NUMBERS)}


def restore(w: Workspace, saved: dict[str, Any], *, numbers_only: bool = False) -> None:
    for name in () if numbers_only else _ARRAYS:
        if len(saved[name]):
            getattr(w, name)[:] = saved[name]
    for name in _NUMBERS:
        setattr(w, name, saved.get(name, 0))
