"""The grid-support functions of IEEE 1547, which choose an inverter's P and Q.

See docs/models/pv_inverter.md.

Here P is delivered, as in the standard's curves. Q is drawn, as everywhere else.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from dynsim.modelling import Duration, Parameters, ProfileKey, between, clip, interpolate, key, pi, sqrt

Points = tuple[float, ...]

LAGS_PER_RESPONSE = math.log(10)  # a response time is to 90 %
PROMPT_RESPONSE_S = 0.1


class VoltVar(NamedTuple):
    v_pu: Points
    q_pu: Points
    response_s: float


VOLT_VAR = {
    "A": VoltVar((0.90, 1.00, 1.00, 1.10), (-0.25, 0.0, 0.0, 0.25), 10.0),
    "B": VoltVar((0.92, 0.98, 1.02, 1.08), (-0.44, 0.0, 0.0, 0.44), 5.0),
}


def curve(meaning: str, default: Points | None = None) -> Any:
    return key(meaning, default, min_length=2)


class Keys(Parameters):
    control: Literal["power_factor", "power_factor_by_power", "fixed_q", "volt_var"] = key(
        "Reactive-power control mode", "power_factor"
    )
    power_factor: float = key(
        "power_factor: set-point; a positive value absorbs Q, and a negative value injects Q",
        1.0,
        ge=-1,
        le=1,
    )
    by_power_p_pu: Points = curve("power_factor_by_power: powers of the curve", (0.5, 1.0))
    by_power_factor: Points = curve(
        "power_factor_by_power: power factor at each point of by_power_p_pu", (1.0, 0.95)
    )
    q_kvar: float = key("fixed_q: reactive power drawn", 0.0)
    q_profile: ProfileKey = key("fixed_q: profile that multiplies q_kvar", None)
    volt_var_category: Literal["A", "B"] = key(
        "volt_var: IEEE 1547 category that sets the default curve and response time", "B"
    )
    volt_var_v_pu: Points | None = curve("volt_var: voltages of the curve")
    volt_var_q_pu: Points | None = curve("volt_var: reactive power drawn at each point of volt_var_v_pu")
    volt_var_reference: Literal["rating", "spare"] = key(
        "volt_var: per-unit base of the curve's Q; 'spare' is the capacity that P leaves unused", "rating"
    )
    q_response_s: Duration | None = key(
        "Response time of Q; by default the category's for volt_var, otherwise 0.1 s", None, gt=0
    )
    capability_p_pu: Points = curve("Active powers of the reactive capability curve", (0.0, 1.0))
    capability_q_pu: Points = curve(
        "Largest Q, absorbed or injected, at each point of capability_p_pu", (1.0, 1.0)
    )

    p_limit_pu: float = key("Curtailment limit of the delivered active power", 1.0, ge=0)
    p_limit_profile: ProfileKey = key("Profile that multiplies p_limit_pu", None)
    volt_watt: bool = key("Whether the volt-watt function limits the power at high voltage", False)
    volt_watt_v_pu: Points = curve("volt_watt: voltages of the curve", (1.06, 1.10))
    volt_watt_p_pu: Points = curve(
        "volt_watt: active-power limit at each point of volt_watt_v_pu", (1.0, 0.0)
    )
    volt_watt_reference: Literal["rating", "available"] = key(
        "volt_watt: per-unit base of the curve's P", "rating"
    )
    volt_watt_response_s: Duration = key("volt_watt: response time", 10.0, gt=0)
    frequency_watt: bool = key("Whether the frequency-watt function (frequency droop) is enabled", True)
    deadband_hz: float = key("frequency_watt: deadband on each side of the nominal frequency", 0.036, ge=0)
    droop_percent: float = key(
        "frequency_watt: frequency change that changes the power by the whole rating", 5.0, gt=0
    )
    droop_response_s: Duration = key("frequency_watt: response time", 5.0, gt=0)

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield self.power_factor != 0, "power_factor must not be 0; for Q alone use control = 'fixed_q'"
        yield all(0 < abs(f) <= 1 for f in self.by_power_factor), "by_power_factor must be within ±1, not 0"
        yield min(self.capability_q_pu) >= 0, "capability_q_pu must not be negative"
        for across, up, xs, ys in (
            ("by_power_p_pu", "by_power_factor", self.by_power_p_pu, self.by_power_factor),
            ("volt_var_v_pu", "volt_var_q_pu", self.var_curve_v_pu, self.var_curve_q_pu),
            ("capability_p_pu", "capability_q_pu", self.capability_p_pu, self.capability_q_pu),
            ("volt_watt_v_pu", "volt_watt_p_pu", self.volt_watt_v_pu, self.volt_watt_p_pu),
        ):
            yield len(xs) == len(ys), f"{across} and {up} must be equally long"
            yield all(low <= high for low, high in pairwise(xs)), f"{across} must not fall"

    @property
    def follows_voltage(self) -> bool:
        return self.control == "volt_var"

    @property
    def q_of_spare(self) -> bool:
        return self.volt_var_reference == "spare"

    @property
    def p_of_available(self) -> bool:
        return self.volt_watt_reference == "available"

    @property
    def holds_q(self) -> bool:
        return self.control == "fixed_q"

    @property
    def q_fixed_pu(self) -> float:
        return self.q_kvar / self.base_kva

    @property
    def from_unity(self) -> Points:
        """1 − |power factor| at each of `by_power_p_pu`, with Q's sign, so that a curve may cross unity."""
        fixed = (self.power_factor,) * len(self.by_power_factor)
        factors = self.by_power_factor if self.control == "power_factor_by_power" else fixed
        return tuple(np.sign(factor) - factor for factor in factors)

    @property
    def var_curve_v_pu(self) -> Points:
        return self.volt_var_v_pu or VOLT_VAR[self.volt_var_category].v_pu

    @property
    def var_curve_q_pu(self) -> Points:
        return self.volt_var_q_pu or VOLT_VAR[self.volt_var_category].q_pu

    @property
    def t_q_s(self) -> float:
        usual_s = VOLT_VAR[self.volt_var_category].response_s if self.follows_voltage else PROMPT_RESPONSE_S
        return (usual_s if self.q_response_s is None else self.q_response_s) / LAGS_PER_RESPONSE

    @property
    def t_volt_watt_s(self) -> float:
        return self.volt_watt_response_s / LAGS_PER_RESPONSE

    @property
    def t_droop_s(self) -> float:
        return self.droop_response_s / LAGS_PER_RESPONSE

    @property
    def droop_pu_per_hz(self) -> float:
        return 100 / self.droop_percent * 2 * pi / self.omega_rad_s


