"""Users' own device types, laws and blocks: objects in Python, or `file.py:name` in a case."""

import hashlib
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import find_path, read_text
from dynsim.devices import TYPES
from dynsim.modelling import Block, Law, Parameters
from dynsim.modelling.batch import Declared

OWN_PART_KEYS = ("control", "pll", "limiter", "current_loop")


def is_own(written: Any) -> bool:
    return callable(written) or isinstance(written, Law | Block) or ".py:" in str(written)


def declared_by(
    kind: Any, parts: Mapping[str, Any], folder: Path, where: Callable[[str], str], allow_code: bool
) -> tuple[str, Declared, dict[str, str]]:
    """The type's name and class, and by key the names of the user's `parts` that it has taken."""
    declared = _found(kind, folder, where("type"), allow_code) if is_own(kind) else TYPES.get(str(kind))
    if declared is None:
        raise InputError(f"{where('type')}: unknown type {kind!r}. {suggestion(str(kind), TYPES)}")
    if not (isinstance(declared, type) and issubclass(declared, Parameters)):
        raise InputError(
            f"{where('type')}: type = {kind!r} is not a subclass of dynsim.modelling.Parameters."
        )
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", declared.__name__).lower() if is_own(kind) else kind
    taken = {}
    for key, written in parts.items():
        part = _found(written, folder, where(key), allow_code)
        part = getattr(part, "py_func", part)
        if not isinstance(part, FunctionType | Law | Block):
            raise InputError(f"{where(key)}: {key} = {written!r} is not a function, a Law or a Block.")
        try:
            extended = (
                declared.with_user_law(part) if key == "control" else declared.with_user_block(key, part)
            )
        except InputError as error:
            raise InputError(f"{where(key)}: {error}") from None
        if extended:
            declared, taken[key] = extended, part.__name__
    return name, declared, taken


def _found(written: Any, folder: Path, where: str, allow_code: bool) -> Any:
    if not isinstance(written, str):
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
