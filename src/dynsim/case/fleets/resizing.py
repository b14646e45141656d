"""A preset's ohms, henries and volts, carried per unit to a device of another voltage or rating."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dynsim.case.wiring.device_set import DeviceSet


def resized(
    devices: DeviceSet, presets: Sequence[Mapping[str, Any]], written: Mapping[str, Any]
) -> DeviceSet:
    """`presets` lie one over the other. `written` tells, by key, which devices have a value of their own."""
    values, changed = devices.values, {}
    for name, (of_kv, of_rating) in devices.declared.sized_keys.items():
        rated: dict[str, Any] = {}
        factor = 1.0
        for preset in presets:
            rated |= preset
            if name in preset:
                factor = (values["kv"] / float(rated["kv"])) ** of_kv
                factor *= (values["rating_kva"] / float(rated["rating_kva"])) ** of_rating
        if np.all(factor == 1):
            continue
        wanted = devices.keys.cannot_work_with(name) if values["resize"] is None else values["resize"]
        if np.any(chosen := wanted & ~np.asarray(written[name])):
            changed[name] = np.broadcast_to(
                values[name] * np.where(chosen, factor, 1), len(devices.names)
            ).copy()
    return replace(devices, values=values | changed) if changed else devices
