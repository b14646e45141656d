"""Whether a group can take a batch that it was not laid out for."""

from dataclasses import replace
from typing import Any

import numpy as np

from dynsim.base.profile import Profile
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.groups.parameter_rows import ParameterRows
from dynsim.modelling.batch import Batch


def fitted(group: DeviceGroup, batch: Batch, rows: ParameterRows) -> ParameterRows | None:
    """The rows with the group's own profiles in place of equal ones, or None if it has no room for them."""
    if (
        not group.adjustable
        or (group.type, group.equations, group.rows.layout) != (batch.type, batch.equations, rows.layout)
        or not all(name in group.instances_of for name in batch.names)
        or (batch.has_terminal and not group.has_admittance and np.any(batch.keys.admittance_pu))
    ):
        return None
    given = {key: np.ravel(np.asarray(profiles, object)) for key, profiles in rows.profiles.items()}
    own: dict[Any, Any] = {one: one for one in (None, *group.all_profiles)}
    for profile in {one for each in given.values() for one in each} - own.keys():
        own[profile] = next((one for one in group.all_profiles if _is_same(one, profile)), None)
        if own[profile] is None:
            return None
    return replace(rows, profiles={key: np.array([own[one] for one in each]) for key, each in given.items()})


def _is_same(one: Profile, other: Profile) -> bool:
    fields = ("held", "period_s", "on_clock", "delay_s", "times_s", "values")
    return all(np.array_equal(getattr(one, field), getattr(other, field)) for field in fields)
