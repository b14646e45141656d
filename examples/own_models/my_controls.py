"""A law with an integrator, a converter's blocks, a network control and a grid-forming device."""

from typing import Any, NamedTuple

from dynsim.modelling import (
    Block,
    Channel,
    Equations,
    Law,
    NetworkControl,
    Nothing,
    Parameters,
    angle,
    between,
    key,
    magnitude,
    phasor,
    sqrt,
)
from dynsim.parts import has_run_out, timer, when


class Integrator(NamedTuple):
    allowed: float = 1.0  # P*, per unit


def relief(t: float, x: Any, p: Any) -> tuple[float, float]:
    return x.allowed, 0.0


def integrate(
    t: float, x: Any, p: Any, watched: str = "line.feeder.loading_percent", aim: float = 80, ki: float = 0.01
) -> Integrator:
    return Integrator(ki * (aim - watched))


def stop(x: Any, p: Any) -> Integrator:
    return Integrator(between(x.allowed, 0.0, 1.0))


RELIEF = Law(relief, Integrator, integrate, limit=stop, slow=("allowed",))


class Tracker(NamedTuple):
    theta: float
    x_pll: float


def track(x: Tracker, p: Any, v_dq: complex, v_pu: float, pole_per_s: float = 20) -> Tracker:
    """Critically damped, with v_q as its error."""
    return Tracker(theta=2 * pole_per_s * v_dq.imag + x.x_pll, x_pll=pole_per_s**2 * v_dq.imag)


def locked(x: Tracker, p: Any, v: complex) -> Tracker:
    return Tracker(theta=angle(v), x_pll=p.omega_shift_rad_s)


DAMPED_PLL = Block(Tracker, track, locked)


def rectangle(p: Any, i_max: float, i_d: float, i_q: float, q_share: float = 0.6) -> tuple[float, float]:
    """Each axis has a fixed part of the limit."""
    return i_max * sqrt(1 - q_share**2), i_max * q_share


class Currents(NamedTuple):
    i_d: float
    i_q: float


def follow(x: Currents, p: Any, v_dq: complex, i_d_ref: float, i_q_ref: float, vdc: float) -> Currents:
    """A lag, with no limit of modulation."""
    return Currents((i_d_ref - x.i_d) / p.t_current_s, (i_q_ref - x.i_q) / p.t_current_s)


def holding(p: Any, i_d: float, i_q: float) -> Currents:
    return Currents(i_d, i_q)


IDEAL_LOOP = Block(Currents, follow, holding)


class OverloadRelay(NetworkControl):
    """Opens an element when a channel has been too high for some time."""

    watched: Channel = key("The channel that it watches")
    most: float = key("The greatest value that is allowed")
    delay_s: float = key("For how long it may be passed", 1.0, gt=0)

    def equations(self) -> Equations:
        return RELAY


class Relay(NamedTuple):
    closed: float
    opens_s: float


def decide(t: float, x: Any, p: OverloadRelay, v: complex) -> Relay:
    opens_s = timer(t, x.opens_s, x.closed > 0 and x.watched > p.most, p.delay_s)
    return Relay(0.0, 0.0) if has_run_out(t, opens_s) else Relay(x.closed, opens_s)


RELAY = Equations(Relay, switch=decide, due=lambda t, x, p, v: when(x.opens_s), discrete=Relay._fields)


class DroopSource(Parameters):
    """A voltage of 1 pu behind a reactance, whose frequency falls with the power that it delivers."""

    rating_kva: float = key("Rated power", 100.0, gt=0)
    x_pu: float = key("Reactance", 0.15, gt=0)
    droop_pu: float = key("The fall of frequency at rated power", 0.01, gt=0)

    @property
    def admittance_pu(self) -> complex:
        return -1j / self.x_pu

    def equations(self) -> Equations:
        return DROOP_SOURCE


class Rotor(NamedTuple):
    delta: float


def slope(t: float, x: Any, p: DroopSource, v: complex) -> float:
    return p.droop_pu * p.omega_rad_s


def turn(t: float, x: Rotor, p: DroopSource, v: complex) -> tuple[Rotor, Nothing]:
    delivered = (phasor(x.delta) * v.conjugate()).imag / p.x_pu
    return Rotor(-slope(t, x, p, v) * delivered), Nothing()


def norton(t: float, x: Rotor, p: DroopSource, v: complex) -> complex:
    return -p.admittance_pu * phasor(x.delta)


def in_step(t: float, x: Rotor, p: DroopSource, v: complex) -> Rotor:
    delivered = -p.omega_shift_rad_s / slope(t, x, p, v)
    sine = between(delivered * p.x_pu / max(magnitude(v), 0.1), -1.0, 1.0)
    return Rotor(angle(v * complex(sqrt(1 - sine**2), sine)))


DROOP_SOURCE = Equations(Rotor, Nothing, turn, norton, in_step, angles=("delta",), forms=True, droop=slope)
