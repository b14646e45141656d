"""A user's own charging law, and its keys."""

from dataclasses import replace
from functools import cache
from typing import Any, Literal

from dynsim import modelling
from dynsim.base.errors import InputError
from dynsim.devices.ev_charger.law import Law
from dynsim.devices.ev_charger.law_dynamics import POWERS, SIGNALS
from dynsim.modelling.channels import channel_keys
from dynsim.modelling.dependency_graph import names_reached
from dynsim.modelling.own_keys import OwnKeys, signatures

_FUNCTIONS = ("references", "rates", "steady", "limit", "switch", "due")


def with_law(charger: Any, given: Any) -> Any:
    """A charger's class that also knows a function `law(t, x, p, **own_keys)`, or a `Law`, by its name."""
    if isinstance(given, modelling.Block):
        raise InputError("control must be a function or a dynsim.modelling.Law.")
    law = given if isinstance(given, modelling.Law) else modelling.Law(given)
    functions = [getattr(law, name) for name in _FUNCTIONS]
    read = names_reached(*(getattr(f, "py_func", f) for f in functions if callable(f))) & set(SIGNALS)
    return _with_law(charger, law, frozenset(read), signatures(*functions))


@cache
def _with_law(charger: Any, law: modelling.Law, signals_read: frozenset[str], signatures: str) -> Any:
    name = law.__name__
    own = OwnKeys(f"the law {name}", law.keys)
    bound: dict[str, Any] = {
        part: own.bound(getattr(law, part), "x, p" if part == "limit" else "t, x, p", channels=True)
        for part in _FUNCTIONS
        if getattr(law, part)
    }
    for state in (*law.slow, *law.discrete):  # a key with a state's name is its initial value
        own.defaults.setdefault(state, law.state._field_defaults.get(state, 0.0))
    extended = own.added_to(charger, control=(Literal[*charger.laws, name], name))
    for taken in set(SIGNALS) & {*law.state._fields, *channel_keys(extended)}:
        raise InputError(f"the law {name} cannot name anything {taken!r}, which is a signal of the charger.")
    extended.laws = charger.laws | {name: Law(bound["references"], law.state)}
    if law.state._fields or signals_read:
        dynamics = replace(law, **bound), not signals_read.isdisjoint(POWERS)
        extended.law_dynamics = charger.law_dynamics | {name: dynamics}
    code = getattr(law.references, "py_func", law.references).__code__
    extended.own_law_place = f"{code.co_filename}, line {code.co_firstlineno}"
    return extended
