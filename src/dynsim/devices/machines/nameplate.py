"""A motor's nameplate: its keys, their checks, and how well the fitted circuit meets them."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from dynsim.devices.machines.nameplate_fit import Figures, Fit, fitted
from dynsim.modelling import Parameters, key, pi

KW_PER_HP = 0.7457
MOST_SLIP, MOST_MISS = 0.15, 0.05
Letter = Literal[
    "A", "B", "C", "D", "E", "F", "G", "H", "J", "K", "L", "M", "N", "P", "R", "S", "T", "U", "V"
]
# The locked-rotor kVA for each hp at which NEMA's code letters begin. A and V are open ranges, closed here.
_EDGES = (2.8, 3.15, 3.55, 4, 4.5, 5, 5.6, 6.3, 7.1, 8, 9, 10, 11.2, 12.5, 14, 16, 18, 20, 22.4, 25)
KVA_PER_HP = {letter: (_EDGES[k] + _EDGES[k + 1]) / 2 for k, letter in enumerate("ABCDEFGHJKLMNPRSTUV")}
_NEEDED = ("rated_rpm", "efficiency", "power_factor", "starting_torque_pu", "breakdown_torque_pu")
_LOCKED_ROTOR = ("locked_rotor_current_pu", "locked_rotor_a", "code_letter")
_TITLES = (
    "power at rated speed",
    "efficiency",
    "power factor",
    "locked-rotor current",
    "starting torque",
    "breakdown torque",
)


class Keys(Parameters):
    rated_hp: float | None = key(
        "Nameplate: shaft power. If it is given, the equivalent circuit is fitted", None, gt=0
    )
    rated_kw: float | None = key("Nameplate: shaft power, in place of rated_hp", None, gt=0)
    rated_rpm: float | None = key("Nameplate: speed at full load", None, gt=0)
    efficiency: float | None = key("Nameplate: efficiency at full load, 0 to 1", None, gt=0, lt=1)
    power_factor: float | None = key("Nameplate: power factor at full load", None, gt=0, lt=1)
    locked_rotor_current_pu: float | None = key(
        "Nameplate: locked-rotor current, in per unit of rated current", None, gt=1, le=20
    )
    locked_rotor_a: float | None = key(
        "Nameplate: locked-rotor current in amperes, instead of locked_rotor_current_pu", None, gt=0
    )
    code_letter: Letter | None = key("Nameplate: NEMA code letter, instead of locked_rotor_current_pu", None)
    starting_torque_pu: float | None = key(
        "Nameplate: locked-rotor torque, in per unit of rated torque", None, gt=0, le=10
    )
    breakdown_torque_pu: float | None = key(
        "Nameplate: breakdown torque, in per unit of rated torque", None, gt=1, le=10
    )
    pole_pairs: float | None = key("Pairs of poles; with a nameplate, by default from rated_rpm", None, ge=1)

    @property
    def has_nameplate(self) -> bool:
        return self.rated_hp is not None or self.rated_kw is not None

    @property
    def plate(self) -> Any:
        """The keys, once the rules have shown that those of the nameplate are there."""
        return self

    @property
    def shaft_kw(self) -> Any:
        return self.rated_kw if self.rated_hp is None else KW_PER_HP * self.rated_hp

    @property
    def input_kva(self) -> Any:
        return self.shaft_kw / (self.plate.efficiency * self.plate.power_factor)

    @property
    def synchronous_rad_s(self) -> Any:
        if self.pole_pairs is not None:
            return self.omega_rad_s / self.pole_pairs
        return self.omega_rad_s / np.maximum(np.floor(self.omega_rad_s / self.rated_rad_s + 1e-9), 1)

    @property
    def rated_rad_s(self) -> Any:
        return self.plate.rated_rpm * pi / 30

    @property
    def rated_slip(self) -> Any:
        return 1 - self.rated_rad_s / self.synchronous_rad_s

    @property
    def wanted(self) -> Figures:
        locked = self.locked_rotor_current_pu
        if self.locked_rotor_a is not None:
            locked = 3**0.5 * self.kv * self.locked_rotor_a / self.input_kva
        elif self.code_letter is not None:
            locked = KVA_PER_HP[self.code_letter] * self.shaft_kw / KW_PER_HP / self.input_kva
        torques = self.starting_torque_pu, self.breakdown_torque_pu
        return Figures(self.shaft_kw / self.input_kva, self.efficiency, self.power_factor, locked, *torques)

    @property
    def fit(self) -> Fit:
        return fitted(self.rated_slip, self.wanted)

    def nameplate_rules(self) -> Iterator[tuple[Any, str]]:
        if not self.has_nameplate:
            for name in (*_NEEDED, *_LOCKED_ROTOR):
                yield (
                    getattr(self, name) is None,
                    f"{name} is of a nameplate, so give rated_hp or rated_kw too",
                )
            return
        yield self.rated_hp is None or self.rated_kw is None, "give rated_hp or rated_kw, not both"
        missing = [name for name in _NEEDED if getattr(self, name) is None]
        yield not missing, f"its nameplate also needs {', '.join(missing)}"
        yield (
            sum(getattr(self, name) is not None for name in _LOCKED_ROTOR) == 1,
            f"its nameplate needs exactly one of {', '.join(_LOCKED_ROTOR)}",
        )
        yield (
            (self.rated_slip > 1e-3) & (self.rated_slip < MOST_SLIP),
            f"rated_rpm must lie 0.1 to {100 * MOST_SLIP:g} % under a synchronous speed at the network's "
            f"{self.omega_rad_s / (2 * pi):g} Hz. Give the speed at full load, for that frequency",
        )
        locked = self.wanted.locked_rotor_current
        yield (
            (locked > 1) & (locked <= 20),
            "its locked-rotor current must be 1 to 20 times its rated current. Check it against the power",
        )

    def misses(self) -> dict[str, Any]:
        """By what share the fitted motor exceeds each figure of its nameplate."""
        figures = zip(_TITLES, self.fit.reached, self.wanted, strict=True)
        return {title: reached / wanted - 1 for title, reached, wanted in figures}

    def nameplate_doubts(self) -> Iterator[tuple[Any, str]]:
        for title, miss in self.misses().items():
            first = next((one for one in np.ravel(miss) if abs(one) > MOST_MISS), 0.0)
            yield (
                abs(miss) <= MOST_MISS,
                f"the fitted double cage cannot meet the whole nameplate: its {title} is "
                f"{100 * abs(first):.0f} % too {'high' if first > 0 else 'low'}. Check its figures",
            )
