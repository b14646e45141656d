"""Keys that name a channel of the network, which the equations then read in `x`.

A channel is worked out from ports that only sense, so it is solved with the network in every mode.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, NamedTuple

from dynsim.modelling.blocks import extended, joined, updated
from dynsim.modelling.dependency_graph import names_reached, reads_argument
from dynsim.modelling.equations import Equations, unchanged
from dynsim.modelling.maths import angle, magnitude, pi
from dynsim.modelling.parameters import Parameters
from dynsim.modelling.sequences import greatest

Channel = Annotated[str, "a channel of the network"]
"""The type of a key that names a channel of the network. The equations read its value as `x.<key>`."""
Ports = tuple[complex, ...]
CONDUCTORS = 4  # the most at a terminal whose power can be read


@cache
def channel_keys(declared: type[Parameters]) -> tuple[str, ...]:
    marker = Channel.__metadata__[0]  # type: ignore[attr-defined]
    return tuple(name for name, field in declared.model_fields.items() if marker in field.metadata)


class Reading(NamedTuple):
    ports: int
    value: Callable[[Ports], float]  # per unit


def _power(v: Ports) -> complex:
    """Of the conductors' voltages, then their currents."""
    return (
        v[0] * v[4].conjugate() + v[1] * v[5].conjugate() + v[2] * v[6].conjugate() + v[3] * v[7].conjugate()
    )


SIZE = Reading(1, lambda v: magnitude(v[0]))
DEGREES = Reading(1, lambda v: angle(v[0]) * (180 / pi))
PERCENT_OF_FIRST = Reading(2, lambda v: 100 * magnitude(v[1]) / max(magnitude(v[0]), 1e-300))
GREATEST = Reading(3, greatest)  # type: ignore[arg-type]
ACTIVE = Reading(2 * CONDUCTORS, lambda v: _power(v).real)
REACTIVE = Reading(2 * CONDUCTORS, lambda v: _power(v).imag)


def base_key(key: str) -> str:
    """The parameter that holds a channel's value at 1 pu."""
    return f"base_of_{key}"


@cache
def with_channels(own: Equations, readings: tuple[tuple[str, Reading], ...]) -> Equations:
    """The same equations, with further ports. `readings` has each channel's key."""
    keys, ports, values = tuple(key for key, _ in readings), list(own.ports), []
    Seen = extended(own.state, keys)
    scope = {"Seen": Seen, "joined": joined}
    for k, (key, reading) in enumerate(readings):
        scope[f"read_{k}"] = reading.value
        values.append(f"{key}=p.{base_key(key)} * read_{k}(v[{len(ports)}:{len(ports) + reading.ports}])")
        ports += [f"{key} {port}" for port in range(reading.ports)]
    seen = eval(f"lambda x, p, v: joined(Seen, x)._replace({', '.join(values)})", scope)
    terminal = eval(f"lambda v: v[{0 if len(own.ports) == 1 else f':{len(own.ports)}'}]", {})
    own_rates, own_limit = own.rates, own.limit

    def giving_a_value(function: Any) -> Any:
        return function and (lambda t, x, p, v: function(t, seen(x, p, v), p, terminal(v)))

    def giving_a_state(function: Any) -> Any:
        if function is unchanged:
            return function
        return lambda t, x, p, v: joined(Seen, function(t, seen(x, p, v), p, terminal(v))).own_states

    def rates(t: float, x: Any, p: Any, v: Ports) -> tuple[Any, Any]:
        d_x, signals = own_rates(t, seen(x, p, v), p, terminal(v))
        return joined(Seen, d_x).own_states, signals

    def limit(x: Any, before: Any, p: Any, v: Ports) -> Any:
        now = seen(x, p, v)
        return updated(now, own_limit(now, seen(before, p, v), p, terminal(v))).own_states

    algebraic = own.algebraic
    if own.current and algebraic is None:
        algebraic = reads_argument(own.current, 3) or not names_reached(own.current).isdisjoint(keys)
    return replace(
        own,
        rates=rates,
        current=giving_a_value(own.current),
        steady=giving_a_state(own.steady),
        switch=giving_a_state(own.switch),
        due=giving_a_value(own.due),
        limit=limit,
        thevenin=giving_a_value(own.thevenin),
        ports=tuple(ports),
        algebraic=algebraic,
    )
