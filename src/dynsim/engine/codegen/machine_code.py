"""Machine code in the cache folder. A file's name says all that it was made from, but not where."""

import ctypes
import hashlib
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

FOLDER = "compiled"  # in the cache
_CHECKSUM_BYTES = 32


class Compiled:
    """Machine code that takes and returns whole numbers and addresses, and holds no Python lock."""

    def __init__(self, owner: Any, address: int, arguments: int) -> None:
        self._owner, self.address = owner, address
        self.call = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arguments)(address)


def save(file: Path, symbol: str, object_code: bytes) -> None:
    """Others see the whole file or none. A full disk only means compiling again."""
    content = symbol.encode() + b"\n" + object_code
    draft = file.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(file)
    except OSError:
        with suppress(OSError):
            draft.unlink()


def load(file: Path, arguments: int) -> Compiled | None:
    """None if the file is missing or damaged."""
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    if hashlib.sha256(content).digest() != stored[:_CHECKSUM_BYTES]:
        return None
    symbol, _, object_code = content.partition(b"\n")
    with global_compiler_lock:
        context = cpu_target.target_context  # which tells LLVM where numba's C functions are
        if b"NRT_" in object_code:
            rtsys.initialize(context)
        # Numba's symbols are unique only within the process that made them, so each file is linked apart.
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
        engine.finalize_object()
        address = engine.get_function_address(symbol.decode())
    engine.detach()  # never freed: structs hold its address
    return Compiled(engine, address, arguments) if address else None