class State(NamedTuple):
    q_set: float  # what the functions ask for, after their lags
    p_volt_watt: float
    p_droop: float
    drooping: float  # 1 while the frequency is outside the deadband
    p_before: float  # the power when it left


DISCRETE = ("drooping", "p_before")


def reactive_target(p: Any, v_pu: float, p_wanted: float) -> float:
    """The Q that the control asks for, before its lag."""
    from_unity = interpolate(p_wanted, p.by_power_p_pu, p.from_unity)
    factor = 1 - abs(from_unity)
    q = min(p_wanted / factor, 1.0) * sqrt(1 - factor * factor)
    q = -q if from_unity < 0 else q
    q = p.q_fixed_pu * p.q_profile if p.holds_q else q
    reference = sqrt(max(1 - p_wanted * p_wanted, 0.0)) if p.q_of_spare else 1.0
    q = reference * interpolate(v_pu, p.var_curve_v_pu, p.var_curve_q_pu) if p.follows_voltage else q
    return clip(q, min(interpolate(p_wanted, p.capability_p_pu, p.capability_q_pu), 1.0))


def volt_watt_target(p: Any, v_pu: float) -> float:
    return interpolate(v_pu, p.volt_watt_v_pu, p.volt_watt_p_pu) if p.volt_watt else 1.0


def beyond_deadband_hz(p: Any, shift_hz: float) -> float:
    return shift_hz - clip(shift_hz, p.deadband_hz) if p.frequency_watt else 0.0


def curtailed(p: Any, p_most: float) -> float:
    return min(p_most, p.p_limit_pu * p.p_limit_profile)


def droop_origin(x: State, p: Any, p_most: float) -> float:
    """The power that the droop is added to: outside the deadband, what it was on leaving."""
    return x.p_before if x.drooping else curtailed(p, p_most)


def droop_target(x: State, p: Any, shift_hz: float, p_most: float) -> float:
    """The change of power that the frequency asks for, before its lag."""
    origin = droop_origin(x, p, p_most)
    change = -p.droop_pu_per_hz * beyond_deadband_hz(p, shift_hz) if x.drooping else 0.0
    return between(change, -origin, max(p_most - origin, 0.0))


def wanted_power(x: State, p: Any, p_most: float) -> float:
    """P before Q takes its share of the rating."""
    return between(droop_origin(x, p, p_most) + x.p_droop, 0.0, p_most)


def within_rating(p_wanted: float, q: float) -> float:
    return min(p_wanted, sqrt(max(1 - q * q, 0.0)))


def rates(x: State, p: Any, v_m: float, shift_hz: float, p_most: float, on: bool) -> State:
    q_target = reactive_target(p, v_m, wanted_power(x, p, p_most))
    return x._replace(
        q_set=(q_target - x.q_set) / p.t_q_s if on else 0.0,
        p_volt_watt=(volt_watt_target(p, v_m) - x.p_volt_watt) / p.t_volt_watt_s,
        p_droop=(droop_target(x, p, shift_hz, p_most) - x.p_droop) / p.t_droop_s,
    )


def with_droop_origin(x: State, p: Any, shift_hz: float, p_most: float, in_service: bool) -> State:
    """Hold the power as the frequency leaves the deadband, and let go as it returns, with no jump."""
    outside = (beyond_deadband_hz(p, shift_hz) != 0) & in_service
    leaves, returns = outside & (x.drooping == 0), (not outside) & (x.drooping != 0)
    p_wanted, p_undrooped = wanted_power(x, p, p_most), curtailed(p, p_most)
    p_before = within_rating(p_wanted, x.q_set) if leaves else x.p_before
    return x._replace(
        drooping=1.0 if outside else 0.0,
        p_before=p_undrooped if outside & p.settling else p_before,
        p_droop=0.0 if leaves else p_wanted - p_undrooped if returns else x.p_droop,
    )
