"""The models again in plain SciPy, to check dynsim against. It shares no code with it."""

from .cases import CASES, run
from .charger import Chargers
from .lot import run_lot
from .motor import run_motor
from .network import Shunt, block_load, fault
from .simulation import simulate

__all__ = ["CASES", "Chargers", "Shunt", "block_load", "fault", "run", "run_lot", "run_motor", "simulate"]
