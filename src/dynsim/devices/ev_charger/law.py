"""What a charging law gives the charger. Most laws have no more than `references`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dynsim.modelling import NEVER, Nothing


def as_it_is(own: Any, p: Any, ports: Any) -> Any:
    return own


def no_switching(t: float, x: Any, p: Any) -> Any:
    return x


def never(t: float, p: Any) -> float:
    return NEVER


class Law(NamedTuple):
    references: Callable[..., tuple[float, float]]  # of (t, x, p): P* and Q*
    state: Any = Nothing  # its own continuous states
    rates: Callable[..., Any] = as_it_is  # of (own states, p, the charger's ports)
    steady: Callable[..., Any] = as_it_is
    switch: Callable[..., Any] = no_switching  # of (t, x, p): the charger's state
    due: Callable[..., float] = never  # of (t, p)
    ports: tuple[str, ...] = ()  # that it senses, after the charger's own
    follows_voltage: bool = True
