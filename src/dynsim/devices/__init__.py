"""Device models: one file a model, with the blocks and control laws that they share beside them."""

from dynsim.devices.ev_charger import Charger
from dynsim.devices.load import Load
from dynsim.devices.pv_inverter import PvInverter
from dynsim.modelling import Parameters

__all__: list[str] = []

TYPES: dict[str, type[Parameters]] = {"ev_charger": Charger, "load": Load, "pv_inverter": PvInverter}
