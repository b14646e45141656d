"""The threads that assist the stepping loop."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import numpy as np

from dynsim.engine.sharing import DISMISSED, LEAST_BLOCKS, shared_size
from dynsim.engine.workspace import ASSIST, Workspace


class Crew:
    """They spin while they wait for work, so they are called only while the loop runs."""

    def __init__(
        self, w: Workspace, serve: Callable[[int, int], int], threads: int, most_blocks: int
    ) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._w, self._serve = w, serve
        w.threads = min(threads, cores) if most_blocks >= LEAST_BLOCKS else 1
        w.shared = np.zeros(shared_size(w.threads))
        self._pool = ThreadPoolExecutor(w.threads, "dynsim") if w.threads > 1 else None

    @contextmanager
    def assisting(self) -> Iterator[None]:
        w = self._w
        if self._pool is None:
            yield
            return
        w.shared[DISMISSED] = 0
        try:
            working = [self._pool.submit(self._serve, w.address, ASSIST + k) for k in range(1, w.threads)]
            yield
        finally:
            w.shared[DISMISSED] = 1
        wait(working)
