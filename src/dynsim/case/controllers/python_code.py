"""A controller's Python class or function, checked against the names that its table uses."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import find_path, read_text
from dynsim.case.controllers.keys import ControllerKeys
from dynsim.case.fleets.user_defined import _found

OFFERED = ("t", "period_s", "names")  # a body gets those that it has an argument for


@dataclass(frozen=True)
class PythonCode:
    code: Callable[..., Any]
    digest: str
    defaults: dict[str, Any]  # of its parameters
    offered_at_start: list[str]
    offered_at_steps: list[str]


def read_python(keys: ControllerKeys, folder: Path, where: str, allow_code: bool) -> PythonCode:
    code = _found(keys.body, folder, where, allow_code)
    for name in sorted({*keys.inputs, *keys.parameters} & {*OFFERED}):
        raise InputError(f"{where}: the name {name!r} is taken by what dynsim gives a body. Choose another.")
    if inspect.isfunction(code):
        for name in sorted({*keys.inputs} & {*keys.parameters}):
            raise InputError(f"{where}: {name!r} is both an input and a parameter. Leave one out.")
        at_start, at_steps = [], _arguments(code)
        _match(at_steps, [*keys.inputs, *keys.parameters], code.__name__, "inputs or parameters", where)
    elif inspect.isclass(code) and inspect.isfunction(step := getattr(code, "step", None)):
        at_start, at_steps = _arguments(code), _arguments(step)[1:]
        _match(at_start, list(keys.parameters), code.__name__, "parameters", where)
        _match(at_steps, list(keys.inputs), f"{code.__name__}.step", "inputs", where)
    else:
        raise InputError(
            f"{where}: body = {keys.body!r} is neither a function nor a class with a method `step`."
        )
    source = code.__qualname__
    if isinstance(keys.body, str):
        source = read_text(find_path(keys.body.rpartition(":")[0], folder))
    defaults = {
        one.name: None if one.default is one.empty else one.default
        for one in (at_start if inspect.isclass(code) else at_steps)
        if one.name not in (*OFFERED, *keys.inputs)
    }
    offered = ([one.name for one in some if one.name in OFFERED] for some in (at_start, at_steps))
    return PythonCode(code, hashlib.sha256(source.encode()).hexdigest(), defaults, *offered)


def _arguments(code: Callable[..., Any]) -> list[inspect.Parameter]:
    return [one for one in inspect.signature(code).parameters.values() if one.kind != one.VAR_POSITIONAL]


def _match(arguments: list[inspect.Parameter], given: list[str], label: str, table: str, where: str) -> None:
    named = {one.name: one for one in arguments if one.kind != one.VAR_KEYWORD}
    for name in given if len(named) == len(arguments) else ():
        if name not in named:
            choices = (other for other in named if other not in OFFERED)
            raise InputError(f"{where}: {label} has no argument {name!r}. {suggestion(name, choices)}")
    for name, argument in named.items():
        if argument.default is argument.empty and name not in (*given, *OFFERED):
            raise InputError(f"{where}: {label} needs {name!r}. Give it among the {table}.")
