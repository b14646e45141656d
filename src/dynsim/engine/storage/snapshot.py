"""Copying the workspace's `saved` fields out, and putting them back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dynsim.engine.codegen.struct import Array
from dynsim.engine.storage.workspace import Workspace

Snapshot = Mapping[str, Any]


def snapshot(w: Workspace) -> Snapshot:
    return {field.saved: field.copy_of(struct) for struct, field in w.saved_fields}


def restore(w: Workspace, saved: Snapshot, *, numbers_only: bool = False) -> None:
    for struct, field in w.saved_fields:
        if not isinstance(field, Array):
            setattr(struct, field.name, saved.get(field.saved, 0))  # an older version's checkpoint has fewer
        elif not numbers_only:
            getattr(struct, field.name)[: np.size(saved[field.saved])] = saved[field.saved]
