"""Solving and stepping a system of a network and devices. It knows no model by name.

The rest of dynsim uses only what is exported here. The workspace, `System.w`, is the engine's own.
"""

from dynsim.engine.assembly import Failure, Settings, SystemDescription
from dynsim.engine.diagnosis import (
    fastest_state,
    flipping_device,
    largest_drift,
    runaway,
    unbalanced_node,
    unsettled_device,
)
from dynsim.engine.equilibria import JUMP_WIDTH_PU
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.handover import transfer
from dynsim.engine.initialisation import HuntingMonitor, find_operating_point
from dynsim.engine.small_signal.linearisation import linearise
from dynsim.engine.small_signal.stability import (
    NEUTRAL_PER_S,
    Mode,
    leading,
    spectrum,
    stability,
    summed,
    unstable_mode,
)
from dynsim.engine.storage.workspace import DONE, PAUSED, STOPPED, VECTOR
from dynsim.engine.system import System
from dynsim.engine.waves.impedances import Impedances

__all__ = [
    "DONE",
    "JUMP_WIDTH_PU",
    "NEUTRAL_PER_S",
    "PAUSED",
    "STOPPED",
    "VECTOR",
    "DeviceGroup",
    "Failure",
    "HuntingMonitor",
    "Impedances",
    "Mode",
    "Settings",
    "System",
    "SystemDescription",
    "fastest_state",
    "find_operating_point",
    "flipping_device",
    "largest_drift",
    "leading",
    "linearise",
    "runaway",
    "spectrum",
    "stability",
    "summed",
    "transfer",
    "unbalanced_node",
    "unsettled_device",
    "unstable_mode",
]
