"""A car's battery, per unit on its nominal voltage and the charger's rating."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from dynsim.modelling import NEVER, Parameters, interpolate, key


class Keys(Parameters):
    battery: Literal["constant", "lithium"] = key(
        "Battery model, with a constant or a charge-dependent voltage", "constant"
    )
    ocv_soc: tuple[float, ...] = key(
        "lithium: states of charge of the open-circuit voltage curve", (0, 0.05, 0.1, 0.2, 0.5, 0.8, 1)
    )
    ocv_pu: tuple[float, ...] = key(
        "lithium: open-circuit voltage at each point of ocv_soc", (0.81, 0.91, 0.94, 0.965, 1.0, 1.07, 1.135)
    )
    r_battery_pu: float = key("lithium: internal resistance", 0.02, gt=0)
    i_charge_pu: float = key("lithium: greatest charging current", 1.5, gt=0)
    v_full_pu: float = key("lithium: terminal voltage that charging never exceeds", 1.135, gt=0)

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield len(self.ocv_soc) == len(self.ocv_pu) > 1, "ocv_soc and ocv_pu must be equally long"
        yield all(low < high for low, high in pairwise(self.ocv_soc)), "ocv_soc must rise"
        yield min(self.ocv_pu) > 0, "ocv_pu must be positive"


class State(NamedTuple):
    soc: float


def constant(soc: float, p: Keys) -> tuple[float, float, float]:
    """Open-circuit voltage, resistance, and the greatest charging current."""
    return 1.0, 0.0, NEVER


def lithium(soc: float, p: Keys) -> tuple[float, float, float]:
    """Constant current, then constant voltage."""
    ocv = interpolate(soc, p.ocv_soc, p.ocv_pu)
    return ocv, p.r_battery_pu, min(p.i_charge_pu, max(p.v_full_pu - ocv, 0.0) / p.r_battery_pu)


BATTERIES = {"constant": constant, "lithium": lithium}
