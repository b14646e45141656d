"""The ratings of a result's devices, from the case that it keeps."""

import math
from typing import NamedTuple

import numpy as np

from dynsim.results import Results

_RATING_KEYS = ("kv", "rating_kva", "rated_hp", "rated_kw", "efficiency", "power_factor")


class Rating(NamedTuple):
    kva: float
    kv: float
    phases: int

    @property
    def amperes(self) -> float:
        """The line current."""
        return self.kva / (self.kv * (math.sqrt(3) if self.phases > 1 else 1))


def device_ratings(results: Results) -> dict[str, Rating]:
    """By name. A device with neither a `rating_kva` nor a nameplate, such as a load, is left out."""
    ratings = {}
    for devices in results.case.get("devices", ()):
        kva = devices.get("rating_kva")
        if devices["type"] == "induction_motor":
            from dynsim.devices import TYPES
            from dynsim.modelling.batch import Columns

            keys = {k: None if devices.get(k) is None else np.array(devices[k]) for k in _RATING_KEYS}
            kva = Columns(TYPES["induction_motor"], keys).base_kva
        if kva is not None and devices.get("kv") is not None:
            for name, one_kva, kv in np.broadcast(devices["name"], kva, devices["kv"]):
                ratings[str(name)] = Rating(float(one_kva), float(kv), devices["phases"])
    return ratings
