"""What a user gives in place of a part of a built-in model: a charging law, or a block."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from dynsim.base.errors import InputError, suggestion
from dynsim.modelling.equations import Nothing
from dynsim.modelling.parameters import Parameters


def _check_state(part: Any, named: tuple[str, ...]) -> None:
    kind = type(part).__name__
    if not (isinstance(part.state, type) and hasattr(part.state, "_fields")):
        raise InputError(f"{kind}: state must be a NamedTuple class.")
    for name in (name for name in named if name not in part.state._fields):
        raise InputError(f"{kind}: there is no state {name!r}. {suggestion(name, part.state._fields)}")
    if part.keys is not None and not (isinstance(part.keys, type) and issubclass(part.keys, Parameters)):
        raise InputError(f"{kind}: keys must be a subclass of dynsim.modelling.Parameters.")


@dataclass(frozen=True)
class Law:
    """A charging law with states of its own. Its functions take `(t, x, p)`, then any keys of their own.

    `x` holds the law's states, the charger's states and signals, and the channels that its keys name.
    """

    references: Callable[..., tuple[float, float]]  # P* and Q*
    state: Any = Nothing
    # These give a `state`, and mean what they do in `Equations`.
    rates: Callable[..., Any] | None = None
    steady: Callable[..., Any] | None = None
    _: KW_ONLY
    limit: Callable[..., Any] | None = None  # of (x, p)
    switch: Callable[..., Any] | None = None
    due: Callable[..., float] | None = None
    slow: tuple[str, ...] = ()
    discrete: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    keys: type[Parameters] | None = None  # for keys with limits, rules or properties

    def __post_init__(self) -> None:
        _check_state(self, (*self.slow, *self.discrete, *self.angles))
        continuous = set(self.state._fields) - set(self.discrete)
        if continuous and not self.rates:
            raise InputError("Law: a law with states needs `rates`.")
        if continuous - set(self.slow) and not self.steady:
            raise InputError(
                "Law: a law with states needs `steady`, which gives their equilibrium. "
                "Name an integrator that has none of its own in `slow`."
            )
        if bool(self.discrete) != bool(self.switch):
            raise InputError("Law: `switch` changes the states named in `discrete`; give both or neither.")

    @property
    def __name__(self) -> str:
        return self.references.__name__


@dataclass(frozen=True)
class Block:
    """A converter's PLL or current loop. See docs/how-to/own_models.md for what its functions take."""

    state: Any
    rates: Callable[..., Any]
    steady: Callable[..., Any]
    _: KW_ONLY
    angles: tuple[str, ...] = ()  # states, beside `theta`, that turn with the network's frequency
    keys: type[Parameters] | None = None

    def __post_init__(self) -> None:
        _check_state(self, self.angles)

    @property
    def __name__(self) -> str:
        return self.rates.__name__
