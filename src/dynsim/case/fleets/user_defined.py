"""Users' own device types and charging laws: objects in Python, or `file.py:name` in a case."""

import hashlib
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import find_path, read_text
from dynsim.devices import TYPES
from dynsim.modelling import Parameters
from dynsim.modelling.batch import Declared


def is_own(written: Any) -> bool:
    return callable(written) or ".py:" in str(written)


def declared_by(
    kind: Any, control: Any, folder: Path, where: Callable[[str], str], allow_code: bool
) -> tuple[str, Declared, str | None]:
    """The type's name and class, and the name of the user's law if there is one."""
    declared = _found(kind, folder, where("type"), allow_code) if is_own(kind) else TYPES.get(str(kind))
    if declared is None:
        raise InputError(f"{where('type')}: unknown type {kind!r}. {suggestion(str(kind), TYPES)}")
    if not (isinstance(declared, type) and issubclass(declared, Parameters)):
        raise InputError(
            f"{where('type')}: type = {kind!r} is not a subclass of dynsim.modelling.Parameters."
        )
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", declared.__name__).lower() if is_own(kind) else kind
    if control is None:
        return name, declared, None
    law = _found(control, folder, where("control"), allow_code)
    law = getattr(law, "py_func", law)
    if not isinstance(law, FunctionType):
        raise InputError(f"{where('control')}: control = {control!r} is not a function.")
    try:
        extended = declared.with_user_law(law)
    except InputError as error:
        raise InputError(f"{where('control')}: {error}") from None
    return (name, extended, law.__name__) if extended else (name, declared, None)


def _found(written: Any, folder: Path, where: str, allow_code: bool) -> Any:
    if callable(written):
        return written
    file, _, name = written.rpartition(":")
    if not allow_code:
        raise InputError(
            f"{where}: {written!r} asks to run the Python file {file}. If you trust it, add --allow-code, "
            "or in Python allow_code=True to load_case or Case."
        )
    names = vars(_module(find_path(file, folder)))
    if name not in names:
        raise InputError(
            f"{where}: {file} has no {name!r}. {suggestion(name, (n for n in names if n[0] != '_'))}"
        )
    return names[name]


def _module(path: Path) -> ModuleType:
    """Run once for each content, and with no bytecode left beside it."""
    source = read_text(path)
    name = "dynsim_user_" + hashlib.sha256(f"{path.resolve()}{source}".encode()).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path.resolve())
        try:
            exec(compile(source, module.__file__, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            frames = [
                frame
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename == module.__file__
            ]
            line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
            raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}") from error
    return sys.modules[name]
