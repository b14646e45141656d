"""The keys of an EV charger: those of its blocks, and those that choose among them."""

from typing import Literal

import numpy as np

from dynsim.devices.blocks import (
    ac_meters,
    battery,
    dc_link,
    negative_sequence,
    pll,
    reactive_loop,
    replaceable,
    ride_through,
    session,
)
from dynsim.devices.ev_charger import (
    dc_dc,
    energy_limit,
    laws,
    power_loop,
    schedule,
    setpoint_law,
    voltage_law,
)
from dynsim.modelling import key


class Keys(
    replaceable.Keys,
    setpoint_law.Keys,
    voltage_law.Keys,
    schedule.Keys,
    laws.Keys,
    ride_through.Keys,
    battery.Keys,
    dc_dc.Keys,
    power_loop.Keys,
    reactive_loop.Keys,
    dc_link.Keys,
    pll.Keys,
    ac_meters.Keys,
    negative_sequence.Keys,
    energy_limit.Keys,
    session.Keys,
):
    current_limit: Literal["each_axis", "p_priority", "q_priority"] = key(
        "Shape of the current limit i_max_pu", "each_axis"
    )
    overcurrent_trip: bool = key(
        "Whether the charger trips when its bridge loses current control; otherwise the run warns", False
    )
    bidirectional: bool = key("Whether the charger can feed the network", True)
    resize: bool | None = key(
        "Whether the preset's ohms and volts scale with kv and rating_kva; by default only if necessary",
        None,
    )

    @property
    def soc_wanted(self) -> float:
        target = self.soc_max if self.soc_target is None else self.soc_target
        return np.minimum(target, self.soc_on_arrival + self.energy_limit_kwh / self.battery_kwh)

    @property
    def p_min_pu(self) -> float:
        return -1.0 * self.bidirectional
