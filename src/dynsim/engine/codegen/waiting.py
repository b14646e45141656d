"""The wait for the compiler: telling the user, and sharing the work between processes.

Nothing here shapes machine code. Whatever another process leaves undone, this one does.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from dynsim.base.paths import cache_folder
from dynsim.engine.codegen.machine_code import FOLDER

PATIENCE_S = 90.0  # with another process, which may have been suspended
PAUSE_S = 1.0  # after so long without compiling, the user takes the last notice to be over

Build = Callable[[], object]

_only_loading = ContextVar("only_loading", default=False)
_announced: set[str] = set()
_last_busy_s = 0.0


class _NotCompiledError(Exception):
    pass


@contextmanager
def turn_to_compile(file: Path, what: str) -> Iterator[None]:
    """It comes when no other process is making that file."""
    global _last_busy_s
    if _only_loading.get():
        raise _NotCompiledError
    if time.monotonic() > _last_busy_s + PAUSE_S:
        _announced.clear()
    if what not in _announced and sys.stderr:
        print(f"Compiling {what}; this is done once and kept.", file=sys.stderr, flush=True)
    _announced.add(what)
    try:
        with _locked(file.with_suffix(".lock"), PATIENCE_S):
            yield
    finally:
        _last_busy_s = time.monotonic()
    with suppress(OSError):
        file.with_suffix(".lock").unlink()


def build_all(here: Build, anywhere: Sequence[Build]) -> None:
    """Other processes work on `anywhere` meanwhile. Those are functions that a module offers by name."""
    missing = [build for build in anywhere if not _is_ready(build)]
    if not missing:
        _announced.clear()  # another system's model of the same name is news
        here()
        return
    with ExitStack() as others:
        if not _is_ready(here) and _can_start_python():
            for build in missing[: cores() - 1]:
                others.enter_context(_in_another_process(build))
        _announced.clear()
        here()
        for build in reversed(missing):  # first those that nobody has begun
            build()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _is_ready(build: Build) -> bool:
    usual = _only_loading.set(True)
    try:
        build()
    except _NotCompiledError:
        return False
    finally:
        _only_loading.reset(usual)
    return True


def _can_start_python() -> bool:
    """Where Python is embedded in another program, `sys.executable` is that program."""
    return Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")


@contextmanager
def _in_another_process(build: Build) -> Iterator[None]:
    """A fresh interpreter, which neither copies threads nor imports the user's script. One for each cache."""
    folder, name = cache_folder(FOLDER), build.__name__
    path = [entry for entry in sys.path if isinstance(entry, str)]
    script = (
        "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; "
        f"from {build.__module__} import {name}; {name}()"
    )
    with _locked(folder / f"{name}.lock", 0) as is_first, ExitStack() as ending:
        if is_first:
            with suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-c", script, *path],
                    env=os.environ | {"DYNSIM_CACHE": str(folder.parent)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
                ending.callback(process.wait)
                ending.callback(process.kill)
        yield


@contextmanager
def _locked(file: Path, patience_s: float) -> Iterator[bool]:
    """Says whether it has the lock. Without it, work may be done twice, but no harm."""
    import filelock  # slow to import, and needed only for compiling

    with ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(file, timeout=patience_s))
        except (OSError, NotImplementedError):  # a timeout is the former
            has_lock = False
        else:
            has_lock = True
        yield has_lock
