"""A controller's Python class or function at work."""

import copy
import dis
import inspect
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from dynsim.case.controllers.python_code import PythonCode
from dynsim.simulation.controllers.plain_state import CannotKeep, decoded, encoded


class BodyFailure(Exception):
    """The message says what went wrong in the user's code."""


class PythonBody:
    def __init__(self, code: PythonCode, parameters: Mapping[str, Any], offered: Mapping[str, Any]) -> None:
        self._code, self._wants_time = code.code, "t" in code.offered_at_steps
        parameters, offered = copy.deepcopy(dict(parameters)), {"t": 0.0, **offered}
        self._fixed = {name: offered[name] for name in code.offered_at_steps}
        self._object: Any = None
        if inspect.isclass(code.code):
            parameters |= {name: offered[name] for name in code.offered_at_start}
            self._object = self._called(code.code, **parameters)
            self._step = self._object.step
            self._routines = {
                k: v for k, v in getattr(self._object, "__dict__", {}).items() if _is_routine(v)
            }
        else:
            self._step = code.code
            self._fixed |= parameters

    def step(self, t: float, inputs: dict[str, Any]) -> Any:
        if self._wants_time:
            self._fixed["t"] = t
        return self._called(self._step, **self._fixed, **inputs)

    def state(self) -> Any:
        name = self._code.__name__
        if self._object is None:
            if _remembers(self._code):
                raise CannotKeep(f"{name} uses variables outside itself. Make it a class")
            return encoded(self._fixed, name)  # it may change a parameter that is a list
        if self._has_own_methods:
            return encoded(self._called(self._object.get_state), f"{name}.get_state()")
        try:
            if hasattr(self._object, "__slots__"):
                raise CannotKeep(f"{name} has __slots__")
            own = {k: v for k, v in vars(self._object).items() if self._routines.get(k, self) is not v}
            return encoded(own, name)
        except CannotKeep as cause:
            raise CannotKeep(f"{cause}. Give {name} the methods get_state and set_state") from None

    def restore(self, state: Any) -> None:
        if self._object is None:
            self._fixed = decoded(state)
        elif self._has_own_methods:
            self._called(self._object.set_state, decoded(state))
        else:
            vars(self._object).clear()
            vars(self._object).update(self._routines | decoded(state))

    @property
    def _has_own_methods(self) -> bool:
        return hasattr(self._object, "get_state") and hasattr(self._object, "set_state")

    def _called(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            own = [frame for frame in frames if frame.filename == frames[0].filename]
            place = f"{own[-1].filename}, line {own[-1].lineno}: " if own else ""
            raise BodyFailure(f"{place}{type(error).__name__}: {error}") from error


def _is_routine(value: Any) -> bool:
    return inspect.isfunction(value) and not _remembers(value)


def _remembers(function: Any) -> bool:
    """Whether it assigns to a variable outside itself, or uses a list, dictionary or set there."""
    outside = inspect.getclosurevars(function)
    return any(
        one.opname == "STORE_GLOBAL" or (one.opname == "STORE_DEREF" and one.argval in outside.nonlocals)
        for one in dis.get_instructions(function)
    ) or any(isinstance(one, list | dict | set) for one in (outside.globals | outside.nonlocals).values())  # type: ignore[operator]
