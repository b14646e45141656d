"""How a charger behaves in a sag: what it holds, when it drops out, and how it comes back."""

from typing import Any, Literal, NamedTuple
from zlib import crc32

import numpy as np

from dynsim.devices.blocks.timers import has_run_out, timer, when
from dynsim.devices.blocks.voltage_relay import VoltageRange, overvoltage, undervoltage
from dynsim.modelling import NEVER, Parameters, between, key

# Each limit is a voltage and for how long it may be passed.
_PROTECTIONS: dict[str, dict[str, float]] = {
    "none": {},
    "cease": {"v_deep_pu": 0.5, "t_deep_s": 0.01, "v_resume_pu": 0.6, "t_resume_s": 0.05, "t_ramp_s": 1.0},
    "j2894": {
        **{"v_deep_pu": 0.8, "t_deep_s": 0.2, "v_low_pu": 0.9, "t_low_s": 10.0},
        **{"v_high_pu": 1.1, "t_high_s": 3.0, "v_peak_pu": 1.25},
        **{"v_resume_pu": 0.9, "t_resume_s": 120.0, "t_random_s": 60.0},
    },
}
J2894_RAMP_A_PER_S = 40.0


class Keys(Parameters):
    holds: Literal["power", "current", "impedance"] = key(
        "Quantity that the charger keeps constant below v_sag_pu", "power"
    )
    v_sag_pu: float = key("Voltage below which the key `holds` applies", 0.9, gt=0)
    protection: Literal["none", "cease", "j2894"] = key(
        "Voltage protection, which sets the default thresholds and times", "none"
    )
    v_deep_pu: float | None = key("First undervoltage threshold", None, ge=0)
    t_deep_s: float | None = key("Time below v_deep_pu before the charger drops out", None, ge=0)
    v_low_pu: float | None = key("Second undervoltage threshold", None, ge=0)
    t_low_s: float | None = key("Time below v_low_pu before the charger drops out", None, ge=0)
    v_high_pu: float | None = key("Overvoltage threshold", None, ge=0)
    t_high_s: float | None = key("Time above v_high_pu before the charger drops out", None, ge=0)
    v_peak_pu: float | None = key("Instantaneous overvoltage threshold", None, ge=0)
    v_resume_pu: float | None = key("Voltage above which the charger may resume", None, ge=0)
    t_resume_s: float | None = key("Time above v_resume_pu before the charger resumes", None, ge=0)
    t_random_s: float | None = key(
        "Longest random delay added to t_resume_s; the charger's name is the seed", None, ge=0
    )
    t_ramp_s: float | None = key("Duration of the power ramp after the charger resumes", None, ge=0)

    def setting(self, name: str, otherwise: Any = 0.0) -> Any:
        given = getattr(self, name)
        return _PROTECTIONS[self.protection].get(name, otherwise) if given is None else given

    @property
    def limits_pu(self) -> tuple[float, ...]:
        deep, low = self.setting("v_deep_pu"), self.setting("v_low_pu")
        return deep, low, self.setting("v_high_pu", NEVER), self.setting("v_peak_pu", NEVER)

    @property
    def allowed_s(self) -> tuple[float, ...]:
        return self.setting("t_deep_s"), self.setting("t_low_s"), self.setting("t_high_s")

    @property
    def return_pu(self) -> float:
        return self.setting("v_resume_pu")

    @property
    def wait_s(self) -> Any:
        drawn = np.array([crc32(name.casefold().encode()) for name in self.names]) * 0.6180339887498949 % 1
        return self.setting("t_resume_s") + drawn * self.setting("t_random_s")

    @property
    def ramp_s(self) -> float:
        return self.setting("t_ramp_s", self.base_amperes / J2894_RAMP_A_PER_S)

    @property
    def drop_is_a_trip(self) -> bool:
        return self.protection == "j2894"


class State(NamedTuple):
    deep_s: float  # timers
    low_s: float
    high_s: float
    back_s: float
    ramped_s: float  # when its power will be back in full


def holding_power(v_m: float, p: Keys) -> float:
    """The share of its law's power that it asks for."""
    return 1.0


def holding_current(v_m: float, p: Keys) -> float:
    return min(v_m / p.v_sag_pu, 1.0)


def holding_impedance(v_m: float, p: Keys) -> float:
    return holding_current(v_m, p) ** 2


HOLDS = {"power": holding_power, "current": holding_current, "impedance": holding_impedance}


def unprotected(
    t: float, x: State, p: Keys, v: VoltageRange, on: bool, out: bool
) -> tuple[State, bool, float]:
    """Its timers, whether it is to be out, and how far its ramp has come."""
    return x, False, 1.0


def protected(t: float, x: State, p: Keys, v: VoltageRange, on: bool, out: bool) -> tuple[State, bool, float]:
    deep, low, high, peak = p.limits_pu
    armed = on or (not p.energised and not out)
    deep_s = undervoltage(t, x.deep_s, armed, v, (deep, p.allowed_s[0]))
    low_s = undervoltage(t, x.low_s, armed, v, (low, p.allowed_s[1]))
    high_s = overvoltage(t, x.high_s, armed, v, (high, p.allowed_s[2]))
    back_s = timer(t, x.back_s, out and p.return_pu < v.low and v.high <= high, p.wait_s)

    too_long = has_run_out(t, deep_s) or has_run_out(t, low_s) or has_run_out(t, high_s)
    stays_out = not has_run_out(t, back_s) if out else too_long or (v.high > peak and not p.settling)
    ramped_s = t + p.ramp_s if out and not stays_out else x.ramped_s
    ramp = between(1 - (ramped_s - t) / (p.ramp_s + 1e-12), 0.0, 1.0)
    return State(deep_s, low_s, high_s, back_s, ramped_s), stays_out, ramp


def due(x: State) -> float:
    return min(when(x.deep_s), when(x.low_s), when(x.high_s), when(x.back_s))
