"""Device models, and the blocks that they are assembled from.

The layers above find a model here: by the `type` that a case names, or by its part in a network.
"""

from dynsim.devices.controls.capacitor_control import BankControl
from dynsim.devices.controls.load_shedding import Shedding
from dynsim.devices.controls.regulator import RegulatorControl
from dynsim.devices.controls.storage_control import StorageControl
from dynsim.devices.controls.transfer_switch import TransferSwitch
from dynsim.devices.ev_charger.charger import Charger
from dynsim.devices.loads.inverter import Inverter
from dynsim.devices.loads.static_load import Load
from dynsim.devices.loads.storage import Storage
from dynsim.devices.machines.air_conditioner import AirConditioner
from dynsim.devices.machines.induction_motor import Motor
from dynsim.devices.machines.synchronous.model import SynchronousGenerator
from dynsim.devices.meters import frequency, network
from dynsim.devices.protection.arc import Arc
from dynsim.devices.protection.fuse import Fuse
from dynsim.devices.protection.limit_relay import LimitRelay
from dynsim.devices.protection.overcurrent import Overcurrent
from dynsim.devices.pv_inverter.model import PvInverter
from dynsim.devices.sources.voltage_source import Source
from dynsim.devices.v2b_charger.model import V2bCharger
from dynsim.modelling import Equations, Parameters

__all__: list[str] = []

TYPES: dict[str, type[Parameters]] = {
    "ev_charger": Charger,
    "v2b_charger": V2bCharger,
    "pv_inverter": PvInverter,
    "induction_motor": Motor,
    "air_conditioner": AirConditioner,
    "synchronous_generator": SynchronousGenerator,
    "load": Load,
}
CUSTOMER_TYPE = "load"  # of the loads and injections that come with a network
NETWORK_TYPES: dict[str, type[Parameters]] = {"inverter": Inverter, "storage": Storage}  # no case names these

# What a network's file, or a case's own tables, bring beside devices.
PARTS: dict[str, type[Parameters]] = {
    "source": Source,
    "regulator": RegulatorControl,
    "capacitor control": BankControl,
    "storage control": StorageControl,
    "transfer": TransferSwitch,
    "shedding": Shedding,
    "fuse": Fuse,
    "overcurrent relay": Overcurrent,
    "limit relay": LimitRelay,
    "arc": Arc,
    "meter": network.Meter,
}
METERS: dict[str, Equations] = {
    "node": network.NODE,
    "node wave": network.NODE_WAVE,
    "element wave": network.BRANCH_WAVES,
    "bus": network.BUS,
    "element": network.BRANCH,
    "frequency": frequency.FREQUENCY,
}
