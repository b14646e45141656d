"""The keys of a PV inverter: those of its blocks, and its array's."""

from collections.abc import Iterator
from typing import Any

from dynsim.base.profile import peak_of
from dynsim.devices.blocks import ac_meters, dc_link, negative_sequence, pll, reactive_loop, replaceable
from dynsim.devices.pv_inverter import grid_support, protection
from dynsim.modelling import ProfileKey, key

USUAL_X_AC_PU = 0.1
USUAL_DC_OVER_AC = 2.0
MOST_ARRAY_PU = 5


class Keys(
    replaceable.Keys,
    protection.Keys,
    grid_support.Keys,
    reactive_loop.Keys,
    dc_link.Keys,
    pll.Keys,
    ac_meters.Keys,
    negative_sequence.Keys,
):
    dc_kv: float | None = key("Nominal voltage of the DC link; by default twice kv", None, gt=0)  # type: ignore[assignment]
    l_ac_mh: float | None = key("Inductance between bridge and terminal; by default 0.1 pu", None, gt=0)  # type: ignore[assignment]
    peak_kw: float | None = key("The array's power at an irradiance of 1; by default the rating", None, ge=0)
    irradiance_pu: float = key("Irradiance, in per unit of that at which the array gives peak_kw", 1.0, ge=0)
    profile: ProfileKey = key("Profile that multiplies the irradiance", None)
    t_array_s: float = key("Time constant with which the array's power follows its reference", gt=0)
    t_frequency_s: float = key("Time constant of the frequency meter", gt=0)

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        yield (
            self.array_pu * peak_of(self.profile) <= MOST_ARRAY_PU,
            f"its array gives over {MOST_ARRAY_PU} times its rating. peak_kw is in kW, and an irradiance "
            "of 1 is 1,000 W/m²; give a profile in W/m² scale = 0.001",
        )

    @property
    def l_ac_s(self) -> float:
        return USUAL_X_AC_PU / self.omega_rad_s if self.l_ac_mh is None else super().l_ac_s

    @property
    def e_max_pu(self) -> float:
        return self.modulation_ratio * USUAL_DC_OVER_AC if self.dc_kv is None else super().e_max_pu

    @property
    def array_pu(self) -> float:
        return self.irradiance_pu * (1.0 if self.peak_kw is None else self.peak_kw / self.rating_kva)
