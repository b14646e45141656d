"""A progress bar in plain HTML, so that it needs no widget extension."""

import sys
import threading
import time
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

_REDRAW_S = 0.2
_showing = threading.Lock()  # the runs within a study get no bars of their own

P = ParamSpec("P")
T = TypeVar("T")


def with_progress_bar(label: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """In a notebook, give the function a bar as its `progress`, unless the caller gives one."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def call(*args: P.args, **keys: P.kwargs) -> T:
            if not _in_notebook() or not _showing.acquire(blocking=False):
                return function(*args, **keys)
            bar = None
            try:
                if keys.get("progress") is None:
                    keys["progress"] = bar = _Bar(label)
                return function(*args, **keys)
            finally:
                _showing.release()
                if bar:
                    bar.remove()

        return call

    return decorate


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _Bar:
    def __init__(self, label: str) -> None:
        self._label, self._due_s = label, 0.0
        preparing = {"text/html": "<progress></progress> Preparing"}
        self._handle = sys.modules["IPython"].display.display(preparing, raw=True, display_id=True)

    def __call__(self, done: float, total: float) -> None:
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _REDRAW_S
            share = done / total if total else 1.0
            self._show(f'<progress value="{share:.3f}"></progress> {self._label}: {100 * share:.0f} %')

    def remove(self) -> None:
        self._show("")

    def _show(self, html: str) -> None:
        self._handle.update({"text/html": html}, raw=True)
