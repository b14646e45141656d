"""The threads that assist the stepping loop."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from dynsim.engine.parallel.scheduler import LEAST_BLOCKS, WANTED, shared_size
from dynsim.engine.storage.workspace import ASSIST, Workspace, aligned_zeros


class ThreadPool:
    """They spin while they wait for work, and leave soon after the loop has answered.

    They stay from one request to the next, because a thread that is woken may first be put on a busy core.
    """

    def __init__(
        self, w: Workspace, serve: Callable[[int, int], int], threads: int, most_blocks: int
    ) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._w, self._serve = w, serve
        w.threads.count = min(threads, cores) if most_blocks >= LEAST_BLOCKS else 1
        w.threads.shared = aligned_zeros(shared_size(w.threads.count)).view(np.int64)
        self._pool = ThreadPoolExecutor(w.threads.count, "dynsim") if w.threads.count > 1 else None
        self._working: dict[int, Future[None]] = {}

    def serve(self, request: int, loop: Callable[[int, int], int] | None = None) -> int:
        """The threads assist another `loop` as they do their own."""
        w, serve = self._w, loop or self._serve
        if self._pool is None:
            return serve(w.address, request)
        try:
            w.threads.shared[WANTED] = 1
            for thread in range(1, w.threads.count):
                if thread not in self._working or self._working[thread].done():
                    self._working[thread] = self._pool.submit(self._assist, thread)
            return serve(w.address, request)
        finally:
            w.threads.shared[WANTED] = 0

    def _assist(self, thread: int) -> None:
        """A method, so that the workspace lives as long as a thread looks at it."""
        self._serve(self._w.address, ASSIST + thread)
