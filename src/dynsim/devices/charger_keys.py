"""The keys of an EV charger, and the equations that they choose."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import pairwise, product
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import create_model

from dynsim.base.errors import InputError
from dynsim.devices.batteries import BATTERIES, Battery
from dynsim.devices.charging_laws import LAWS
from dynsim.devices.converter import Converter
from dynsim.devices.current_limits import LIMITERS
from dynsim.devices.ev_charger import Blocks, State, charger_equations
from dynsim.devices.parked_car import ParkedCar
from dynsim.devices.ride_through import HOLDS, RideThrough, protected, unprotected
from dynsim.devices.schedule import Schedule, planned, unplanned
from dynsim.devices.voltage_law import VoltageLaw, regulating
from dynsim.modelling import Equations, key


class Charger(VoltageLaw, Schedule, RideThrough, Battery, Converter, ParkedCar):
    """A grid-following, bidirectional EV charger."""

    default_preset = "level1"
    laws: ClassVar[dict[str, Callable[..., Any]]] = LAWS
    own_law_place: ClassVar[str] = ""  # its file and line

    l_dc_s: float = key("Inductance of the DC/DC converter, as a time constant", gt=0)
    r_dc_pu: float = key("Resistance of the DC/DC converter", ge=0)
    t_power_s: float = key("Time constant of the power error's filter", gt=0)
    kp_p: float = key("Power loop, proportional gain", ge=0)
    ki_p: float = key("Power loop, integral gain", ge=0)
    kp_bat: float = key("Battery-current loop, proportional gain", ge=0)
    ki_bat: float = key("Battery-current loop, integral gain", ge=0)
    current_limit: Literal["each_axis", "p_priority", "q_priority"] = key(
        "The shape of i_max_pu", "each_axis"
    )
    overcurrent_trip: bool = key("Whether it trips when its bridge loses control; otherwise it warns", False)
    bidirectional: bool = key("Whether it can feed the network", True)

    control: Literal["uncontrolled", "smart", "droop", "schedule", "voltage"] = key(
        "The charging law", "uncontrolled"
    )
    soc_target: float | None = key("Charge wanted at departure; by default soc_max", None, ge=0, le=1)
    v_charge_pu: float = key("smart: above this voltage it charges faster than it must", gt=0, lt=2)
    v_discharge_pu: float = key("smart: below this voltage it slows, then discharges", gt=0, lt=2)
    alpha_charge: float = key("smart: steepness above v_charge_pu", ge=0)
    alpha_discharge: float = key("smart: steepness below v_discharge_pu", ge=0)
    droop_v_pu: tuple[float, ...] = key("droop: voltages of the curve", (0.88, 0.92, 0.96), min_length=2)
    droop_p_pu: tuple[float, ...] = key("droop: power at each of them", (-1.0, 0.0, 1.0), min_length=2)

    def equations(self) -> Equations:
        blocks = Blocks(
            self.laws[self.control],
            BATTERIES[self.battery],
            LIMITERS[self.current_limit],
            HOLDS[self.holds],
            unprotected if self.protection == "none" else protected,
            self.stay,
            planned if self.control == "schedule" else unplanned,
            bool(np.any(self.overcurrent_trip)),
            watches_three_phases=self.phases == 3 and self.protection != "none",
        )
        charger = charger_equations(blocks)
        return regulating(charger) if self.control == "voltage" else charger

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield self.v_discharge_pu <= self.v_charge_pu, "v_discharge_pu must not be above v_charge_pu"
        yield len(self.droop_v_pu) == len(self.droop_p_pu), "droop_v_pu and droop_p_pu must be equally long"
        yield all(low < high for low, high in pairwise(self.droop_v_pu)), "droop_v_pu must rise"
        yield (
            self.control != "schedule" or self.has_a_plan,
            "the schedule law needs charge_windows, discharge_windows, p_profile or q_profile",
        )
        yield (
            all(isinstance(answer, tuple) and len(answer) == 2 for answer in self.own_law_answers()),
            f"{self.own_law_place}: {self.control} must return a pair, P and Q, on every path",
        )

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        yield (
            all(np.max(np.abs(part)) < 1.5 for answer in self.own_law_answers() for part in answer),
            f"the law {self.control} asks for far more than the rating. It gives P and Q per unit, not in kW",
        )

    def own_law_answers(self) -> Iterator[Any]:
        """What a user's law gives for the first of these chargers, at a few voltages and charges."""
        first = self.taken([0]) if self.control not in LAWS else None  # type: ignore[attr-defined]
        for v_pu, soc in product((0.85, 1.0, 1.1), (0.2, 0.8)) if first else ():
            x = State._make([0.0] * len(State._fields))._replace(v_m=v_pu, soc=soc, vdc=1.0, vdc_m=1.0)
            with suppress(Exception):  # outside a run it may lack something; compiling names a true fault
                yield self.laws[self.control](0.0, x, first)

    @property
    def soc_wanted(self) -> float:
        return self.soc_max if self.soc_target is None else self.soc_target

    @property
    def p_min_pu(self) -> float:
        return -1.0 * self.bidirectional


def with_law(charger: type[Charger], law: Callable[..., Any]) -> type[Charger]:
    """A charger that also knows a user's `law(t, x, p, **own_keys)`, by its name."""
    return _with_law(charger, law, str(inspect.signature(law)))


@cache
def _with_law(charger: type[Charger], law: Callable[..., Any], signature: str) -> type[Charger]:
    own = list(inspect.signature(law).parameters.values())[3:]
    if len(inspect.signature(law).parameters) < 3 or not all(isinstance(k.default, int | float) for k in own):
        raise InputError(
            f"the law {law.__name__} must take (t, x, p), then any keys of its own with numbers as defaults."
        )
    for taken in (k.name for k in own if hasattr(charger, k.name) or k.name in charger.model_fields):
        raise InputError(
            f"the law {law.__name__} has a key {taken!r}, as the charger has; read it as p.{taken}."
        )
    fields: dict[str, Any] = {k.name: (float, float(k.default)) for k in own}
    fields["control"] = (Literal[*charger.laws, law.__name__], law.__name__)
    extended = create_model(charger.__name__, __base__=charger, **fields)
    with_keys = eval(f"lambda t, x, p: law(t, x, p, {', '.join(f'p.{k.name}' for k in own)})", {"law": law})
    extended.laws = charger.laws | {law.__name__: with_keys}
    extended.own_law_place = f"{law.__code__.co_filename}, line {law.__code__.co_firstlineno}"
    return extended
