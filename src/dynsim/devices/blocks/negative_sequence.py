"""Negative-sequence current control of a three-phase converter, within the current limit of each phase."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from dynsim.devices.blocks import limiter, pll
from dynsim.modelling import Equations, Nothing, between, key, magnitude, sqrt, squared, updated
from dynsim.modelling.sequences import SENSED_NEGATIVE, SEQUENCE_NAMES, phases_of

PORTS = (*SEQUENCE_NAMES, SENSED_NEGATIVE)
RUNNING = 1.0
LOSS_ROUNDS = 8  # its loss moves i_d, which moves its room; each round gains over a digit


class Keys(limiter.Keys):
    negative_sequence: Literal["none", "reactive"] = key(
        "Negative-sequence current control of a three-phase converter", "none"
    )
    k_negative: float = key(
        "reactive: ratio of negative-sequence current to voltage, in per unit", 2.0, ge=0, le=10
    )
    negative_share: float = key(
        "reactive: fraction of i_max_pu in which the negative-sequence current has priority",
        0.5,
        ge=0,
        le=0.9,
    )

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield self.negative_sequence == "none" or self.phases == 3, "negative_sequence needs three phases"


class State(NamedTuple):
    i_d_negative: float  # the phasor drawn, in the PLL's frame
    i_q_negative: float


class Control(NamedTuple):
    """What the rest of the converter needs of it."""

    state: Any
    i_max_left: Callable[..., float]  # of (p, v_d, ports): the limit of the positive sequence
    bridge_power: Callable[..., float]  # of (x, p, ports): what it brings to the DC link


def drawn(x: Any) -> complex:
    return pll.out_of_frame(x.pll, x.i_d_negative, x.i_q_negative)


def i_max_left(p: Keys, v_d: float, ports: Any) -> float:
    i_max = limiter.i_max_at(p, v_d)
    return i_max - min(p.k_negative * magnitude(ports[3]), p.negative_share * i_max)


def bridge_power(x: Any, p: Keys, ports: Any) -> float:
    return (ports[3] * drawn(x).conjugate()).real - p.r_ac_pu * squared(drawn(x))


CONTROLS = {
    "none": Control(Nothing, lambda p, v_d, ports: limiter.i_max_at(p, v_d), lambda x, p, ports: 0.0),
    "reactive": Control(State, i_max_left, bridge_power),
}


def share_that_fits(present: complex, added: complex, i_max: float) -> float:
    """The greatest s, up to 1, with |present + s added| ≤ i_max."""
    along, size = (present * added.conjugate()).real, squared(added) + 1e-300
    return between((sqrt(max(along**2 + size * (i_max**2 - squared(present)), 0.0)) - along) / size, 0.0, 1.0)


def reference(x: Any, p: Keys, ports: Any, i_positive: complex) -> complex:
    """That of a reactor, as far as every line has room for it."""
    wanted = -1j * p.k_negative * pll.into_frame(x.pll, ports[3])
    i_max = limiter.i_max_at(p, pll.into_frame(x.pll, ports[0]).real)
    # On their own base, a delta's line currents have the negative sequence reversed.
    first, added = phases_of((i_positive, 0j, 0j)), phases_of((0j, -wanted if p.in_delta else wanted, 0j))
    share = min(
        share_that_fits(first[0], added[0], i_max),
        share_that_fits(first[1], added[1], i_max),
        share_that_fits(first[2], added[2], i_max),
    )
    return share * wanted if x.status == RUNNING else 0j


def with_negative_sequence(balanced: Equations) -> Equations:
    """For a model with this block's `State` and `PORTS`, and the blocks `pll` and `current_loop`."""
    own_rates, own_current, own_steady, own_switch = (
        balanced.rates,
        balanced.current,
        balanced.steady,
        balanced.switch,
    )
    assert own_current is not None

    def rates(t: float, x: Any, p: Keys, ports: Any) -> tuple[Any, Any]:
        """Both sequences head for a point within the limit with one lag, so they never leave it."""
        d_x, signals = own_rates(t, x, p, ports)
        heading = complex(x.i_d, x.i_q) + p.t_current_s * complex(d_x.i_d, d_x.i_q)
        error = reference(x, p, ports, heading) - complex(x.i_d_negative, x.i_q_negative)
        return updated(d_x, State(error.real / p.t_current_s, error.imag / p.t_current_s)), signals

    def current(t: float, x: Any, p: Keys, ports: Any) -> tuple[complex, complex]:
        return own_current(t, x, p, ports), drawn(x)

    def steady(t: float, x: Any, p: Keys, ports: Any) -> Any:
        x = updated(x, State(0.0, 0.0))
        for _ in range(LOSS_ROUNDS):
            x = own_steady(t, x, p, ports)
            i = reference(x, p, ports, complex(x.i_d, x.i_q))
            x = updated(x, State(i.real, i.imag))
        return x

    def switch(t: float, x: Any, p: Keys, ports: Any) -> Any:
        after = own_switch(t, x, p, ports)
        return after if after.status == RUNNING else updated(after, State(0.0, 0.0))

    return replace(balanced, rates=rates, current=current, steady=steady, switch=switch)
