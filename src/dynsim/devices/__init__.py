"""Device models: one file a model, with the blocks and control laws that they share beside them."""

from dynsim.devices.charger_keys import Charger
from dynsim.devices.induction_motor import Motor
from dynsim.devices.load import Load
from dynsim.devices.pv_inverter import PvInverter
from dynsim.devices.v2b_charger import V2bCharger
from dynsim.modelling import Parameters

__all__: list[str] = []

TYPES: dict[str, type[Parameters]] = {
    "ev_charger": Charger,
    "v2b_charger": V2bCharger,
    "pv_inverter": PvInverter,
    "induction_motor": Motor,
    "load": Load,
}
