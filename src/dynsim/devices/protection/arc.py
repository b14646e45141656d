"""The arc of a temporary fault: it goes out, for good, once it has been without current for long enough."""

from collections.abc import Mapping
from typing import Any, ClassVar

from dynsim.devices.blocks.timers import has_run_out, started
from dynsim.devices.protection import breaker
from dynsim.modelling import Equations, magnitude

PORTS = ("amperes",) * 4
RMS_RISE_S = 0.01


class Arc(breaker.Keys):
    # Given by the fault.
    extinction_a: ClassVar[float]
    deionisation_s: ClassVar[float]

    def equations(self) -> Equations:
        return ARC

    def operation(self, x: Mapping[str, float]) -> str:
        return "fault went out"


def deionisation_s(p: Arc) -> float:
    """On waves, the RMS current needs some time to show that the arc has struck."""
    return max(p.deionisation_s, p.on_waves * RMS_RISE_S)


def switch(t: float, x: breaker.State, p: Arc, i: tuple[complex, ...]) -> Any:
    i_a = max(magnitude(i[0]), magnitude(i[1]), magnitude(i[2]), magnitude(i[3]))
    cooling = x.closed > 0 and i_a < p.extinction_a
    is_out = x.picked_up > 0 and cooling and has_run_out(t, started(x.since_s, deionisation_s(p)))
    return breaker.switch(t, x, p, 1.0 * cooling, 1.0 * is_out, 0.0, True)


def due(t: float, x: breaker.State, p: Arc, i: tuple[complex, ...]) -> float:
    return x.since_s + deionisation_s(p) if x.picked_up else breaker.due(x)


ARC = Equations(breaker.State, switch=switch, due=due, discrete=breaker.State._fields, ports=PORTS)
