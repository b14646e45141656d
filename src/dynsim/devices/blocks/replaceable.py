"""The blocks of a grid-following converter that a user can replace: PLL, limiter and current loop."""

from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple

from dynsim.base.errors import InputError, listing
from dynsim.devices.blocks import current_loop, pll
from dynsim.modelling import Block, Parameters, key
from dynsim.modelling.own_keys import OwnKeys, signatures

# What a block's `rates` and `steady` take, and the states that the rest of the converter reads.
_INTERFACES = {
    "pll": ("x, p, v_dq, v_pu", "x, p, v", ("theta", "x_pll")),
    "current_loop": ("x, p, v_dq, i_d_ref, i_q_ref, vdc", "p, i_d, i_q", ("i_d", "i_q")),
}


class Chosen(NamedTuple):
    pll: Block = Block(pll.State, pll.rates, pll.steady)
    current_loop: Block = Block(current_loop.State, current_loop.rates, current_loop.steady)
    limiter: Callable[..., tuple[float, float]] | None = None  # of (p, i_max, i_d, i_q); None for the model's

    @property
    def angles(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("theta", *self.pll.angles, *self.current_loop.angles)))


class Keys(Parameters):
    chosen_blocks: ClassVar[Chosen] = Chosen()

    pll: Literal["built_in"] = key("The PLL, or a block of your own", "built_in")
    limiter: Literal["built_in"] = key("The current limiter, or a function of your own", "built_in")
    current_loop: Literal["built_in"] = key("The current loop, or a block of your own", "built_in")

    @classmethod
    def with_user_block(cls, name: str, block: Any) -> type[Parameters]:
        functions = (block.rates, block.steady) if isinstance(block, Block) else (block,)
        return _with_block(cls, name, block, signatures(*functions))


@cache
def _with_block(model: Any, name: str, block: Any, signatures: str) -> Any:
    if isinstance(block, Block) != (name in _INTERFACES):
        raise InputError(
            f"{name} must be {'a dynsim.modelling.Block' if name in _INTERFACES else 'a function'}."
        )
    own = OwnKeys(f"the {name} {block.__name__}", getattr(block, "keys", None))
    if name in _INTERFACES:
        of_rates, of_steady, needed = _INTERFACES[name]
        if not set(needed) <= set(block.state._fields):
            raise InputError(f"the state of a {name} must include {listing(needed)}.")
        rates, steady = own.bound(block.rates, of_rates), own.bound(block.steady, of_steady)
        bound: Any = Block(block.state, rates, steady, angles=block.angles)
    else:
        bound = own.bound(block, "p, i_max, i_d, i_q")
    extended = own.added_to(model, **{name: (Literal[block.__name__], block.__name__)})
    extended.chosen_blocks = model.chosen_blocks._replace(**{name: bound})
    return extended
