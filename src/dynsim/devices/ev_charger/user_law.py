"""A user's own charging law, and its keys."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

from pydantic import create_model

from dynsim.base.errors import InputError
from dynsim.devices.ev_charger.law import Law


def with_law(charger: Any, law: Callable[..., Any]) -> Any:
    """A charger's class that also knows `law(t, x, p, **own_keys)`, by its name."""
    return _with_law(charger, law, str(inspect.signature(law)))


@cache
def _with_law(charger: Any, law: Callable[..., Any], signature: str) -> Any:
    own = list(inspect.signature(law).parameters.values())[3:]
    if len(inspect.signature(law).parameters) < 3 or not all(isinstance(k.default, int | float) for k in own):
        raise InputError(
            f"the law {law.__name__} must take (t, x, p), then any keys of its own with numbers as defaults."
        )
    for taken in (k.name for k in own if hasattr(charger, k.name) or k.name in charger.model_fields):
        raise InputError(
            f"the law {law.__name__} has a key {taken!r}, as the charger has; read it as p.{taken}."
        )
    fields: dict[str, Any] = {k.name: (float, float(k.default)) for k in own}
    fields["control"] = (Literal[*charger.laws, law.__name__], law.__name__)
    extended = create_model(charger.__name__, __base__=charger, **fields)
    with_keys = eval(f"lambda t, x, p: law(t, x, p, {', '.join(f'p.{k.name}' for k in own)})", {"law": law})
    extended.laws = charger.laws | {law.__name__: Law(with_keys)}
    extended.own_law_place = f"{law.__code__.co_filename}, line {law.__code__.co_firstlineno}"
    return extended
