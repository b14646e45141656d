"""A grid-forming charger that shares a building's load by droop. See docs/models/v2b_charger.md.

Here p, q and i are delivered, and i_b discharges the battery.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple

from dynsim.devices.blocks import dc_link, session
from dynsim.devices.blocks.pll import BLIND_PU
from dynsim.devices.blocks.session import TOP_UP, Session, charge_limit_s, is_parked
from dynsim.devices.blocks.timers import has_run_out, timer, when
from dynsim.modelling import Equations, Status, angle, key, magnitude, phasor, pi, sqrt, squared
from dynsim.modelling.roles import Ending, GridRole, IslandSupply
from dynsim.modelling.sequences import (
    SEQUENCE_NAMES,
    Sequences,
    greatest,
    line_currents,
    single_phase,
    three_phase,
)

K_FULL = 5.0  # rad/s² a pu: how quickly a full car backs out of taking power

FORMING, FULL = 1.0, 2.0
OFF, AWAY, EMPTY, OVERLOADED, TRIPPED = 0.0, -1.0, -2.0, -3.0, -4.0
STATUSES = {
    FORMING: Status("forming"),
    FULL: Status("full: takes no more"),
    OFF: Status("off"),
    AWAY: Status("left"),
    EMPTY: Status("left at soc_min"),
    OVERLOADED: Status("tripped: overloaded", "tripped"),
    TRIPPED: Status("tripped: DC link outside 0.5 to 1.5 pu", "tripped"),
}
_ENDINGS = {
    EMPTY: Ending("the last cars reached soc_min", ", after cars had reached soc_min"),
    AWAY: Ending("the last charger left", ", after cars had left"),
    OFF: Ending("the last charger was disconnected", ", after chargers were disconnected"),
    OVERLOADED: Ending("collapse: the load was beyond the chargers' capacity"),
    TRIPPED: Ending("collapse: the chargers' DC links gave way"),
}
_ON_THE_GRID = GridRole(
    type="ev_charger",
    preset_key="charging_preset",
    fixed={"modulation_ratio": 0.7071, "g_dc_pu": 0, "r_dc_pu": 0},  # its own lossless DC side
    kept_keys=(*session.Keys.model_fields, "rating_kva", "dc_kv", "l_ac_mh", "r_ac_ohm", "i_max_pu"),
    kept_states=("soc",),
    offset_key="f_offset_hz",
)


class V2bCharger(session.Keys):
    """A grid-forming charger, or a stationary battery."""

    default_preset = "level1_v2b"
    short_name = "v2b"
    sized_keys: ClassVar = {
        "dc_kv": (1, 0),
        "l_ac_mh": (2, -1),
        "r_ac_ohm": (2, -1),
        "gamma_v_per_var": (1, -1),
    }
    role_on_the_grid = _ON_THE_GRID

    rating_kva: float = key("Rated apparent power", gt=0)
    dc_kv: float = key("Nominal voltage of the DC link, used only while the car charges from the grid", gt=0)
    l_ac_mh: float = key("Inductance between the bridge and the terminal", gt=0)
    r_ac_ohm: float = key("Resistance between the bridge and the terminal", 0.0, ge=0)
    i_max_pu: float = key("Current limit", gt=0)
    charging_preset: str = key(
        "Preset of ev_charger whose controls apply when a transfer switch puts the car on the grid", "level1"
    )
    t_limit_s: float = key("Time at the current limit after which the charger trips", 2.0, ge=0)
    beta: float = key("P-f droop at full charge, in rad/s per pu of power", gt=0)
    p_set_kw: float | None = key(
        "Power drawn at the nominal frequency; 0 idles, and by default the charger delivers its rating", None
    )
    sharing: Literal["charge", "rating"] = key("Quantity that weights the P-f droop", "charge")
    gamma_v_per_var: float = key("Slope of the Q-V droop, in volts per var", ge=0)
    compensate_inductor: bool = key("Whether the Q-V droop cancels the voltage drop in the inductor", True)
    least_spare_pu: float = key("Lower limit of the spare capacity in the Q-V droop", 0.0, ge=0, le=1)
    v_set_pu: float = key("Voltage set-point at zero reactive power", gt=0, lt=2)
    restoration_gain: float = key(
        "Gain K of frequency restoration, which divides the steady-state deviation by 1 + K", 0.0, ge=0
    )
    t_restoration_s: float = key("Time constant of frequency restoration", 30.0, gt=0)
    f_offset_hz: float = key("Frequency offset, which a transfer switch sets in order to synchronise", 0.0)
    angle_deg: float | None = key(
        "Voltage angle at a black-start; by default 0, −120 or 120, according to the node", None
    )
    kp_v: float = key("Voltage loop, proportional gain", ge=0)
    ki_v: float = key("Voltage loop, integral gain", ge=0)
    kp_dc: float = key("DC-link loop, proportional gain", ge=0)
    ki_dc: float = key("DC-link loop, integral gain", ge=0)
    kp_bat: float = key("Battery-current loop, proportional gain", ge=0)
    ki_bat: float = key("Battery-current loop, integral gain", ge=0)
    c_dc_s: float = key("DC-link capacitance in per unit, which is a time in seconds", gt=0)
    l_dc_s: float = key("Inductance of the DC/DC converter in per unit, which is a time in seconds", gt=0)
    t_meter_s: float = key("Time constant of the AC measurement filters", gt=0)
    t_dc_meter_s: float = key("Time constant of the DC-link voltage measurement", gt=0)
    resize: bool | None = key(
        "Whether the preset's ohms and volts scale with kv and rating_kva; by default only if necessary",
        None,
    )

    def cannot_work_with(self, sized_key: str) -> Any:
        if sized_key == "dc_kv":
            return _ON_THE_GRID.fixed["modulation_ratio"] * self.dc_kv < self.kv
        return self.x_ac_pu > 1

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield abs(self.output_pu) <= 1, "p_set_kw must lie within ±rating_kva"

    def doubts_of_preset(self, preset: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
        if self.resize is None:
            preset_pu = preset["gamma_v_per_var"] * preset["rating_kva"] / preset["kv"]
            yield (
                (self.gamma_v_per_var != preset["gamma_v_per_var"]) | (self.gamma_pu <= 2 * preset_pu),
                "it keeps its preset's gamma_v_per_var, so at this rating its Q-V droop is over twice as "
                "steep per unit, and an island's voltage may be low. Give resize = true to scale the preset, "
                "or resize = false to keep it",
            )

    def equations(self) -> Equations:
        return v2b_equations(three_phase if self.phases == 3 else single_phase, self.session)

    @property
    def x_ac_pu(self) -> float:
        return 1e-3 * self.omega_rad_s * self.l_ac_mh / self.base_ohm

    @property
    def admittance_pu(self) -> complex:
        return 1 / (self.r_ac_pu + 1j * self.x_ac_pu)

    @property
    def r_ac_pu(self) -> float:
        return self.r_ac_ohm / self.base_ohm

    @property
    def output_pu(self) -> float:
        """What it delivers at the nominal frequency."""
        return 1.0 if self.p_set_kw is None else -self.p_set_kw / self.rating_kva

    @property
    def i_line_max_pu(self) -> float:
        """The limit of each line's current, on the base of a branch's."""
        return self.i_max_pu * abs(self.line_ratio)

    @property
    def gamma_pu(self) -> float:
        return self.gamma_v_per_var * self.rating_kva / self.kv

    @property
    def weights_by_charge(self) -> bool:
        return self.sharing == "charge"

    @property
    def start_rad(self) -> float:
        return -2 * pi / 3 * (self.node_number - 1) if self.angle_deg is None else self.angle_deg * pi / 180


class State(NamedTuple):
    delta: float  # angle of the bridge's voltage, rad
    p_m: float  # meters
    q_m: float
    e_m: float
    vdc_m: float
    x_m: float  # integrator of the modulation index
    x_u: float  # integrator of the DC-link loop
    x_duty: float
    i_b: float
    vdc: float
    x_restore: float  # rad/s
    x_full: float  # rad/s
    soc: float
    delivered_kwh: float
    peak_pu: float  # the greatest apparent power so far
    status: float = 0.0
    limit_s: float = 0.0  # when its time at the current limit runs out


class Signals(NamedTuple):
    f_hz: float
    vdc_pu: float
    e_pu: float
    loading_percent: float


def droop(t: float, x: Any, p: Any, v: Any) -> float:
    return p.beta * (x.soc * p.weights_by_charge + (1 - p.weights_by_charge))


def droop_shift(x: Any, p: Any) -> float:
    """The P-f droop, in rad/s."""
    return droop(0.0, x, p, 0j) * (p.output_pu - x.p_m)


def voltage_slope(p: V2bCharger, p_m: float) -> float:
    return (2 - sqrt(max(1 - p_m**2, p.least_spare_pu**2))) * p.gamma_pu - p.compensate_inductor * p.x_ac_pu


def bridge_voltage(x: State, p: V2bCharger) -> tuple[float, float]:
    """E, and the error of its loop."""
    error = p.v_set_pu - voltage_slope(p, x.p_m) * x.q_m - x.e_m
    return (x.x_m + p.kp_v * error) * x.vdc, error


def delivered(x: State, p: V2bCharger, v: Sequences, limited: bool) -> tuple[Sequences, float]:
    """The currents through the inductor, and the share of them that the limit lets pass."""
    y = p.admittance_pu
    free = y * (bridge_voltage(x, p)[0] * phasor(x.delta) - v[0]), -y * v[1], -y * v[2]
    share = min(p.i_line_max_pu / (greatest(line_currents(free, p.line_ratio)) + 1e-15), 1.0)
    share = share if limited else 1.0
    return (share * free[0], share * free[1], share * free[2]), share


def carrying(x: State, p: V2bCharger, e: complex, power: complex, loss: float, shift: float) -> State:
    """With that bridge voltage, power, loss and frequency, and the DC side at rest."""
    x_m = magnitude(e) - p.kp_v * (p.v_set_pu - voltage_slope(p, power.real) * power.imag - magnitude(e))
    return x._replace(
        delta=angle(e), p_m=power.real, q_m=power.imag, e_m=magnitude(e), vdc_m=1.0, x_m=x_m,
        x_u=power.real + loss, x_duty=1.0, i_b=power.real + loss, vdc=1.0, x_full=0.0,
        x_restore=-p.restoration_gain * shift,
    )  # fmt: skip


def limit(x: State, before: State, p: V2bCharger, v: Any) -> State:
    peak_pu = max(before.peak_pu, sqrt(before.p_m**2 + before.q_m**2))
    return x._replace(x_full=max(x.x_full, 0.0) if x.status == FULL else 0.0, peak_pu=peak_pu)


@cache
def v2b_equations(sequences: Callable[[Any], Sequences], session_of: Session) -> Equations:
    ports = 3 if sequences is three_phase else 1

    def rates(t: float, x: State, p: V2bCharger, terminal: Any) -> tuple[State, Signals]:
        v, v_bat = sequences(terminal), 1.0
        i, _ = delivered(x, p, v, True)
        power = v[0] * i[0].conjugate()  # the bridge makes no other sequence
        p_bridge = power.real + p.r_ac_pu * squared(i[0])
        e, e_error = bridge_voltage(x, p)
        own_shift = droop_shift(x, p) + x.x_restore + x.x_full
        d_delta = own_shift + 2 * pi * p.f_offset_hz
        i_b_error = x.x_u + p.kp_dc * (1 - x.vdc_m) - x.i_b
        duty = x.x_duty - p.kp_bat * i_b_error

        return State(
            delta=d_delta,
            p_m=(power.real - x.p_m) / p.t_meter_s,
            q_m=(power.imag - x.q_m) / p.t_meter_s,
            e_m=(e - x.e_m) / p.t_meter_s,
            vdc_m=(x.vdc - x.vdc_m) / p.t_dc_meter_s,
            x_m=p.ki_v * e_error,
            x_u=p.ki_dc * (1 - x.vdc_m),
            x_duty=-p.ki_bat * i_b_error,
            i_b=(v_bat - duty * x.vdc) / p.l_dc_s,
            vdc=(duty * x.i_b - p_bridge / x.vdc) / p.c_dc_s,
            x_restore=(-p.restoration_gain * own_shift - x.x_restore) / p.t_restoration_s,
            x_full=-K_FULL * x.p_m * (x.status == FULL),
            soc=-v_bat * x.i_b * p.soc_per_pu_s,
            delivered_kwh=power.real * p.rating_kva / 3600,
            peak_pu=0.0,
        ), Signals(
            f_hz=(p.omega_rad_s + d_delta) / (2 * pi),
            vdc_pu=x.vdc,
            e_pu=e,
            loading_percent=100 * magnitude(power) * (x.status > 0),
        )

    def current(t: float, x: State, p: V2bCharger, terminal: Any) -> Any:
        v, y = sequences(terminal), p.admittance_pu
        # Equilibria are sought without the limit. Where one lies beyond it, the run takes dynamic steps.
        i, _ = delivered(x, p, v, not (p.settling or p.in_equilibrium))
        return (-i[0] - y * v[0], -i[1] - y * v[1], -i[2] - y * v[2])[:ports]

    def thevenin(t: float, x: State, p: V2bCharger, terminal: Any) -> tuple[complex, complex, complex]:
        """On waves, the current limit is a virtual impedance."""
        y = p.admittance_pu * delivered(x, p, sequences(terminal), True)[1]
        return bridge_voltage(x, p)[0] * phasor(x.delta), y, y

    def steady(t: float, x: State, p: V2bCharger, terminal: Any) -> State:
        v, shift = sequences(terminal)[0], p.omega_shift_rad_s - 2 * pi * p.f_offset_hz
        v_pu, r_ac, x_ac = max(magnitude(v), 1e-9), p.r_ac_pu, p.x_ac_pu
        p_droop = p.output_pu - (1 + p.restoration_gain) * shift / max(droop(t, x, p, v), 1e-9)
        p_out = max(p_droop, 0.0) if x.status == FULL else p_droop
        slope, q = voltage_slope(p, p_out), 0.0
        for _ in range(5):  # Newton's method on |E| = v_set − slope q
            along, across = v_pu + (r_ac * p_out + x_ac * q) / v_pu, (x_ac * p_out - r_ac * q) / v_pu
            e = sqrt(along**2 + across**2)
            q -= (e - p.v_set_pu + slope * q) / ((along * x_ac - across * r_ac) / (e * v_pu) + slope)
        e_bridge = v * (1 + complex(r_ac, x_ac) * complex(p_out, -q) * (1 / v_pu**2))
        power = complex(p_out, q)
        power *= min(p.i_max_pu * v_pu / (magnitude(power) + 1e-15), 1.0)
        settled = carrying(x, p, e_bridge, power, r_ac * squared(power) / v_pu**2, shift)
        return settled._replace(x_full=droop(t, x, p, v) * (p_out - p_droop)) if x.status > 0 else x

    def switch(t: float, x: State, p: V2bCharger, terminal: Any) -> State:
        v, was = sequences(terminal), x.status
        t_session, soc_on_arrival, _ = session_of(t, x.soc, p)
        parked = is_parked(t_session, p)
        x = x._replace(soc=soc_on_arrival if parked and was == AWAY else x.soc)
        limited = was > 0 and delivered(x, p, v, True)[1] < 1 and not p.settling
        x = x._replace(limit_s=timer(t, x.limit_s, limited, p.t_limit_s))
        status = FORMING
        if (x.soc >= p.soc_max and x.p_m < 0) or (was == FULL and x.soc > p.soc_max - TOP_UP):
            status = FULL
        if x.soc <= p.soc_min:
            status = EMPTY
        if was > 0 and not dc_link.is_sound(x.vdc):
            status = TRIPPED
        if has_run_out(t, x.limit_s):
            status = OVERLOADED
        if was <= OVERLOADED:
            status = was
        if not p.connected:
            status = OFF
        if not parked:
            status = AWAY
        # It closes matched to the bus's voltage, so that no current flows; a dead bus it starts.
        e = v[0] if magnitude(v[0]) > BLIND_PU else p.v_set_pu * phasor(p.start_rad)
        return (x if status > 0 and was > 0 else carrying(x, p, e, 0j, 0.0, 0.0))._replace(status=status)

    def due(t: float, x: State, p: V2bCharger, v: Any) -> float:
        soc_rate = -x.i_b * p.soc_per_pu_s * (x.status > 0)
        return min(
            session_of(t, x.soc, p)[2],
            charge_limit_s(t, x.soc, soc_rate, p.soc_max - TOP_UP if x.status == FULL else p.soc_min, p),
            when(x.limit_s),
        )

    return Equations(
        State,
        Signals,
        rates,
        current,
        steady,
        switch,
        due,
        limit,
        slow=("soc", "delivered_kwh", "peak_pu"),
        discrete=("status", "limit_s"),
        statuses=STATUSES,
        angles=("delta",),
        ports=SEQUENCE_NAMES[:ports],
        forms=True,
        thevenin=thevenin,
        droop=settled_droop,
        algebraic=True,
        role=IslandSupply("delivered_kwh", "peak_pu", "t_limit_s", FORMING, settled_shift, _ENDINGS),
        i_max_key="i_max_pu",
    )


def settled_droop(t: float, x: Any, p: Any, v: Any) -> float:
    return droop(t, x, p, v) / (1 + p.restoration_gain)


def settled_shift(x: Any, p: Any) -> float:
    return droop_shift(x, p) / (1 + p.restoration_gain)
