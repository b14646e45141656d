"""A feeder's own inverter as OpenDSS has it: a power set by its curves and its rating.

See docs/how-to/opendss.md.

It has no inner loops. P and Q are delivered here, per unit of its rating.
"""

from typing import Any, Literal, NamedTuple

from dynsim.devices.loads.static_load import Load
from dynsim.modelling import NEVER, Equations, Nothing, between, clip, interpolate, key, magnitude, sqrt
from dynsim.modelling.sequences import PHASE_PORTS

Points = tuple[float, ...]
T_VOLTAGE_S = 2.0  # assumed: OpenDSS's control has no dynamics
PORTS = ("positive", *PHASE_PORTS)


class Inverter(Load):
    """`kw`, times `profile`, is the power that it is asked for, and `kvar` a fixed reactive power."""

    rating_kva: float = key("Its rating", gt=0)
    p_max_pu: float = key("The most power that it delivers", 1.0, ge=0)
    q_per_p: float = key("Of a constant power factor", 0.0)
    q_limits_pu: tuple[float, float] = key("The least and the most reactive power", (-1.0, 1.0))
    q_needs_p: bool = key("Whether it gives no reactive power without active power", False)
    priority: Literal["q", "p", "power_factor"] = key("What it keeps at its rating", "q")
    senses_to_earth: bool = key("Whether its curves read its phases to earth, and not to its neutral", False)
    volt_var_v_pu: Points | None = key("Voltages of the volt-var curve", None)
    volt_var_q_pu: Points = key("Reactive power at each of them, over the reference", (0.0,))
    volt_var_reference: Literal["limits", "spare"] = key("q_limits_pu, or the rating that P leaves", "spare")
    volt_watt_v_pu: Points = key("Voltages of the volt-watt curve", (1.0,))
    volt_watt_p_pu: Points = key("The most power at each of them, over the reference", (NEVER,))
    volt_watt_reference: Literal["rating", "available"] = key("Its rating, or the power asked for", "rating")

    def equations(self) -> Equations:
        return INVERTER

    @property
    def base_kva(self) -> float:
        return self.rating_kva

    @property
    def phase_weights(self) -> Points:
        return tuple((k < self.phases) / self.phases for k in range(3))

    @property
    def has_volt_var(self) -> bool:
        return self.volt_var_v_pu is not None

    @property
    def var_curve_v_pu(self) -> Points:
        return self.volt_var_v_pu or (1.0,)

    @property
    def q_of_spare(self) -> bool:
        return self.volt_var_reference == "spare"

    @property
    def p_of_available(self) -> bool:
        return self.volt_watt_reference == "available"

    @property
    def keeps_p(self) -> bool:
        return self.priority == "p"

    @property
    def keeps_power_factor(self) -> bool:
        return self.priority == "power_factor" and not self.has_volt_var

    @property
    def is_impedance(self) -> bool:
        return self.opendss_model == 2


class State(NamedTuple):
    v_m: float  # the mean of its phases' voltages, after a lag


def mean_voltage(p: Inverter, v: tuple[complex, ...]) -> float:
    a, b, c = p.phase_weights
    return a * magnitude(v[1]) + b * magnitude(v[2]) + c * magnitude(v[3])


def spare(used: float) -> float:
    return sqrt(max(1 - used * used, 0.0))


def output(p: Inverter, asked: float, v_m: float) -> complex:
    """P + jQ."""
    most = interpolate(v_m, p.volt_watt_v_pu, p.volt_watt_p_pu) * (abs(asked) if p.p_of_available else 1.0)
    active = between(asked, -1.0, min(max(most, 0.0), p.p_max_pu))

    q_min, q_max = p.q_limits_pu
    by_curve = clip(interpolate(v_m, p.var_curve_v_pu, p.volt_var_q_pu), 1.0)
    by_curve *= spare(active) if p.q_of_spare else q_max if by_curve > 0 else -q_min
    q_asked = by_curve if p.has_volt_var else p.q_per_p * active - p.nominal_pu.imag
    reactive = 0.0 if p.q_needs_p and asked == 0 else between(q_asked, max(q_min, -1.0), min(q_max, 1.0))

    if p.keeps_power_factor:
        power = complex(active * (reactive / q_asked if reactive != q_asked else 1.0), reactive)
        return power * (1 / max(magnitude(power), 1.0))
    if p.keeps_p:
        return complex(min(active, 1.0), clip(reactive, spare(active)))
    return complex(clip(active, spare(reactive)), reactive)


def current_for(p: Inverter, power: complex, v: complex) -> complex:
    """Constant power inside its voltage band, and an impedance outside."""
    within = 1.0 if p.is_impedance else between(magnitude(v), max(p.v_min_pu, 1e-3), p.v_max_pu)
    return (-power.conjugate() * (1 / (within * within)) - p.admittance_pu) * v


def current(t: float, x: State, p: Any, v: tuple[complex, ...]) -> complex:
    return current_for(p, output(p, -p.nominal_pu.real * p.profile, x.v_m), v[0])


def rates(t: float, x: State, p: Inverter, v: tuple[complex, ...]) -> tuple[State, Nothing]:
    return State((mean_voltage(p, v) - x.v_m) / T_VOLTAGE_S), Nothing()


def steady(t: float, x: State, p: Inverter, v: tuple[complex, ...]) -> State:
    return State(mean_voltage(p, v))


INVERTER = Equations(State, rates=rates, current=current, steady=steady, ports=PORTS, algebraic=True)
