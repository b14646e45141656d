"""An error as its message and the user's own lines."""

import sys
import traceback

_NOT_THE_USERS = {"dynsim", "IPython", *sys.stdlib_module_names}


def short_traceback(error: BaseException) -> list[str]:
    lines = _users_lines(error)
    cause = error.__cause__
    if cause and (within := _users_lines(cause)):  # such as a controller that has raised
        lines += within
    return [*lines, f"{type(error).__name__}: {error}"]


def _users_lines(error: BaseException) -> list[str]:
    frames = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
    ]
    return [text.rstrip() for text in traceback.StackSummary.extract(iter(frames)).format()]
