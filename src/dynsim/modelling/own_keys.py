"""The further arguments of a user's functions, as keys of the model that they become a part of."""

import inspect
from collections.abc import Callable
from typing import Any

from pydantic import create_model

from dynsim.base.errors import InputError
from dynsim.modelling.channels import Channel
from dynsim.modelling.parameters import Parameters


class OwnKeys:
    """Collects them, from the functions of one law or block and from its class of keys."""

    def __init__(self, what: str, declared: type[Parameters] | None = None) -> None:
        self._what, self._declared = what, declared
        self.defaults: dict[str, float | str] = {}

    def bound(self, function: Any, arguments: str, channels: bool = False) -> Callable[..., Any]:
        """`function`, taking only `arguments`. With `channels`, a default that is text names one."""
        function = getattr(function, "py_func", function)
        given = list(inspect.signature(function).parameters.values()) if inspect.isfunction(function) else []
        count, allowed = len(arguments.split(",")), (int, float, str) if channels else (int, float)
        if len(given) < count or not all(isinstance(k.default, allowed) for k in given[count:]):
            name = getattr(function, "__name__", repr(function))
            whose = self._what if self._what.endswith(f" {name}") else f"{self._what}: {name}"
            raise InputError(
                f"{whose} must take ({arguments}), "
                f"then any keys of its own with numbers{' or channels' * channels} as defaults."
            )
        for k in given[count:]:
            if self.defaults.setdefault(k.name, k.default) != k.default:
                raise InputError(f"{self._what} gives its key {k.name!r} two defaults.")
        own = "".join(f", {'x' if isinstance(k.default, str) else 'p'}.{k.name}" for k in given[count:])
        return eval(f"lambda {arguments}: function({arguments}{own})", {"function": function})

    def added_to(self, model: Any, **choices: Any) -> Any:
        """A subclass of `model` with these keys. `choices` are fields that replace its own."""
        declared = self._declared or Parameters
        inherited = {n for base in declared.__mro__ if issubclass(model, base) for n in _fields_of(base)}
        for name in (*self.defaults, *(name for name in declared.model_fields if name not in inherited)):
            if hasattr(model, name) or name in model.model_fields:
                raise InputError(f"{self._what} has a key {name!r}, as the device has; read it as p.{name}.")
        fields: dict[str, Any] = {
            name: (Channel, default) if isinstance(default, str) else (float, float(default))
            for name, default in self.defaults.items()
            if name not in declared.model_fields
        }
        bases = (model,) if issubclass(model, declared) else (model, declared)
        return create_model(model.__name__, __base__=bases, **fields, **choices)


def _fields_of(base: type) -> Any:
    return base.model_fields if issubclass(base, Parameters) else ()


def signatures(*functions: Any) -> str:
    """It changes when a notebook gives one of them other keys."""
    return "".join(str(inspect.signature(function)) for function in functions if callable(function))
