"""How near converters are to their current limit."""

import numpy as np

from dynsim.base.arrays import Flags, Reals
from dynsim.engine.units import Units
from dynsim.engine.workspace import Workspace
from dynsim.modelling.sequences import SEQUENCE_NAMES, phases_of

AT_LIMIT = 0.9999
COLLAPSED_PU = 0.1  # under this voltage a converter's limit may be less than its key says


def share_of_limit(w: Workspace, units: Units) -> Reals:
    """Each unit's greatest line current over its limit; 0 where it is off, or has no limit."""
    equations, everyone = units.equations, np.arange(units.count)
    if equations.i_max_key is None:
        return np.zeros(units.count)
    drawn = dict.fromkeys(SEQUENCE_NAMES, np.zeros(units.count, complex))
    for port, name in enumerate(equations.ports):
        slots = units.slots(everyone, port)
        drawn[name] = w.amps[slots] + units.admittance_pu * w.volts[slots]
    # On their own base, a delta's line currents have the negative sequence reversed.
    negative = np.where(units.parameter("in_delta"), -drawn["negative"], drawn["negative"])
    phases = phases_of((drawn["positive"], negative, drawn["zero"]))  # type: ignore[arg-type]
    return np.abs(phases).max(axis=0) * units.switched_on / units.parameter(equations.i_max_key)


def voltage_pu(w: Workspace, units: Units) -> Reals:
    """At each unit's first port."""
    return abs(w.volts[units.slots(np.arange(units.count), 0)])


def at_current_limit(w: Workspace, units: Units) -> Flags:
    share = share_of_limit(w, units)
    return (share >= AT_LIMIT) | (share > 0) & (voltage_pu(w, units) < COLLAPSED_PU)
