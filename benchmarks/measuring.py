"""Ratios between two contenders that take turns, so that a noisy machine treats both alike."""

import os
import platform
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[threads] = "1"

import dynsim  # noqa: E402

REPEATS = int(os.environ.get("REPEATS", 5))


def summary_of(case: dynsim.Case) -> dict[str, Any]:
    """Run a case, results being written."""
    with tempfile.TemporaryDirectory() as folder, dynsim.run(case, Path(folder, "out.h5")) as results:
        return results.summary


def mean_us(work: Callable[[], object], calls: int = 1000) -> float:
    """Over enough calls to see the machine for about as long as a short run does."""
    began = time.perf_counter()
    for _ in range(calls):
        work()
    return 1e6 * (time.perf_counter() - began) / calls


@contextmanager
def one_core() -> Iterator[None]:
    """Where the system can, keep every thread on one core: the writer's too."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def in_turns(*contenders: Callable[[], Any], repeats: int = REPEATS) -> list[list[Any]]:
    """Each contender's results."""
    rounds = [[contender() for contender in contenders] for _ in range(repeats)]
    return [list(results) for results in zip(*rounds, strict=True)]


def report(work: str, over: list[float], under: list[float], detail: str = "") -> None:
    ratios = [a / b for a, b in zip(over, under, strict=True)]
    print(
        f"{work}: {statistics.median(ratios):.3g} times ({min(ratios):.3g} to {max(ratios):.3g}). {detail}",
        flush=True,
    )


def main(benchmarks: dict[str, Callable[[], None]]) -> None:
    """Run those named on the command line, or all."""
    print(f"dynsim {dynsim.__version__} on {platform.machine()}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()
