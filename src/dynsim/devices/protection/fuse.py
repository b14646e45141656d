"""A fuse: an instance for each pole, which melts along its curve and cools when the current has gone."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from dynsim.base.time_current import Curve
from dynsim.devices.protection import breaker, curves
from dynsim.modelling import Equations, composed, exp, joined, key, magnitude, squared, updated

OVERCURRENT = 1.0


class Fuse(breaker.Keys):
    per_branch: ClassVar[bool] = True
    cleared_by_hand: ClassVar[tuple[str, ...]] = ("open_at_s", "melted")
    curve: ClassVar[Curve]  # given by the network

    rating_a: float = key("The current of which its curve gives multiples", gt=0)
    time_dial: float = key("Multiplies its curve's times", 1.0, gt=0)
    cooling_s: float = key("Time constant with which its heat decays under its curve", 10.0, gt=0)

    def equations(self) -> Equations:
        return FUSE

    @property
    def melting(self) -> curves.Packed:
        return curves.packed(self.curve)

    def operation(self, x: Mapping[str, float]) -> str:
        return "blown"

    def chart(self, most_a: float) -> breaker.Chart:
        return {"": curves.drawn(self.curve, self.rating_a, self.time_dial, self.delay_s, most_a)}


class Link(NamedTuple):
    melted: float  # the integral; while it cools, as it was at `since_s`


State = composed(link=Link, contacts=breaker.State)


class Signals(NamedTuple):
    current_a: float
    heat_percent: float


def is_melting(x: Any, p: Fuse, i: complex) -> bool:
    return squared(i) >= (p.melting[0] * p.rating_a) ** 2 and breaker.is_armed(x.contacts, p)


def melting_speed(x: Any, p: Fuse, i: complex) -> float:
    return curves.speed(p.melting, magnitude(i) / p.rating_a, p.time_dial) if is_melting(x, p, i) else 0.0


def heat(t: float, x: Any, p: Fuse) -> float:
    return x.melted if x.picked_up else x.melted * exp((x.since_s - t) / p.cooling_s)


def rates(t: float, x: Any, p: Fuse, i: complex) -> tuple[Any, Signals]:
    signals = Signals(magnitude(i), 100 * min(heat(t, x, p), 1.0))
    return joined(State, Link(x.picked_up * melting_speed(x, p, i))), signals


def switch(t: float, x: Any, p: Fuse, i: complex) -> Any:
    if not (x.picked_up or x.open_at_s or is_melting(x, p, i)):  # as thousands are, at every step
        return x
    per_s = melting_speed(x, p, i)
    cause = OVERCURRENT * (x.picked_up > 0 and curves.is_full(x.melted, per_s))
    contacts = breaker.switch(t, x.contacts, p, 1.0 * (per_s > 0), cause, magnitude(i), True)
    return updated(x, Link(heat(t, x, p) if per_s > 0 else x.melted), contacts)


def due(t: float, x: Any, p: Fuse, i: complex) -> float:
    return min(breaker.due(x.contacts), curves.full_at_s(t, x.melted, melting_speed(x, p, i), p))


FUSE = Equations(
    State,
    Signals,
    rates,
    switch=switch,
    due=due,
    slow=Link._fields,
    discrete=breaker.State._fields,
    ports=("amperes",),
    coasts=True,
)
