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
    """A charging law with states of its own, for the key `control` of an EV charger.

    Its functions take `(t, x, p)`, and any further arguments become keys of the case. `x` holds the law's
    states, the charger's states and signals, and the channels that the keys name.

    Attributes:
        references: Returns the power references P* and Q*, in per unit of the rating. Drawn power is
            positive.
        state: The `NamedTuple` class of the law's states.
        rates: Returns the time derivatives of the states, as a `state`.
        steady: Returns the states in equilibrium.
        limit: Anti-windup: takes `(x, p)` after a step, and returns the states within their limits.
        switch: Returns the states after any switching at this time.
        due: Returns the time of the next foreseeable switching, in seconds from the start of the run.
        slow: The states that have no equilibrium of their own, and also change in quasi-static steps.
        discrete: The states that only `switch` changes.
        angles: The states that rotate when the frequency is off nominal.
        keys: A `Parameters` class, for keys that have limits, rules or properties.

    Raises:
        InputError: A state's name is unknown, or a function that the states need is missing.
    """

    references: Callable[..., tuple[float, float]]
    state: Any = Nothing
    rates: Callable[..., Any] | None = None
    steady: Callable[..., Any] | None = None
    _: KW_ONLY
    limit: Callable[..., Any] | None = None
    switch: Callable[..., Any] | None = None
    due: Callable[..., float] | None = None
    slow: tuple[str, ...] = ()
    discrete: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    keys: type[Parameters] | None = None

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
    """A PLL or a current loop of your own, for the key `pll` or `current_loop` of a converter.

    Attributes:
        state: The `NamedTuple` class of the block's states. A PLL needs `theta` and `x_pll`, and a current
            loop needs `i_d` and `i_q`.
        rates: Returns the time derivatives of the states. It takes `(x, p, v_dq, v_pu)` in a PLL, and
            `(x, p, v_dq, i_d_ref, i_q_ref, vdc)` in a current loop.
        steady: Returns the states in equilibrium. It takes `(x, p, v)` in a PLL, and `(p, i_d, i_q)` in a
            current loop.
        angles: The states, other than `theta`, that rotate when the frequency is off nominal.
        keys: A `Parameters` class, for keys that have limits, rules or properties.
    """

    state: Any
    rates: Callable[..., Any]
    steady: Callable[..., Any]
    _: KW_ONLY
    angles: tuple[str, ...] = ()
    keys: type[Parameters] | None = None

    def __post_init__(self) -> None:
        _check_state(self, self.angles)

    @property
    def __name__(self) -> str:
        return self.rates.__name__
